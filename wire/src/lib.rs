//! What members and balancers say to each other, and the code that both must run alike.
//!
//! The JSON is a released format. Of the Rust types, only those that `calb-member` re-exports are
//! a public interface: the rest serve calb's own crates, and may change.
//!
//! Each part uses only those above it.
//!
//! - `name.rs`: the rule for the names of members, transaction types and regions.
//! - `request/`: what both sides must see alike in a client's request, and in its response.
//! - `entities/`: which server an entity lives at, and how balancers learn that.
//! - `report/`: what a member tells its balancers about itself.
//! - `admin/`: calling and serving the admin listeners.
//! - `fuzzing.rs`: the entry points for fuzzers.
#![doc(hidden)]

mod admin;
mod entities;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod name;
mod report;
mod request;

#[cfg(feature = "listener")]
pub use admin::listener;
pub use admin::lookup::addresses_of;
#[cfg(feature = "tls")]
pub use admin::tls;
pub use admin::token::{Token, TokenError, is_authorized};
pub use admin::{client, metrics};
pub use entities::settlement::{MAX_SETTLEMENTS_PER_REPORT, Settlement, SettlementNews};
pub use entities::{hint, placement};
pub use name::check_name;
pub use report::load::{self, cpu_seconds};
pub use report::messages::{Acknowledgement, PeerAddress, Phase, Report, WorkingSet};
pub use report::sketch::Sketch;
pub use report::usage::{CacheUsage, Finding, RegionUsage, Usage};
pub use request::classifier::{Classifier, Recognised};
pub use request::learnt::{LearntRoute, MAX_KEY_PARAMETERS, MAX_LEARNT_ROUTES, is_page};
pub use request::route::{Route, Routes, decoded_segment};
pub use request::transaction_type::{MainEntity, TransactionType, TypeSpec};
pub use request::{private, url};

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
