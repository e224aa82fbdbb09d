//! The frame that all tables of the page share.

use maud::{Markup, Render, html};

/// A table with a label before each row. `corner` is the heading of those labels.
pub(super) fn render(
    corner: &str,
    headings: impl IntoIterator<Item: Render>,
    rows: impl IntoIterator<Item = (impl Render, Vec<Markup>)>,
) -> Markup {
    html! {
        div.scrolls {
            table {
                thead {
                    tr {
                        th { (corner) }
                        @for heading in headings {
                            th { (heading) }
                        }
                    }
                }
                tbody {
                    @for (label, cells) in rows {
                        tr {
                            td { (label) }
                            @for cell in cells {
                                td { (cell) }
                            }
                        }
                    }
                }
            }
        }
    }
}
