//! What members and balancers say to each other.
//!
//! The JSON is a released format. Of the Rust types, only those that `calb-member` re-exports are
//! a public interface: the rest serve calb's own crates, and may change.
#![doc(hidden)]

mod classifier;
pub mod client;
mod cpu;
pub mod hint;
pub mod load;
pub mod metrics;
mod name;
mod report;
mod sketch;
mod token;
mod transaction_type;

pub use classifier::{Classifier, Recognised};
pub use cpu::cpu_seconds;
pub use name::check_name;
pub use report::{
    Acknowledgement, CacheUsage, PeerAddress, Phase, RegionUsage, Report, Usage, WorkingSet,
};
pub use sketch::Sketch;
pub use token::{Token, TokenError, is_authorized};
pub use transaction_type::{MainEntity, TransactionType, TypeSpec};

/// Where a member posts its `Report` on a balancer's admin listener.
pub const REPORT_PATH: &str = "/members";
/// On a cooperating member's admin listener: GET gives its name, and POST asks its cache.
pub const PEER_PATH: &str = "/peer";
