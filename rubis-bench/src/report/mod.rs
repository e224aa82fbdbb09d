//! Results as tables, CSV and HTML, and the `calb report` command.
//!
//! In reading order, from the bottom up:
//!
//! - `progress`: a progress bar for commands that are still running.
//! - `metric`: the quantities that reports show, and how each is taken from a run.
//! - `figure`: one such quantity over the rounds, as a centre and a range.
//! - `case`: the runs that can be set side by side.
//! - `ratio`: one policy's figure over another's, with its confidence interval.
//! - `verdict`: which policy did better in a case, and what to be wary of.
//! - `capacity`: the offered load at which each policy gives way.
//! - `conclusion`: which policy to use, by how much it wins, and why.
//! - `text`: tables for the terminal.
//! - `csv`: `results.csv`.
//! - `page/`: `report.html` and its charts.
//! - `files`: the directory that holds a report.
//! - `delivery`: showing and keeping the results when a command ends.
//! - `command`: `calb report`.

mod capacity;
mod case;
mod command;
mod conclusion;
mod csv;
mod delivery;
mod figure;
mod files;
mod metric;
mod page;
mod progress;
mod ratio;
#[cfg(test)]
mod tests;
pub(crate) mod text;
mod verdict;

pub use self::command::{ReportOptions, report};
pub(crate) use self::delivery::deliver;
pub(crate) use self::files::{Folder, new_directory, save};
pub(crate) use self::progress::progress_bar;
