//! The commands that an evaluator runs.
//!
//! The files, in reading order:
//! - `measuring`: `compare`, `report` and `emulate`.
//! - `reporting`: what `report` makes of stored results, alone and side by side.
//! - `fairness`: that the way in which `compare` measures does not shape its figures.
//! - `rivals`: `compare` with no cache, and with Redis.
//! - `whole_cost`: that `compare` counts every statement that the database gets.
//! - `staleness`: the count of stale pages.
//! - `latency`: `compare` with a delay on each round trip.
//! - `limiting`: `compare` with a limit on the database.
//! - `running`: `compare` on a cluster that is already running.
//! - `watching`: what a local comparison tells of itself while it runs.
//! - `keeping`: that what has been measured is kept, however a command ends.
//! - `setting_up`: `up`, `seed` and `plan`.
//! - `mistakes`: what every command says when it cannot do as it was told.

mod fairness;
mod keeping;
mod latency;
mod limiting;
mod measuring;
mod mistakes;
mod reporting;
mod rivals;
mod running;
mod setting_up;
mod staleness;
mod watching;
mod whole_cost;
