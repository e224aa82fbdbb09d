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
//! - `verdict`: tells a good answer from a refusal and from an error.
//! - `latencies`: a histogram of response times.
//! - `tally`: what the users saw during one window.
//! - `stint`: the length and the pace of one stretch of work.
//! - `user`: a visitor with its browser.
//! - `rota`: which user a free client plays next.
//! - `client`: one client at work, in a closed or an open loop.
//! - `clients`: runs all the clients, for one stint at a time.
//! - `survey`: asks a site what the workload must know of it.
//! - `schedule`: the ramps and the measured time of a run.
//! - `properties`: reads the original's `rubis.properties`.
//! - `command`: `calb emulate`.

mod browser;
mod client;
mod clients;
pub(crate) mod command;
mod deep_links;
mod fields;
pub(crate) mod latencies;
pub(crate) mod markers;
mod properties;
mod registration;
mod rota;
mod schedule;
mod stint;
mod survey;
mod tally;
mod user;
mod verdict;
pub(crate) mod visitor;
mod walk;
pub(crate) mod workload;

pub(crate) use self::clients::Emulator;
pub(crate) use self::rota::USERS_PER_CLIENT;
pub(crate) use self::stint::{Length, Pace, Stint};
pub(crate) use self::survey::{FLASH_LISTING, has_open_auctions, survey};
