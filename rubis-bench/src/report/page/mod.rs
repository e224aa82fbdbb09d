//! `report.html`: one file, with no script and nothing to fetch.
//!
//! In reading order, from the bottom up:
//!
//! - `palette`: what each colour means, and the legend.
//! - `table`: lays out a sheet.
//! - `canvas`: what all charts share.
//! - `bars` and `lines`: the two kinds of chart.
//! - `evidence`: the charts that follow the conclusion.
//! - `case_section`: the verdict, the tables and the charts of one case.
//! - `curves`: charts across the cases of a sweep.
//! - `document`: each kind of page as a whole, styled by `page.css`.

mod bars;
mod canvas;
mod case_section;
mod curves;
mod document;
mod evidence;
mod lines;
mod palette;
mod table;

pub(super) use self::document::{render, side_by_side, statements_chart};
