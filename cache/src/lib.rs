//! A cache for applications on sqlx and PostgreSQL.
//!
//! It caches any `SELECT` as it is, and [`query_as`](fn@query_as) shows how. It also caches entities,
//! in the manner of Java EE persistence, as the example below does.
//!
//! A [`Session`] is the first level and lives for one request. The [`Cache`] is the second: a region
//! per statement, entity class, collection and query, all under one byte budget. A change feed keeps
//! the caches of any number of servers coherent:
//!
//! 1. A client reads its own writes on any server, given their [`Commit`].
//! 2. Every committed change, whoever made it, is visible within the
//!    [staleness bound](Builder::staleness_bound).
//! 3. A cache that cannot vouch for that bound serves no hits.
//! 4. An uncommitted or rolled-back value is never cached.
//!
//! What the cache cannot keep coherent, it reads from the database, and [`Cache::doctor`] says why.
//!
//! ```
//! use calb_cache::{Budget, Cache, Collection, Entity};
//!
//! #[derive(Entity)]
//! #[entity(table = "books")]
//! struct Book {
//!     id: i32,
//!     isbn: String,
//!     author: String,
//!     title: String,
//! }
//!
//! static BOOKS_BY: Collection<Book, String> = Collection::new("books_by", "author");
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let database = calb_testkit::Postgres::start();
//! # database.psql(include_str!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/tables.sql")));
//! # let pool = database.pool().await;
//! let builder = Cache::builder()
//!     .entity::<Book>()
//!     .declare(&BOOKS_BY)
//!     .budget(Budget::Bytes(64 << 20));
//! builder.install_triggers(&pool).await?;
//! let cache = builder.build(pool).await?;
//!
//! let by_austen = cache.session().collection(&BOOKS_BY, "Austen").await?;
//! assert_eq!(by_austen.len(), 2);
//!
//! // The collection's statement brought its books along, so this is a hit.
//! let emma = cache.session().get::<Book>(1).await?.ok_or("no such book")?;
//! assert_eq!(emma.title, "Emma");
//! assert_eq!(cache.stats().statements, 1);
//! # Ok(()) }
//! ```
//!
//! # The data of the examples
//!
//! The examples on other pages use the `Book` above, and a `cache` to which it is declared. The
//! table `books` has these rows, and the table `loans` has a row for each `id`, `book` and `days`.
//!
//! | `id` | `isbn` | `author` | `title` | Its loans, in `days` |
//! |---|---|---|---|---|
//! | 1 | 0-01 | Austen | Emma | 7 and 14 |
//! | 2 | 0-02 | Austen | Persuasion | |
//! | 3 | 0-03 | Eliot | Middlemarch | 21 |

// The modules, bottom up. Each uses only those before it, and its `mod.rs` lists its files.
//
// error.rs        what can go wrong
// figure.rs       one number of the statistics
// sync/           the locks and atomics on which the races of a load turn
// db/             the connection pool, and writing SQL
// row/            keys and entities: how a row is read, written, weighed and sent to a peer
// statement/      what a statement reads and calls, as PostgreSQL has understood it
// region/         what the application declares or sends, and the watches and tags that follow
// store/          the entries in memory, their budget and their eviction
// schema/         the database's catalog, the checks of what may be cached, and our triggers
// feed/           the change feed, which invalidates entries
// cooperation/    which peer is home to a key, and what peers say to each other
// engine/         the two levels of the cache, and the loads that fill them
// upkeep/         what runs in the background
// api/            `Builder`, `Cache`, `Session`, `Statement` and `Transaction`
// __derive.rs     what the output of the derives and macros needs
// __internals.rs  what calb's other crates need
// races/          tests that explore the schedules of concurrent loads and invalidations
//
// To learn why a load cannot store a stale row, read `engine/load/mod.rs`. To learn why no change
// is missed, read `feed/mod.rs`. `doctests/` is not a module: the examples include its files.

// The derive's output names this crate.
#[cfg(test)]
extern crate self as calb_cache;

#[doc(hidden)]
pub mod __derive;
#[doc(hidden)]
pub mod __internals;
mod api;
mod cooperation;
mod db;
mod engine;
mod error;
mod feed;
mod figure;
#[cfg(test)]
mod races;
mod region;
mod row;
mod schema;
mod statement;
mod store;
mod sync;
mod upkeep;

pub use calb_cache_derive::{Entity, Key};

pub use self::api::{
    Builder, Cache, MapRow, Session, Statement, Stats, Transaction, query_as, query_scalar,
};
pub use self::error::{Error, ParseError};
pub use self::feed::Commit;
pub use self::region::{
    Collection, Count, Declaration, Dependency, Diagnosis, Embedded, Finding, NaturalKey,
    Projection, Query, Refresh, RegionOptions, RegionStats,
};
pub use self::row::{Entity, HeapSize, Key, Params};
pub use self::store::{Budget, Eviction};
