//! The cache on schemas and servers that real applications have.
//!
//! - `scene.rs`: a database with any schema, and the questions that all these tests ask.
//! - `declarations.rs`: declarations that do not match the catalog.
//! - `statements.rs`: what a query reads and calls, held against what it declares.
//! - `tenants.rs`: a pool that sets each request's session up.
//! - `sessions.rs`: rows that depend on who asks.
//! - `privacy.rs`: who may read and change the feed.
//! - `origins.rs`: rows from another database or partition than the feed follows.
//! - `ddl.rs`: changes that fire no trigger of ours, and migrations that must not break writes.
//! - `keys.rs`: keys of all types, also where different values are equal.
//! - `servers.rs`: standbys, poolers and strict isolation.
//! - `harm.rs`: what the cache must not do to the database.
//! - `leaving.rs`: removing what was installed.
//! - `writing.rs`: generated values, versions, and the application's own transactions.
//! - `rentals.rs`: a whole schema with many kinds of table and column.
//! - `differential/`: random writes, DDL, sessions and reads, held against the database.
//! - `any_select/`: statements that nobody has declared.

mod any_select;
mod ddl;
mod declarations;
mod differential;
mod harm;
mod keys;
mod leaving;
mod origins;
mod privacy;
mod rentals;
mod scene;
mod servers;
mod sessions;
mod statements;
mod tenants;
mod writing;
