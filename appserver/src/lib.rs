//! The RUBiS auction site on axum and calb-cache, and its data generator. RUBiS is the Rice
//! University Bidding System, by Emmanuel Cecchet and Julie Marguerite.
//!
//! Users reach it through `calb appserver` and `calb seed`. It has no public interface: what it
//! exports serves calb's own crates, and may change.
//!
//! In reading order:
//!
//! - `money`: exact amounts.
//! - `password`: hashing and checking passwords.
//! - `states`: the 27 kinds of request.
//! - `entities`: what the site reads through the cache.
//! - `database`: connecting, and keeping the schema up to date.
//! - `seed`: generating the data and loading it.
//! - `rivals`: what the cache is compared with: no cache, and Redis.
//! - `store`: reading and writing, through the cache or through a rival.
//! - `site`: the pages.
//! - `traffic`: counting the bytes exchanged with the database.
//! - `server`: `calb appserver`, which serves the site as a member of a cluster.
//! - `recorder`: the site without a socket, for the simulator.
#![doc(hidden)]

pub mod database;
mod entities;
mod money;
mod password;
pub mod recorder;
mod rivals;
pub mod seed;
mod server;
mod site;
pub mod states;
mod store;
mod traffic;

pub use self::seed::{SeedOptions, run_seed};
pub use self::server::{Options, run};

/// Compiles the manual's samples, which need the same crates as this one.
#[cfg(doctest)]
#[doc = include_str!("../../docs/cache.md")]
#[doc = include_str!("../../docs/tutorial.md")]
struct Manual;
