//! Learns the keys of the routes that no transaction type describes, from what their requests read.
//!
//! The member reports them. A balancer merges the reports, routes by the result, and answers with the
//! classes that have pages. Only those does the member then name in its responses, so that all
//! members name and share the same ones.
//!
//! In reading order:
//!
//! - `sample.rs`: the parameters of one request, and which of them it has read.
//! - `key.rs`: finds a route's key from its samples.
//! - `learner.rs`: which requests are sampled, and what is kept.

mod key;
mod learner;
mod sample;

pub(super) use self::learner::Learner;
