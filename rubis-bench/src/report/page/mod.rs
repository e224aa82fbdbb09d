//! `report.html`: one file, with no script and nothing to fetch.
//!
//! In reading order, from the bottom up:
//!
//! - `palette`: the colour of each policy, and the legend.
//! - `chart`: bar charts and line charts, as SVG.
//! - `by_type`: a case's response times for each transaction type.
//! - `case_section`: the verdict, the tables and the charts of one case.
//! - `curves`: charts across the cases of a sweep.
//! - `document`: the page as a whole, styled by `page.css`.

mod by_type;
mod case_section;
mod chart;
mod curves;
mod document;
mod palette;

pub(super) use self::document::Page;
