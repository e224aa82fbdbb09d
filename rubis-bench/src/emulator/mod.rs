//! The RUBiS client emulator: a closed loop of users who each wait for a page, think, and go on.
//!
//! In reading order:
//!
//! - `markers`: finds ids and other figures in a page.
//! - `workload`: the settings that all users share.
//! - `walk`: which state a user goes to next.
//! - `fields`: encodes the fields of a request.
//! - `registration`: makes up new users and items.
//! - `visitor`: one user's next request, given its last page.
//! - `browser`: one user's connection and cookies.
//! - `verdict`: tells a good answer from a refusal and from an error.
//! - `latencies`: a histogram of response times.
//! - `tally`: what the users saw during one window.
//! - `clients`: runs a task for each user, and pauses them all.
//! - `survey`: asks a site what the workload must know of it.
//! - `schedule`: the ramps and the measured time of a run.
//! - `properties`: reads the original's `rubis.properties`.
//! - `command`: `calb emulate`.

mod browser;
mod clients;
pub(crate) mod command;
mod fields;
pub(crate) mod latencies;
pub(crate) mod markers;
mod properties;
mod registration;
mod schedule;
mod survey;
mod tally;
mod verdict;
pub(crate) mod visitor;
mod walk;
pub(crate) mod workload;

pub(crate) use self::clients::Emulator;
pub(crate) use self::survey::{FLASH_LISTING, survey};
