//! Results as tables, CSV and HTML, and the `calb report` command.
//!
//! In reading order, from the bottom up:
//!
//! - `progress`: a progress bar for commands that are still running.
//! - `prose`: paragraphs, and how stored text is made safe to show.
//! - `facts`: the settings and the provenance of results, for a reader.
//! - `metric`: the quantities that reports show, and how each is taken from a run.
//! - `figure`: one such quantity over the rounds, as a centre and a range.
//! - `case`: the runs whose policies can be set against each other.
//! - `ratio`: one policy's figure over another's, with its confidence interval.
//! - `verdict`: which policy did better in a case, and what to be wary of.
//! - `capacity`: the offered load at which each policy gives way.
//! - `winners`: which policy wins at each point of a sweep.
//! - `standing`: how our policies stand against round robin, LARD, no cache and Redis.
//! - `conclusion`: which policy to use, by how much it wins, and why.
//! - `sheet`: the tables, before they are laid out.
//! - `lineup`: several results side by side.
//! - `text`: a report for the terminal.
//! - `csv`: the CSV files.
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
mod facts;
mod figure;
mod files;
mod lineup;
mod metric;
mod page;
mod progress;
mod prose;
mod ratio;
mod sheet;
mod standing;
#[cfg(test)]
mod tests;
pub(crate) mod text;
mod verdict;
mod winners;

pub use self::command::{ReportOptions, report};
pub(crate) use self::delivery::deliver;
pub(crate) use self::files::{Folder, new_directory, save};
pub(crate) use self::progress::progress_bar;
