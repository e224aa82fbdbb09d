//! Lays out a sheet as a table.

use maud::{Markup, html};

use super::palette::Palette;
use crate::report::ratio::Verdict;
use crate::report::sheet::{Cell, Sheet};

/// Returns nothing if the sheet has no rows. `title` may be empty.
pub(super) fn render(title: &str, sheet: &Sheet, palette: &Palette<'_>) -> Markup {
    html! {
        @if !sheet.rows.is_empty() {
            @if !title.is_empty() { h3 { (title) } }
            div.scrolls { table {
                thead { tr { @for heading in &sheet.headings { th { (palette.label(heading)) } } } }
                tbody {
                    @for (label, cells) in &sheet.rows {
                        @if cells.is_empty() {
                            tr { th.part colspan=(sheet.headings.len()) { (label) } }
                        } @else {
                            tr { td { (palette.label(label)) } @for each in cells { td { (cell(each)) } } }
                        }
                    }
                }
            } }
        }
    }
}

fn cell(cell: &Cell) -> Markup {
    match *cell {
        Cell::Text(ref text) => html! { (text) },
        Cell::Figure(figure, decimals) => html! {
            (format!("{:.decimals$}", figure.centre))
            @if figure.rounds > 1 {
                small { (format!("{:.decimals$} – {:.decimals$}", figure.min, figure.max)) }
            }
        },
        Cell::Finding(found) => {
            let class = match found.verdict {
                Verdict::Better => "better",
                Verdict::Worse => "worse",
                Verdict::Same { .. } | Verdict::Undecided => "quiet",
            };
            html! { span class=(class) { (found.verdict.to_string()) } small { (found.ratio.to_string()) } }
        }
        Cell::Unmeasured => html! { "–" },
    }
}
