//! The cache's four promises, tried in the ways in which other caches have broken them.
//!
//! - `invalidation.rs`: a change drops what it touches, and nothing else.
//! - `elements.rs`: a list and its entities are from one moment.
//! - `races.rs`: a load that a change overtakes leaves no old value behind.
//! - `writes.rs`: the cache's own transactions, and a client that reads its writes.
//! - `feed.rs`: the change feed under pruning, lost connections and schema changes.

mod elements;
mod feed;
mod invalidation;
mod races;
mod writes;
