//! `calb compare`: measures load balancing policies against each other under the same load.
//!
//! # The method
//!
//! A *contender* is a policy, with any cache settings of its own. A *run* measures one contender
//! on one cluster at one number of clients. Every contender gets the same data, the same cache
//! memory and the same emulated users, and every run starts with empty caches.
//!
//! A run has two phases. During the *warm-up* the caches fill, and nothing is recorded. Then the
//! clients and all tiers are measured over one *window* of time.
//!
//! One run says little, because the speed of a machine drifts. So the runs are repeated in
//! *rounds*, each of which runs every contender. The report gives the median over the rounds, and
//! calls a difference a tie unless it exceeds the spread between rounds (`report/verdict.rs`).
//!
//! # The files
//!
//! In reading order, from the bottom up:
//!
//! - `contender`: a policy and its settings, parsed from a name such as `hash+lru`.
//! - `reading`: the counters of all tiers at one moment, and what is charged to which tier.
//! - `probe`: taking such a reading.
//! - `warm_up`: running the clients until the hit rate is level.
//! - `window`: the measured part of a run.
//! - `experiment`: everything that is to be run, and the order of the rounds.
//! - `options`: the flags, and the experiment that they describe.
//! - `comparison`: carrying out one run, and recording its result.
//! - `local`: all runs, each on a new stack of local processes.
//! - `running`: all runs, on a cluster that is already running.
//! - `command`: the command itself.

mod command;
mod comparison;
mod contender;
mod experiment;
mod local;
mod options;
mod probe;
mod reading;
mod running;
mod warm_up;
mod window;

pub use self::command::compare;
pub use self::options::CompareOptions;
