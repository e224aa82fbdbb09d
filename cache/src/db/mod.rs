//! The way to the database. It knows nothing of entities or regions.
//!
//! - `sql.rs`: quoting names and texts.
//! - `origin.rs`: makes sure that what is stored comes from the tables which the feed follows.
//! - `pool_hooks.rs`: whether each request gets a role or a search path of its own.
//! - `database.rs`: the connection pool, with timeouts, retries and counters.

mod database;
mod origin;
mod pool_hooks;
mod sql;

pub(crate) use self::database::{BEGIN_OWN_WORK, Database, Purpose, Reader};
pub(crate) use self::origin::{Mismatch, ORIGIN, Partitioning};
pub(crate) use self::pool_hooks::LOOK_SQL;
pub(crate) use self::sql::*;
