//! A trace is the simulator's input: a stream of requests, with what each of them reads.
//!
//! In reading order:
//!
//! - `packed`: the trace itself, laid out so that a large one fits into memory.
//! - `log_line`: parses one line of an access log.
//! - `access_log`: a trace from an access log.
//! - `synthetic`: a trace made to a paper's figures.
//! - `rubis`: a trace of a RUBiS mix, recorded on the real site.

pub(crate) mod access_log;
pub(crate) mod log_line;
mod packed;
pub(crate) mod rubis;
pub(crate) mod synthetic;

pub(crate) use self::packed::{Files, MAX_REQUESTS, Page, Read, Trace};
