//! All that a member does with its cache.
//!
//! The files in reading order, bottom up:
//!
//! - `commit_cookie.rs`: carries a client's latest write from one request to the next.
//! - `client.rs`: lets each client read its own writes.
//! - `working_sets.rs`: measures what each transaction type reads.
//! - `learning/`: finds the keys of the routes that no type describes.
//! - `usage.rs`: publishes the cache's statistics.
//! - `link.rs`: the connection that carries the questions to one peer.
//! - `peer.rs`: one cooperating member: whether it may be asked, and how.
//! - `mentioned.rs`: which entities are asked for, behind a balancer that routes by entity.
//! - `peers.rs`: who the peers are, and which of them is home to a key.
//! - `warm_start.rs`: hands the hottest keys on to the next process.
//! - `member_cache.rs`: opens a session for each request, and then tells what it read and wrote.
//! - `start.rs`: prepares a member's cache from its settings.

mod client;
mod commit_cookie;
mod learning;
pub(crate) mod link;
mod member_cache;
mod mentioned;
mod peer;
mod peers;
mod start;
mod usage;
mod warm_start;
mod working_sets;

pub(crate) use member_cache::MemberCache;
pub(crate) use start::start;
