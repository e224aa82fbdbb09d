//! Results as tables, CSV and HTML, and the `calb report` command.
//!
//! In reading order, from the bottom up:
//!
//! - `progress`: a progress bar for commands that are still running.
//! - `metric`: the quantities that reports show, and how each is taken from a run.
//! - `figure`: one such quantity over the rounds, as a median and a range.
//! - `case`: the runs that can be set side by side.
//! - `verdict`: which policy did better in a case, and what to be wary of.
//! - `text`: tables for the terminal.
//! - `csv`: `results.csv`.
//! - `page/`: `report.html` and its charts.
//! - `files`: the directory that holds a report.
//! - `command`: `calb report`.

mod case;
mod command;
mod csv;
mod figure;
mod files;
mod metric;
mod page;
pub(crate) mod progress;
pub(crate) mod text;
mod verdict;

pub use self::command::{ReportOptions, report};
pub(crate) use self::files::{announce, new_directory, prepare_directory, save, write};
