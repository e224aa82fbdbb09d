//! What a member tells its balancers about itself.
//!
//! - `sketch.rs`: counts distinct keys in a few bytes.
//! - `load.rs`: the formula for a member's load, and the CPU time that goes into it.
//! - `usage.rs`: the counters that a member publishes.
//! - `messages.rs`: a member's heartbeat, and the balancer's answer.

pub mod load;
pub(crate) mod messages;
pub(crate) mod sketch;
pub(crate) mod usage;
