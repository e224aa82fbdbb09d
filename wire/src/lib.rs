//! What members and balancers say to each other, and the code that both must run alike.
//!
//! The JSON is a released format. Of the Rust types, only those that `calb-member` re-exports are
//! a public interface: the rest serve calb's own crates, and may change.
//!
//! The files in reading order, bottom up:
//!
//! - `name.rs`: the rule for the names of members, transaction types and regions.
//! - `token.rs`: the cluster's shared secret.
//! - `transaction_type.rs`: how an application declares one kind of request.
//! - `classifier.rs`: finds the transaction type of a request.
//! - `hint.rs`: the response header that names the entities a request read.
//! - `private.rs`: keeps a response that has one of our cookies out of shared caches.
//! - `placement.rs`: which server a key belongs to.
//! - `settlement.rs`: how balancers agree on where an entity lives.
//! - `sketch.rs`: counts distinct keys in a few bytes.
//! - `cpu.rs`: the CPU time of this process.
//! - `load.rs`: the formula for a member's load.
//! - `usage.rs`: the counters that a member publishes.
//! - `report.rs`: a member's heartbeat, and the balancer's answer.
//! - `tls.rs`: certificates, keys and trust, with the feature `tls`.
//! - `lookup.rs`: asks the system for a name's addresses.
//! - `client.rs`: the HTTP client for admin listeners.
//! - `metrics.rs`: the Prometheus page of an admin listener.
//! - `fuzzing.rs`: the entry points for fuzzers.
#![doc(hidden)]

mod classifier;
pub mod client;
mod cpu;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
pub mod hint;
pub mod load;
mod lookup;
pub mod metrics;
mod name;
pub mod placement;
pub mod private;
mod report;
mod settlement;
mod sketch;
#[cfg(feature = "tls")]
pub mod tls;
mod token;
mod transaction_type;
mod usage;

pub use classifier::{Classifier, Recognised};
pub use cpu::cpu_seconds;
pub use lookup::addresses_of;
pub use name::check_name;
pub use report::{Acknowledgement, PeerAddress, Phase, Report, WorkingSet};
pub use settlement::{MAX_SETTLEMENTS_PER_REPORT, Settlement, SettlementNews};
pub use sketch::Sketch;
pub use token::{Token, TokenError, is_authorized};
pub use transaction_type::{MainEntity, TransactionType, TypeSpec};
pub use usage::{CacheUsage, Finding, RegionUsage, Usage};

/// The path on a balancer's admin listener to which a member posts its [`Report`].
pub const REPORT_PATH: &str = "/members";

/// The path on a balancer's admin listener at which a member leaves its hottest keys for its
/// successor. The query names the `member`, and its `pool` unless that is the default one.
pub const LEAVE_KEYS_PATH: &str = "/hot-keys/leave";

/// The path to which the successor posts the same query, to get those keys.
pub const FETCH_KEYS_PATH: &str = "/hot-keys/fetch";

/// The most that one member's keys may take. The balancer does not look into them.
pub const MAX_KEYS_BYTES: usize = 4 << 20;

/// The path on a cooperating member's admin listener that its peers call. A GET returns the
/// member's name, or is upgraded to a link that carries their questions.
pub const PEER_PATH: &str = "/peer";
