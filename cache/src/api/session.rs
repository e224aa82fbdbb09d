//! `Session`: the typed reads of one request.

use std::any::Any;
use std::fmt;
use std::sync::{Arc, OnceLock};

use sqlx::Postgres;

use super::transaction::Transaction;
use crate::engine::own_writes;
use crate::engine::{FirstLevel, Route, SecondLevel, read_elements};
use crate::error::Error;
use crate::feed::Commit;
use crate::region::{Collection, Count, Embedded, NaturalKey, Projection, Query, Rows};
use crate::row::{Entity, Key, KeyCodec, KeyValue, Params, Value};

/// Reads for one request. [`Cache::session`](crate::Cache::session) makes one.
///
/// Each read looks in the session, then in the shared cache, then in the database. Asking twice
/// for the same thing gives the same answer, until the session commits a transaction that wrote.
/// Clones share that memory, so keep none beyond the request.
///
/// By default, an answer is at most the [staleness bound](crate::Builder::staleness_bound) old when
/// the session first gets it. Two answers need not be from the same moment. To decide a write, read
/// inside a [`Transaction`].
///
/// Concurrent misses of one key share one load. A read may be cancelled at any time, and its load
/// then goes on for the others. A region that is [not cached](crate::Cache::doctor) shares nothing,
/// and is read in the caller's own task, so the connection pool's hooks see that task's locals.
///
/// Any read of entities fails with [`Error::NotUnique`] if it meets two rows with one id.
#[derive(Clone)]
pub struct Session {
    pub(crate) first_level: Arc<FirstLevel>,
}

impl Session {
    pub(crate) fn new(second_level: Arc<SecondLevel>, route: Route) -> Self {
        Self {
            first_level: Arc::new(FirstLevel::new(second_level, route)),
        }
    }

    /// Returns the entity with this id, or `None` if there is no such row.
    ///
    /// That there is no row is cached too, except in a
    /// [read-only](crate::RegionOptions::read_only) region.
    ///
    /// # Errors
    ///
    /// [`Error::Undeclared`] if `E` was not given to the builder. On a miss, [`Error::Database`],
    /// [`Error::Timeout`], [`Error::Overloaded`] or [`Error::Interrupted`].
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let cache = cache_of_books(&database).await;
    /// let emma = cache.session().get::<Book>(1).await?.ok_or("no such book")?;
    /// assert_eq!(emma.title, "Emma");
    /// assert!(cache.session().get::<Book>(99).await?.is_none());
    ///
    /// // Another request finds both answers in the cache.
    /// let session = cache.session();
    /// session.get::<Book>(1).await?;
    /// session.get::<Book>(99).await?;
    /// assert_eq!(cache.stats().statements, 2);
    /// # Ok(()) }
    /// ```
    pub async fn get<E: Entity>(&self, id: impl Into<E::Id>) -> Result<Option<Arc<E>>, Error> {
        let id = id.into().to_value()?;
        let entity = self.read_one::<E>(E::REGION, id).await?;
        Ok(entity.object())
    }

    /// Returns the entity for each of `ids`, in their order, with `None` where there is no row.
    ///
    /// All misses are loaded by one statement. Ids may repeat.
    ///
    /// # Errors
    ///
    /// [`Error::Undeclared`] if `E` was not given to the builder. On a miss, [`Error::Database`],
    /// [`Error::Timeout`], [`Error::Overloaded`] or [`Error::Interrupted`].
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let cache = cache_of_books(&database).await;
    /// let books = cache.session().get_many::<Book>(&[3, 99, 1]).await?;
    ///
    /// let titles: Vec<_> = books.iter().map(|book| Some(book.as_ref()?.title.as_str())).collect();
    /// assert_eq!(titles, [Some("Middlemarch"), None, Some("Emma")]);
    /// assert_eq!(cache.stats().statements, 1);
    /// # Ok(()) }
    /// ```
    pub async fn get_many<E: Entity>(&self, ids: &[E::Id]) -> Result<Vec<Option<Arc<E>>>, Error> {
        let ids = erase_types(ids)?;
        let region = self.first_level.region_of::<E>(E::REGION)?;
        let entities = self.first_level.read(region, &ids).await?;
        Ok(entities.into_iter().map(Value::object).collect())
    }

    /// Returns the entity that has this `value` of a natural key, or `None` if there is no such row.
    ///
    /// A miss loads the id and the entity by one statement.
    ///
    /// # Errors
    ///
    /// [`Error::Undeclared`] if `key` was not given to the builder. On a miss, [`Error::Database`],
    /// [`Error::Timeout`], [`Error::Overloaded`] or [`Error::Interrupted`].
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # use calb_cache::NaturalKey;
    /// static BY_ISBN: NaturalKey<Book, String> = NaturalKey::new("by_isbn", "isbn");
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let builder = Cache::builder().entity::<Book>().declare(&BY_ISBN);
    /// # let cache = build(builder, &database).await;
    /// let book = cache.session().find(&BY_ISBN, "0-03").await?.ok_or("no such book")?;
    /// assert_eq!(book.title, "Middlemarch");
    /// assert_eq!(cache.stats().statements, 1);
    /// # Ok(()) }
    /// ```
    pub async fn find<E: Entity, K: Key>(
        &self,
        key: &NaturalKey<E, K>,
        value: impl Into<K>,
    ) -> Result<Option<Arc<E>>, Error> {
        let value = value.into().to_value()?;
        let entities = self
            .elements::<NaturalKey<E, K>, E>(key.name, value)
            .await?;
        Ok(entities.into_iter().next())
    }

    /// Returns the entities that belong to `owner`, in the collection's order.
    ///
    /// A miss loads the list and its entities by one statement. Whatever is cached, the list and
    /// the entities are from one moment.
    ///
    /// # Errors
    ///
    /// [`Error::Undeclared`] if `collection` was not given to the builder. On a miss,
    /// [`Error::Database`], [`Error::Timeout`], [`Error::Overloaded`] or [`Error::Interrupted`].
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # use calb_cache::Collection;
    /// static BOOKS_BY: Collection<Book, String> = Collection::new("books_by", "author");
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let builder = Cache::builder().entity::<Book>().declare(&BOOKS_BY);
    /// # let cache = build(builder, &database).await;
    /// let session = cache.session();
    /// let books = session.collection(&BOOKS_BY, "Austen").await?;
    ///
    /// let titles: Vec<_> = books.iter().map(|book| book.title.as_str()).collect();
    /// assert_eq!(titles, ["Emma", "Persuasion"]);
    /// assert!(session.collection(&BOOKS_BY, "Nobody").await?.is_empty());
    /// # Ok(()) }
    /// ```
    pub async fn collection<E: Entity, K: Key>(
        &self,
        collection: &Collection<E, K>,
        owner: impl Into<K>,
    ) -> Result<Vec<Arc<E>>, Error> {
        let owner = owner.into().to_value()?;
        self.elements::<Collection<E, K>, E>(collection.name, owner)
            .await
    }

    /// Returns the rows that belong to `owner`, in the collection's order. They are all from one
    /// moment, since they are one entry.
    ///
    /// # Errors
    ///
    /// [`Error::Undeclared`] if `collection` was not given to the builder. On a miss,
    /// [`Error::Database`], [`Error::Timeout`], [`Error::Overloaded`] or [`Error::Interrupted`].
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # use calb_cache::Embedded;
    /// # #[derive(Entity)] #[entity(table = "loans")] struct Loan { id: i32, days: i32 }
    /// static LOANS: Embedded<Loan, i32> = Embedded::new("loans", "book");
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let builder = Cache::builder().entity::<Book>().declare(&LOANS);
    /// # let cache = build(builder, &database).await;
    /// let loans = cache.session().embedded(&LOANS, 1).await?;
    ///
    /// let days: Vec<_> = loans.iter().map(|loan| loan.days).collect();
    /// assert_eq!(days, [7, 14]);
    /// # Ok(()) }
    /// ```
    pub async fn embedded<E: Entity, K: Key>(
        &self,
        collection: &Embedded<E, K>,
        owner: impl Into<K>,
    ) -> Result<Arc<Vec<E>>, Error> {
        let owner = owner.into().to_value()?;
        let rows = self
            .read_one::<Embedded<E, K>>(collection.name, owner)
            .await?;
        Ok(embedded_rows(rows))
    }

    /// Returns the rows of each of `owners`, in their order. All misses are loaded by one statement.
    ///
    /// # Errors
    ///
    /// [`Error::Undeclared`] if `collection` was not given to the builder. On a miss,
    /// [`Error::Database`], [`Error::Timeout`], [`Error::Overloaded`] or [`Error::Interrupted`].
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # use calb_cache::Embedded;
    /// # #[derive(Entity)] #[entity(table = "loans")] struct Loan { id: i32, days: i32 }
    /// static LOANS: Embedded<Loan, i32> = Embedded::new("loans", "book");
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let builder = Cache::builder().entity::<Book>().declare(&LOANS);
    /// # let cache = build(builder, &database).await;
    /// let loans_of_each = cache.session().embedded_many(&LOANS, &[1, 2, 3]).await?;
    ///
    /// let counts: Vec<_> = loans_of_each.iter().map(|loans| loans.len()).collect();
    /// assert_eq!(counts, [2, 0, 1]);
    /// assert_eq!(cache.stats().statements, 1);
    /// # Ok(()) }
    /// ```
    pub async fn embedded_many<E: Entity, K: Key>(
        &self,
        collection: &Embedded<E, K>,
        owners: &[K],
    ) -> Result<Vec<Arc<Vec<E>>>, Error> {
        let owners = erase_types(owners)?;
        let region = self
            .first_level
            .region_of::<Embedded<E, K>>(collection.name)?;
        let lists = self.first_level.read(region, &owners).await?;
        Ok(lists.into_iter().map(embedded_rows).collect())
    }

    /// Returns the entities that `query` finds for these `parameters`, in its order.
    ///
    /// A miss loads the result and its entities by one statement. Whatever is cached, the result
    /// and the entities are from one moment.
    ///
    /// # Errors
    ///
    /// [`Error::Undeclared`] if `query` was not given to the builder. On a miss,
    /// [`Error::Database`], [`Error::Timeout`], [`Error::Overloaded`] or [`Error::Interrupted`].
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # use calb_cache::Query;
    /// static PAGE: Query<Book, (i64, i64)> =
    ///     Query::new("page", "ORDER BY title LIMIT $1 OFFSET $2");
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let builder = Cache::builder().entity::<Book>().declare(&PAGE);
    /// # let cache = build(builder, &database).await;
    /// let books = cache.session().query(&PAGE, (2, 0)).await?;
    ///
    /// let titles: Vec<_> = books.iter().map(|book| book.title.as_str()).collect();
    /// assert_eq!(titles, ["Emma", "Middlemarch"]);
    /// assert_eq!(cache.stats().statements, 1);
    /// # Ok(()) }
    /// ```
    pub async fn query<E: Entity, P: Params>(
        &self,
        query: &Query<E, P>,
        parameters: P,
    ) -> Result<Vec<Arc<E>>, Error> {
        let key = parameters.to_value()?;
        self.elements::<Query<E, P>, E>(query.name, key).await
    }

    /// Returns the ids that `query` finds for these `parameters`, without looking up their entities.
    ///
    /// It shares its entries with [`query`](Self::query). Ids that are not plain integers, `String`s
    /// or `Uuid`s are taken from the entities after all.
    ///
    /// # Errors
    ///
    /// [`Error::Undeclared`] if `query` was not given to the builder. On a miss,
    /// [`Error::Database`], [`Error::Timeout`], [`Error::Overloaded`] or [`Error::Interrupted`].
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # use calb_cache::Query;
    /// static BY_TITLE: Query<Book, ()> = Query::new("by_title", "ORDER BY title");
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let builder = Cache::builder().entity::<Book>().declare(&BY_TITLE);
    /// # let cache = build(builder, &database).await;
    /// assert_eq!(cache.session().query_ids(&BY_TITLE, ()).await?, [1, 3, 2]);
    /// # Ok(()) }
    /// ```
    pub async fn query_ids<E: Entity, P: Params>(
        &self,
        query: &Query<E, P>,
        parameters: P,
    ) -> Result<Vec<E::Id>, Error> {
        let key = parameters.to_value()?;
        let result = self.read_one::<Query<E, P>>(query.name, key).await?;
        if let Some(ids) = result.ids().iter().map(E::Id::from_value).collect() {
            return Ok(ids);
        }
        let entities = self.query(query, parameters).await?;
        Ok(entities.iter().map(|entity| entity.id().clone()).collect())
    }

    /// Returns the rows of `projection` for these `parameters`. [`Projection`] has an example.
    ///
    /// # Errors
    ///
    /// [`Error::Undeclared`] if `projection` was not given to the builder. On a miss,
    /// [`Error::Database`], [`Error::Timeout`], [`Error::Overloaded`] or [`Error::Interrupted`].
    pub async fn project<E: Entity, R: Send + Sync + 'static, P: Params>(
        &self,
        projection: &Projection<E, R, P>,
        parameters: P,
    ) -> Result<Arc<Vec<R>>, Error> {
        let key = parameters.to_value()?;
        let region = self
            .first_level
            .region_of::<Projection<E, R, P>>(projection.name)?;
        let result = self.first_level.read(region, &[key]).await?.pop();
        let decoder = self.first_level.second_level.store.regions[region]
            .source
            .decoder();
        let (Some(rows), Some(decoder)) = (
            result.and_then(Value::object::<Rows>),
            decoder.and_then(OnceLock::get),
        ) else {
            return Ok(Arc::default());
        };
        Ok(rows
            .decoded(decoder)?
            .clone()
            .downcast()
            .unwrap_or_default())
    }

    /// Returns how many rows `count` finds for these `parameters`. [`Count`] has an example.
    ///
    /// # Errors
    ///
    /// Those of [`project`](Self::project).
    pub async fn count<E: Entity, P: Params>(
        &self,
        count: &Count<E, P>,
        parameters: P,
    ) -> Result<i64, Error> {
        let rows = self.project(&count.0, parameters).await?;
        Ok(rows.first().map_or(0, |&(number,)| number))
    }

    /// Starts a database transaction, which keeps a connection until it ends.
    ///
    /// The session's own reads stay outside the transaction, and see its writes only once it has
    /// committed.
    ///
    /// # Errors
    ///
    /// [`Error::Database`] or [`Error::Timeout`] if no transaction could be started.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let cache = cache_of_books(&database).await;
    /// let session = cache.session();
    /// let mut transaction = session.begin().await?;
    /// transaction.delete::<Book>(1).await?;
    /// assert!(session.get::<Book>(1).await?.is_some());
    ///
    /// transaction.commit().await?;
    /// assert!(session.get::<Book>(1).await?.is_none());
    /// # Ok(()) }
    /// ```
    pub async fn begin(&self) -> Result<Transaction, Error> {
        Transaction::begin(self.first_level.clone()).await
    }

    /// Commits a transaction that the application has begun by itself, with the same effects as
    /// [`Transaction::commit`]: this cache no longer serves what it replaced, and the session has a
    /// new [`last_commit`](Self::last_commit).
    ///
    /// It must be the outermost transaction, and on the cache's database. A
    /// [`ttl_only`](crate::RegionOptions::ttl_only) region does not learn of its writes.
    ///
    /// # Errors
    ///
    /// Those of [`Transaction::commit`].
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let cache = cache_of_books(&database).await;
    /// # let pool = database.pool().await;
    /// let session = cache.session();
    /// assert!(session.get::<Book>(1).await?.is_some());
    ///
    /// let mut transaction = pool.begin().await?;
    /// sqlx::query("DELETE FROM books WHERE id = 1").execute(&mut *transaction).await?;
    /// // In place of `transaction.commit()`:
    /// session.commit(transaction).await?;
    ///
    /// assert!(session.get::<Book>(1).await?.is_none());
    /// # Ok(()) }
    /// ```
    pub async fn commit(&self, transaction: sqlx::Transaction<'_, Postgres>) -> Result<(), Error> {
        own_writes::commit(&self.first_level, transaction, &[]).await
    }

    /// Makes this cache see all that has been committed so far, as if the session had committed it.
    /// Call it after writing directly on the connection pool, to read those writes back.
    ///
    /// It costs one poll of the change feed.
    ///
    /// # Errors
    ///
    /// None. If the poll fails or takes over 100 ms, the cache serves no hits until one succeeds.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let cache = cache_of_books(&database).await;
    /// # let pool = database.pool().await;
    /// let session = cache.session();
    /// assert!(session.get::<Book>(1).await?.is_some());
    ///
    /// sqlx::query("DELETE FROM books WHERE id = 1").execute(&pool).await?;
    /// session.catch_up().await?;
    ///
    /// assert!(session.get::<Book>(1).await?.is_none());
    /// # Ok(()) }
    /// ```
    pub async fn catch_up(&self) -> Result<(), Error> {
        own_writes::catch_up(&self.first_level, None).await;
        Ok(())
    }

    /// Returns this session's latest commit that wrote anything, if there is one.
    ///
    /// Hand it to the client, for [`Cache::session_after`](crate::Cache::session_after).
    pub fn last_commit(&self) -> Option<Commit> {
        self.first_level.last_commit()
    }

    /// Reads one key of the region that was declared by the type `T` with this `name`.
    async fn read_one<T: Any>(&self, name: &'static str, key: KeyValue) -> Result<Value, Error> {
        let region = self.first_level.region_of::<T>(name)?;
        let mut values = self.first_level.read(region, &[key]).await?;
        Ok(values.pop().unwrap_or(Value::Nothing))
    }

    /// Reads the entities of one list of the region that was declared by the type `T` with this `name`.
    async fn elements<T: Any, E: Entity>(
        &self,
        name: &'static str,
        key: KeyValue,
    ) -> Result<Vec<Arc<E>>, Error> {
        let region = self.first_level.region_of::<T>(name)?;
        let entities = read_elements(&self.first_level, region, key).await?;
        Ok(entities.into_iter().filter_map(Value::object).collect())
    }
}

/// Collecting a `Result` would hide the length, and pushing copies each key twice. In a listing,
/// either takes a tenth as long as the hits themselves.
fn erase_types<K: Key>(keys: &[K]) -> Result<Vec<KeyValue>, sqlx::Error> {
    let mut outcome = Ok(());
    let erase = |key: &K| {
        key.to_value().unwrap_or_else(|error| {
            outcome = Err(error);
            KeyValue::Null
        })
    };
    let values = keys.iter().map(erase).collect();
    outcome.map(|()| values)
}

/// An owner without rows is cached as [`Value::Nothing`], which stands for an empty list here.
fn embedded_rows<E: Entity>(value: Value) -> Arc<Vec<E>> {
    value.object().unwrap_or_default()
}

impl fmt::Debug for Session {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Session").finish_non_exhaustive()
    }
}
