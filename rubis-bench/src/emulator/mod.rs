//! The RUBiS client emulator: users who each wait for a page, think, and go on.
//!
//! In reading order:
//!
//! - `markers`: finds ids and other figures in a page.
//! - `workload`: the settings that all users share.
//! - `walk`: which state a user goes to next.
//! - `fields`: encodes the fields of a request.
//! - `registration`: makes up new users and items.
//! - `deep_links`: item pages that are reached from outside the site.
//! - `visitor`: one user's next request, given its last page.
//! - `browser`: one user's connection and cookies.
//! - `checked_answer`: tells a good answer from a refusal and from an error.
//! - `item_figures`: the figures of an item that writes only raise, as pages show them.
//! - `acknowledged`: the least value of each such figure that a fresh page shows.
//! - `freshness`: tells one user's stale pages from its fresh ones.
//! - `latencies`: a histogram of response times.
//! - `tally`: what the users saw during one window.
//! - `period`: the length and the pace of one stretch of work.
//! - `user`: a visitor with its browser.
//! - `user_queue`: which user a free client plays next.
//! - `client`: one client at work, in a closed or an open loop.
//! - `clients`: runs all the clients, for one period at a time.
//! - `survey`: asks a site what the workload must know of it.
//! - `schedule`: the ramps and the measured time of a run.
//! - `properties`: reads the original's `rubis.properties`.
//! - `command`: `calb emulate`.

mod acknowledged;
mod browser;
mod checked_answer;
mod client;
mod clients;
pub(crate) mod command;
mod deep_links;
mod fields;
mod freshness;
mod item_figures;
pub(crate) mod latencies;
pub(crate) mod markers;
mod period;
mod properties;
mod registration;
mod schedule;
mod survey;
mod tally;
mod user;
mod user_queue;
pub(crate) mod visitor;
mod walk;
pub(crate) mod workload;

pub(crate) use self::clients::Emulator;
pub(crate) use self::period::{Length, Pace, Period};
pub(crate) use self::survey::{FLASH_LISTING, has_open_auctions, survey};
pub(crate) use self::user_queue::USERS_PER_CLIENT;
