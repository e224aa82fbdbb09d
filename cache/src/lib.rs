//! An entity cache for applications on sqlx and PostgreSQL, in the manner of Java EE persistence.
//!
//! A [`Session`] is the first level and lives for one request. The [`Cache`] is the second: a
//! region per entity class, collection and query, all under one byte budget. A change feed keeps
//! the caches of any number of servers coherent:
//!
//! 1. A client reads its own writes on any server, given their [`Commit`].
//! 2. Every committed change, whoever made it, is visible within the
//!    [staleness bound](Builder::staleness_bound).
//! 3. A cache that cannot vouch for that bound serves no hits.
//! 4. An uncommitted or rolled-back value is never cached.
//!
//! ```
//! use calb_cache::{Budget, Cache, Collection, Entity};
//!
//! #[derive(Entity)]
//! #[entity(table = "books")]
//! struct Book {
//!     id: i32,
//!     author: String,
//!     title: String,
//! }
//!
//! static BOOKS_BY: Collection<Book, String> = Collection::new("books_by", "author");
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let database = calb_testkit::Postgres::start();
//! # let pool = database.pool().await;
//! # sqlx::raw_sql("CREATE TABLE books (id int PRIMARY KEY, author text NOT NULL, title text NOT NULL);
//! #     INSERT INTO books VALUES (1, 'Austen', 'Emma')").execute(&pool).await?;
//! let builder = Cache::builder().entity::<Book>().declare(&BOOKS_BY).budget(Budget::Bytes(64 << 20));
//! builder.install_triggers(&pool).await?;
//! let cache = builder.build(pool).await?;
//!
//! assert_eq!(cache.session().collection(&BOOKS_BY, "Austen").await?.len(), 1);
//! let emma = cache.session().get::<Book>(1).await?.ok_or("no such book")?;
//! assert_eq!(emma.title, "Emma");
//! assert_eq!(cache.stats().statements, 1);
//! # Ok(()) }
//! ```

// The derive's output names this crate.
#[cfg(test)]
extern crate self as calb_cache;

#[doc(hidden)]
pub mod __internals;
mod audit;
mod budget;
mod builder;
mod cache;
mod cooperation;
mod database;
mod declare;
mod entity;
mod error;
mod estimate;
mod feed;
mod fetch;
mod key;
mod load;
mod refresh;
mod region;
mod session;
mod size;
mod source;
mod stats;
mod store;
mod transaction;
mod upkeep;
mod value;

pub use budget::{Budget, Eviction, ParseError};
pub use builder::Builder;
pub use cache::Cache;
pub use calb_cache_derive::Entity;
pub use declare::{Collection, Declaration, Dependency, Embedded, NaturalKey, Query};
pub use entity::Entity;
pub use error::Error;
pub use key::{Key, Params};
pub use refresh::Refresh;
pub use region::RegionOptions;
pub use session::Session;
pub use size::HeapSize;
pub use stats::{RegionStats, Stats};
pub use transaction::{Commit, Transaction};

/// What the derive's output needs. Not part of the public interface.
#[doc(hidden)]
pub mod __derive {
    pub use sqlx::error::BoxDynError;
    pub use sqlx::postgres::{PgArguments, PgRow};
    pub use sqlx::{Arguments as _, Error as SqlxError, Row as _};

    pub use crate::cooperation::{FieldPacker, Packable as _, Unpackable as _};
    pub use crate::size::{FieldSize, Flat as _, Measured as _};
}
