//! What members and balancers say to each other. The JSON is a released format; these Rust types,
//! apart from `TransactionType`, are shared by calb's own crates and not a public interface.

mod classifier;
pub mod hint;
mod report;
mod sketch;
mod transaction_type;

pub use classifier::{Classifier, Recognised};
pub use report::{
    Acknowledgement, CacheUsage, PeerAddress, Phase, RegionUsage, Report, Usage, WorkingSet,
};
pub use sketch::Sketch;
pub use transaction_type::{MainEntity, TransactionType};

/// Where a member posts its `Report` on a balancer's admin listener.
pub const REPORT_PATH: &str = "/members";
/// On a cooperating member's admin listener: GET gives its name, and POST asks its cache.
pub const PEER_PATH: &str = "/peer";

/// Refuses a name that would not fit on one line of a log or a table.
pub fn check_name(what: &str, name: &str) -> Result<(), String> {
    if name.is_empty() || name.len() > 128 || name.contains(char::is_control) {
        return Err(format!(
            "{what} must be 1 to 128 bytes, without control characters"
        ));
    }
    Ok(())
}
