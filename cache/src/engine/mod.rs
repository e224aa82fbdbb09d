//! The two levels of the cache. They work on keys and values of any type, and `api/` adds the types.
//!
//! A read asks the first level, which belongs to one request. What that lacks it asks of the second,
//! which all requests of a server share. What the second lacks, a load gets.
//!
//! - `load/`: the steps of a load, and why none can store a stale row.
//! - `sampling_checker.rs`: compares served entries with the database.
//! - `statement_list.rs`: the statements that requests have sent, each with its region.
//! - `second_level.rs`: joins the store, the feed, the peers and the database, and runs loads.
//! - `session_entries.rs`: the entries that one session has read.
//! - `handed_out.rs`: what else it has given the application.
//! - `first_level.rs`: the reads of one request.
//! - `list_elements.rs`: reads a list of ids with the rows that belong to it.
//! - `own_writes.rs`: makes a session see its own writes.
//! - `any_statement.rs`: answers a statement from the cache if it may, and else runs it.
//! - `earlier_reads.rs`: how a row was when it was read, so that a write undoes nothing.
//! - `peer_questions.rs`: answers a peer's question.
//! - `forecast.rs`: what a request's reads cost, for the simulator.

pub(crate) mod any_statement;
mod earlier_reads;
mod first_level;
mod forecast;
mod handed_out;
mod list_elements;
mod load;
pub(crate) mod own_writes;
mod peer_questions;
mod sampling_checker;
mod second_level;
mod session_entries;
mod statement_list;

pub(crate) use self::earlier_reads::{EarlierReads, Reach, holders_of};
pub(crate) use self::first_level::FirstLevel;
pub use self::first_level::Read;
pub use self::forecast::Forecast;
pub(crate) use self::list_elements::read_elements;
pub(crate) use self::load::Reason;
#[cfg(test)]
pub(crate) use self::load::{ValueReader, Wanted};
pub(crate) use self::peer_questions::answer_peer;
pub(crate) use self::second_level::{Route, SecondLevel};
