//! The cache on schemas and servers that real applications have.
//!
//! - `scene.rs`: a database with any schema, and the questions that all these tests ask.
//! - `declarations.rs`: declarations that do not match the catalog.
//! - `sessions.rs`: rows that depend on who asks.
//! - `ddl.rs`: changes that fire no trigger of ours, and migrations that must not break writes.
//! - `keys.rs`: keys of all types, also where different values are equal.
//! - `servers.rs`: standbys, poolers and strict isolation.
//! - `harm.rs`: what the cache must not do to the database.
//! - `leaving.rs`: removing what was installed.
//! - `writing.rs`: generated values, versions, and the application's own transactions.
//! - `rentals.rs`: a whole schema with many kinds of table and column.
//! - `differential.rs`: random writes, DDL and reads, held against the database.

mod ddl;
mod declarations;
mod differential;
mod harm;
mod keys;
mod leaving;
mod rentals;
mod scene;
mod servers;
mod sessions;
mod writing;
