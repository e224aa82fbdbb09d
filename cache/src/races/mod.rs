//! Tests that run the real load path and the real store under many schedules.
//!
//! A test starts a few tasks, such as two readers and a writer. shuttle runs them one at a time, and
//! at each lock, atomic or call to the map it chooses which goes next (see `sync/`). It repeats the
//! test with other choices, from a fixed seed. When a schedule fails, shuttle prints it.
//!
//! Nearly every test checks one rule, in `Server::read_and_check`: a read that begins after a change
//! was invalidated sees that change. `engine/load/mod.rs` argues why it holds.
//!
//! - `table.rs`: one row in memory, in place of PostgreSQL.
//! - `server.rs`: a cache over that row, with a feed that the test drives.
//! - `schedules.rs`: runs a scenario under many schedules.
//! - `invalidation.rs`: loads against invalidations, evictions and `clear`.
//! - `cancellation.rs`: readers that share a load, and readers and loads that are cancelled.
//! - `joins.rs`: the late tags of a join against changes to both its tables.
//! - `peers.rs`: a peer's answer against an invalidation.

mod cancellation;
mod invalidation;
mod joins;
mod peers;
mod schedules;
mod server;
mod table;
