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

// The files in reading order. Each uses only those before it. To learn why a load cannot store a
// stale row, read `load/mod.rs`. To learn why no change is missed, read `feed/mod.rs`.
//
// sync/            the locks and atomics on which the load path's races turn
// error.rs         what can go wrong
// size.rs          how much memory a value owns
// key/             keys, as the application types them and as the store holds them
// commit.rs        the name of a committed write
// budget.rs        the size of the store, and the kinds of eviction
// diagnosis.rs     what the doctor says of a region
// __derive/        what the derives' output needs
// entity.rs        the trait of a struct that stands for a row
// weighing.rs      how much memory an entity owns
// digest.rs        tells whether two reads found the same row
// value.rs         what an entry holds
// packing.rs       entities as bytes, for peers
// sql.rs           quoting names in SQL
// entity_sql.rs    the statements that read and write one entity
// statement/       what a statement reads and calls, as PostgreSQL has understood it
// origin.rs        makes sure that what is stored comes from the tables which the feed follows
// habits.rs        whether the pool gives each request a role or a search path of its own
// database.rs      the pool, with timeouts, retries and counters
// region/          a region's options, statements and triggers
// declare.rs       natural keys, collections and queries
// projection.rs    counts and projections
// install/         the SQL that installs and removes the triggers
// estimate.rs      what a region would occupy with its whole table in it
// store/           the map of entries, and what may enter and stay
// catalog/         which regions can be cached, by what the database says of their tables
// feed/            the change feed, which invalidates entries
// cooperation/     which peer is home to a key, and what peers say to each other
// load/            the steps of a load
// audit.rs         compares served entries with the database
// second_level.rs  joins all the parts above, and runs loads
// seen.rs          the entries that one session has read
// handed_out.rs    what else it has given the application
// first_level.rs   the reads of one request
// members.rs       reads a list with the rows that belong to it
// forecast.rs      what a request's reads cost, for the simulator
// answer.rs        answers a peer's question
// refresh.rs       loads entries again before they expire
// warm_start.rs    lists the hottest keys, and loads those of a predecessor
// upkeep.rs        starts the background tasks
// doctor.rs        the diagnosis of a region in a running cache
// stats.rs         the public counters
// own_writes.rs    makes a session see its own writes
// earlier_reads.rs how a row was when it was read, so that a write undoes nothing
// transaction.rs   `Transaction`
// session.rs       `Session`
// cache.rs         `Cache`
// builder.rs       `Builder`
// adoption.rs      the builder's calls that install and remove the triggers
// __internals.rs   what calb's other crates need
// races/           tests that explore the schedules of concurrent loads and invalidations
//
// `doctests/` is not a module. The examples in the documentation include its files.

// The derive's output names this crate.
#[cfg(test)]
extern crate self as calb_cache;

#[doc(hidden)]
pub mod __derive;
#[doc(hidden)]
pub mod __internals;
mod adoption;
mod answer;
mod audit;
mod budget;
mod builder;
mod cache;
mod catalog;
mod commit;
mod cooperation;
mod database;
mod declare;
mod diagnosis;
mod digest;
mod doctor;
mod earlier_reads;
mod entity;
mod entity_sql;
mod error;
mod estimate;
mod feed;
mod first_level;
mod forecast;
mod habits;
mod handed_out;
mod install;
mod key;
mod load;
mod members;
mod origin;
mod own_writes;
mod packing;
mod projection;
#[cfg(test)]
mod races;
mod refresh;
mod region;
mod second_level;
mod seen;
mod session;
mod size;
mod sql;
mod statement;
mod stats;
mod store;
mod sync;
mod transaction;
mod upkeep;
mod value;
mod warm_start;
mod weighing;

pub use calb_cache_derive::{Entity, Key};

pub use self::budget::{Budget, Eviction};
pub use self::builder::Builder;
pub use self::cache::Cache;
pub use self::commit::Commit;
pub use self::declare::{Collection, Declaration, Embedded, NaturalKey, Query};
pub use self::diagnosis::{Diagnosis, Finding};
pub use self::entity::Entity;
pub use self::error::{Error, ParseError};
pub use self::key::{Key, Params};
pub use self::projection::{Count, Projection};
pub use self::region::{Dependency, Refresh, RegionOptions};
pub use self::session::Session;
pub use self::size::HeapSize;
pub use self::stats::{RegionStats, Stats};
pub use self::transaction::Transaction;
