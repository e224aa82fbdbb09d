//! The types that an application calls.
//!
//! - `stats.rs`: `Stats`, the figures of the whole cache.
//! - `transaction.rs`: `Transaction`, which writes through the cache.
//! - `session.rs`: `Session`, the typed reads of one request.
//! - `statement.rs`: sqlx's own calls for any statement, with a session in place of the pool.
//! - `macros.rs`: the same for sqlx's macros.
//! - `cache.rs`: `Cache`, which makes sessions.
//! - `builder.rs`: `Builder`, which checks the declarations and starts a cache.
//! - `triggers.rs`: the builder's calls that install and remove the triggers.

mod builder;
mod cache;
#[cfg(feature = "macros")]
mod macros;
mod session;
mod statement;
mod stats;
mod transaction;
mod triggers;

pub use self::builder::Builder;
pub use self::cache::Cache;
pub use self::session::Session;
pub use self::statement::{MapRow, Statement, query_as, query_scalar};
pub use self::stats::Stats;
pub use self::transaction::Transaction;
