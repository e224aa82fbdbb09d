//! What all policies are written with: the trait [`Policy`], and what goes into and out of it.
//!
//! - `server`: a server as policies see it, and how ties between servers are broken.
//! - `request`: a request as policies see it, and the key of the data that it reads.
//! - `working_set`: how many bytes of each class something reads.
//! - `catalog`: the application's transaction types, each with its working set.
//! - `group`: transaction types that share servers, and a server's move between groups.
//! - `choice`: the server that was chosen for a request, and why.
//! - `interface`: the trait that each policy implements.
//! - `plan`: which member serves which target, as the settings give it to `ward`.
//! - `tuning`: the settings.
//! - `rendezvous`: hashing a key to a server.

mod catalog;
mod choice;
mod group;
mod interface;
mod plan;
pub(super) mod rendezvous;
mod request;
mod server;
mod tuning;
mod working_set;

pub use self::catalog::{Catalog, TypeProfile};
pub use self::choice::{Choice, Reason};
pub(super) use self::group::index_by_type;
pub use self::group::{Group, Move};
pub(super) use self::interface::Policy;
pub use self::plan::Plan;
pub(super) use self::rendezvous::Homes;
pub use self::request::{Hints, Key, Request};
pub use self::server::Server;
pub(super) use self::server::{cheapest, eligible, eligible_among, is_eligible};
pub use self::tuning::{Tuning, ZoneHandover};
pub use self::working_set::WorkingSet;
