//! A trace is the simulator's input: a stream of requests, with what each of them reads.
//!
//! In reading order:
//!
//! - `spool`: a list that may be longer than the memory.
//! - `packed`: the trace itself.
//! - `log_format/`: reads one line of an access log, in any format.
//! - `skipped`: the lines that could not be read.
//! - `unique_fields`: the fields of a query that only tell one request from another.
//! - `entities`: what a logged page reads, by the types and response tags of a balancer's file.
//! - `log_routes`: the routes and keys that the balancer's learner finds in a log.
//! - `access_log`: a trace from access logs.
//! - `synthetic`: a trace made to a paper's figures.
//! - `rubis`: a trace of a RUBiS mix, recorded on the real site.

pub(crate) mod access_log;
mod entities;
pub(crate) mod log_format;
mod log_routes;
mod packed;
pub(crate) mod rubis;
mod skipped;
mod spool;
pub(crate) mod synthetic;
mod unique_fields;

pub(crate) use self::packed::{Files, MAX_REQUESTS, Page, Read, Request, Trace};
