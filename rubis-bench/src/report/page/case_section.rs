//! The part of the page that shows one case: its verdict, its tables and its bar charts.

use anyhow::Result;
use maud::{Markup, html};

use super::bars::{self, Bar};
use super::canvas::captioned;
use super::evidence::{bar_chart, warm_up};
use super::palette::Palette;
use super::table;
use crate::report::case::Case;
use crate::report::metric::{
    BYTES_TO_DATABASE, CACHE, CPU, DATABASE_TRAFFIC, HIT_RATE, MEAN, Metric, RESPONSES, THROUGHPUT,
};
use crate::report::sheet::{self, Cell};
use crate::report::verdict::{cautions, remarks};

/// The columns of the tables below the charts, each with its title.
const DETAIL_TABLES: [(&[Metric], &str); 4] = [
    (RESPONSES, "Responses"),
    (CACHE, "Cache"),
    (
        DATABASE_TRAFFIC,
        "Traffic between the app servers and the database (thesis table 5)",
    ),
    (CPU, "CPU per tier, in cores"),
];

/// All but the verdict and the main tables is folded away, unless it `shows_details`.
pub(super) fn render(
    case: &Case<'_>,
    palette: &Palette<'_>,
    shows_details: bool,
) -> Result<Markup> {
    let alone = [(String::new(), case)];
    let charts = [
        (THROUGHPUT, "Throughput (thesis figure 4-3)"),
        (MEAN, "Response time (thesis figure 4-4)"),
        (case.statements(), "Database statements"),
        (
            BYTES_TO_DATABASE,
            "Traffic to the database (thesis figure 4-5)",
        ),
        (HIT_RATE, "Hit rate"),
    ];
    Ok(html! {
        h2 { (case.title()) }
        @for caution in cautions(case) { p.caution { (caution) } }
        @for sheet in sheet::main_figures(&alone) { (table::render("", &sheet, palette)) }
        div.verdicts { (table::render("", &sheet::verdicts(case), palette)) }
        @for sentence in remarks(case) { p { (sentence) } }

        details open[shows_details] {
            summary { "Charts and details" }
            div.lists { (table::render("The groups at the end", &sheet::groups(case), palette)) }
            div.charts {
                @for (metric, caption) in charts { (bar_chart(case, metric, caption, palette)?) }
                @if case.database_cpu.is_none() { (warm_up(case, palette)?) }
            }
            @for (metrics, title) in DETAIL_TABLES {
                (table::render(title, &sheet::figures(&alone, metrics), palette))
            }
            (by_type(case, palette)?)
        }
    })
}

/// Returns nothing if the runs have no figures by type.
fn by_type(case: &Case<'_>, palette: &Palette<'_>) -> Result<Markup> {
    let sheet = sheet::times_by_type(case);
    if sheet.rows.is_empty() {
        return Ok(Markup::default());
    }
    let mut rows = Vec::new();
    for (name, cells) in &sheet.rows {
        rows.push(Bar::heading(name));
        for (policy, cell) in case.policies().into_iter().zip(cells) {
            if let Cell::Figure(figure, _) = cell {
                // The slowest request would make the axis so long that no mean could be seen.
                rows.push(Bar::stacked(
                    policy,
                    vec![(figure.centre, palette.colour(policy))],
                ));
            }
        }
    }
    let svg = bars::draw(&rows, MEAN.name, MEAN.decimals)?;
    Ok(html! {
        h3 { "Response time by transaction type (thesis tables 2 to 4)" }
        p.quiet { "The mean in ms, with the fastest and the slowest single request beneath." }
        (table::render("", &sheet, palette))
        (captioned(&case.title(), "Response time by type (thesis figure 4-2)", svg, None))
    })
}
