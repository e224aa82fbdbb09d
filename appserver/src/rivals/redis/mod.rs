//! A shared Redis, used as a cache beside the database, and a near cache in front of it.
//!
//! A read that misses loads from the database and fills Redis. A write removes the keys that it has
//! made stale, after its commit and before its answer. Redis should evict by `allkeys-lfu`, persist
//! nothing, and serve no other database.
//!
//! # What can be stale
//!
//! A load may read a row, a write may then commit and remove the row's key, and only then may the
//! load's fill arrive. Redis now holds the old row, and nothing will remove it. We do about that
//! what is commonly done: every value expires after an hour. The same bounds how long a write
//! stays unseen that does not go through the site. A near copy may live an hour more.
//!
//! Listings do not have that race. Each holds the generation that its category had before its load
//! began, and a write that changes them ends that generation.
//!
//! # Files
//!
//! - `names`: keys as Redis has them.
//! - `encoding`: values as Redis has them.
//! - `near`: decoded values in this process.
//! - `link`: the connections, and what happens while Redis is away.
//! - `shared_loads`: one load at a time for each key.
//! - `cache`: reading, filling and invalidating.

mod cache;
mod encoding;
mod link;
mod names;
mod near;
mod shared_loads;

pub(crate) use self::cache::Redis;
