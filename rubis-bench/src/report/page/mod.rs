//! `report.html`: one file, with no script and nothing to fetch.
//!
//! In reading order, from the bottom up:
//!
//! - `palette`: the colour of each policy, and the legend.
//! - `table`: what all tables share.
//! - `canvas`: what all charts share.
//! - `bars` and `lines`: the two kinds of chart.
//! - `by_type`: a case's response times for each transaction type.
//! - `case_section`: the verdict, the tables and the charts of one case.
//! - `curves`: charts across the cases of a sweep.
//! - `evidence`: the charts that follow the conclusion.
//! - `document`: the page as a whole, styled by `page.css`.

mod bars;
mod by_type;
mod canvas;
mod case_section;
mod curves;
mod document;
mod evidence;
mod lines;
mod palette;
mod table;

pub(super) use self::document::Page;
