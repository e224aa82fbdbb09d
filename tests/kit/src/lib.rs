//! What the tests of several crates share. A function that returns no `Result` panics on failure.
//!
//! The files, in reading order:
//! - `seeded`: property tests that try the same cases on every run.
//! - `skip`: what a test does if this machine lacks something.
//! - `wait`: waiting for a condition.
//! - `client`: an HTTP client.
//! - `link`: a TCP relay that injects network faults.
//! - `template`: the files of an empty PostgreSQL server.
//! - `postgres`: a PostgreSQL server for one test.
//! - `bouncer`: a PgBouncer in front of it.

mod bouncer;
mod client;
mod link;
mod postgres;
mod seeded;
mod skip;
mod template;
mod wait;

pub use bouncer::PgBouncer;
pub use client::{Call, Reply, get, post};
pub use link::Link;
pub use postgres::Postgres;
pub use seeded::seeded;
pub use skip::skip_without;
pub use wait::eventually;
