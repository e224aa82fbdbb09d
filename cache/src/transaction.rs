//! `Transaction`: writing through the cache.

use std::sync::Arc;

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Postgres, Row};

use crate::commit::Commit;
use crate::database::Purpose;
use crate::entity::Entity;
use crate::error::Error;
use crate::first_level::FirstLevel;
use crate::key::{KeyCodec, StoreKey};
use crate::region::Consistency;
use crate::sql::{quote, quote_table, select_list};

/// A database transaction. [`Session::begin`](crate::Session::begin) starts one.
///
/// It reads from the database alone, and puts nothing into the cache. Dropping it rolls it back.
/// Its calls take any entity class, also one that was not declared to the cache.
///
/// # Examples
///
/// ```
/// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
/// # #[tokio::main] async fn main() -> Outcome {
/// # let database = start_database();
/// # let cache = cache_of_books(&database).await;
/// let mut transaction = cache.session().begin().await?;
///
/// let romola = Book {
///     id: 4,
///     isbn: "0-04".to_owned(),
///     author: "Eliot".to_owned(),
///     title: "Romola".to_owned(),
/// };
/// transaction.insert(&romola).await?;
/// assert!(transaction.get::<Book>(4).await?.is_some());
///
/// assert!(transaction.delete::<Book>(3).await?);
/// let by_eliot = sqlx::query("SELECT id FROM books WHERE author = $1").bind("Eliot");
/// assert_eq!(transaction.run(by_eliot).await?.len(), 1);
///
/// // Without a commit, none of it has happened.
/// drop(transaction);
/// assert!(cache.session().get::<Book>(3).await?.is_some());
/// assert!(cache.session().get::<Book>(4).await?.is_none());
/// # Ok(()) }
/// ```
pub struct Transaction {
    first_level: Arc<FirstLevel>,
    inner: sqlx::Transaction<'static, Postgres>,
    /// The written entities of `ttl_only` regions. No trigger reports those, so the commit
    /// invalidates them itself.
    unwatched_writes: Vec<StoreKey>,
}

impl Transaction {
    pub(crate) async fn begin(first_level: Arc<FirstLevel>) -> Result<Self, Error> {
        let database = &first_level.second_level.database;
        let inner = database.with_retries(|| database.pool.begin()).await?;
        // One is the BEGIN. The other is the COMMIT or ROLLBACK, which is sure to follow.
        database.count(Purpose::Request, 0);
        database.count(Purpose::Request, 0);
        Ok(Self {
            first_level,
            inner,
            unwatched_writes: Vec::new(),
        })
    }

    /// Runs any statement, and returns its rows.
    ///
    /// The triggers tell the cache what it has changed. A
    /// [`ttl_only`](crate::RegionOptions::ttl_only) region has none, so it goes on serving its old
    /// entries until they expire. See [the example above](Self#examples).
    ///
    /// # Errors
    ///
    /// [`Error::Database`] if the statement fails, and [`Error::Timeout`] if it takes too long.
    /// Drop the transaction after either.
    pub async fn run(
        &mut self,
        statement: Query<'_, Postgres, PgArguments>,
    ) -> Result<Vec<PgRow>, Error> {
        let database = &self.first_level.second_level.database;
        let result = database
            .within_timeout(statement.fetch_all(&mut *self.inner))
            .await;
        let row_count = result.as_ref().map_or(0, Vec::len);
        database.count(Purpose::Request, row_count);
        result
    }

    /// Returns the entity as this transaction sees it, or `None` if there is no such row.
    ///
    /// Others may still change the row. See [the example above](Self#examples).
    ///
    /// # Errors
    ///
    /// [`Error::Database`] if the statement fails or the row does not fit `E`, and
    /// [`Error::Timeout`] if it takes too long.
    pub async fn get<E: Entity>(&mut self, id: impl Into<E::Id>) -> Result<Option<E>, Error> {
        self.select(&id.into(), "").await
    }

    /// As [`get`](Self::get), and no other transaction can change the row until this one ends.
    ///
    /// If there is no such row, nothing is locked.
    ///
    /// # Errors
    ///
    /// [`Error::Database`] if the statement fails or the row does not fit `E`, and
    /// [`Error::Timeout`] if it takes too long, as when another transaction holds the lock.
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # let cache = cache_of_books(&database).await;
    /// let mut transaction = cache.session().begin().await?;
    /// let mut book = transaction.lock::<Book>(1).await?.ok_or("no such book")?;
    /// book.title.push_str(", annotated");
    /// assert!(transaction.update(&book).await?);
    /// transaction.commit().await?;
    ///
    /// let book = cache.session().get::<Book>(1).await?.ok_or("no such book")?;
    /// assert_eq!(book.title, "Emma, annotated");
    /// # Ok(()) }
    /// ```
    pub async fn lock<E: Entity>(&mut self, id: impl Into<E::Id>) -> Result<Option<E>, Error> {
        self.select(&id.into(), " FOR NO KEY UPDATE").await
    }

    /// Inserts a row with every field of `entity`, its id included.
    ///
    /// That is allowed in a read-only region too. See [the example above](Self#examples).
    ///
    /// # Errors
    ///
    /// [`Error::Database`] if the statement fails, as when the id is taken, and [`Error::Timeout`]
    /// if it takes too long.
    pub async fn insert<E: Entity>(&mut self, entity: &E) -> Result<(), Error> {
        let statement = with_fields(insert_sql::<E>(), entity)?;
        self.run(statement).await?;
        self.note_write::<E>(entity.id());
        Ok(())
    }

    /// Writes every field of `entity` to the row with its id. Returns whether there was such a row.
    ///
    /// So that this does not undo another's change, get the entity by [`lock`](Self::lock), which
    /// has an example.
    ///
    /// # Errors
    ///
    /// [`Error::ReadOnly`] if the region of `E` is read-only, [`Error::Database`] if the statement
    /// fails, and [`Error::Timeout`] if it takes too long.
    pub async fn update<E: Entity>(&mut self, entity: &E) -> Result<bool, Error> {
        self.refuse_if_read_only::<E>()?;
        let statement = with_fields(update_sql::<E>(), entity)?;
        let updated = self.run(statement).await?;
        self.note_write::<E>(entity.id());
        Ok(!updated.is_empty())
    }

    /// Deletes the row with this id. Returns whether there was one.
    ///
    /// See [the example above](Self#examples).
    ///
    /// # Errors
    ///
    /// [`Error::ReadOnly`] if the region of `E` is read-only, [`Error::Database`] if the statement
    /// fails, and [`Error::Timeout`] if it takes too long.
    pub async fn delete<E: Entity>(&mut self, id: impl Into<E::Id>) -> Result<bool, Error> {
        self.refuse_if_read_only::<E>()?;
        let id = id.into();
        let statement = with_id::<E>(delete_sql::<E>(), &id)?;
        let deleted = self.run(statement).await?;
        self.note_write::<E>(&id);
        Ok(!deleted.is_empty())
    }

    /// Commits. When it returns, this cache no longer serves what the transaction replaced.
    ///
    /// If the transaction wrote anything, this waits up to 100 ms for a poll of the change feed.
    /// Its session then forgets what it has read, and has a new
    /// [`last_commit`](crate::Session::last_commit). Other sessions keep what they have read.
    /// [`lock`](Self::lock) has an example.
    ///
    /// A [`ttl_only`](crate::RegionOptions::ttl_only) region drops only the entities that
    /// [`insert`](Self::insert), [`update`](Self::update) and [`delete`](Self::delete) were given.
    ///
    /// # Errors
    ///
    /// [`Error::Database`] if the commit is refused or the connection fails, and [`Error::Timeout`]
    /// if it takes too long. After a lost connection or a timeout, it may still have committed.
    pub async fn commit(mut self) -> Result<(), Error> {
        let commit = self.id_if_written().await?;
        let second_level = &self.first_level.second_level;
        let database = &second_level.database;
        let result = database.within_timeout(self.inner.commit()).await;

        // This follows an error too, since the commit may have happened and its answer been lost.
        if let Some(commit) = commit {
            for key in &self.unwatched_writes {
                second_level.store.invalidate(key);
            }
            if let Some(feed) = &second_level.feed {
                feed.catch_up_with_own_write().await;
            }
            self.first_level.record_commit(commit);
        }
        result
    }

    /// PostgreSQL gives a transaction an id only when it first writes or locks a row.
    async fn id_if_written(&mut self) -> Result<Option<Commit>, Error> {
        let sql = "SELECT pg_current_xact_id_if_assigned()::text::int8";
        let rows = self.run(sqlx::query(sql)).await?;
        let Some(row) = rows.first() else {
            return Ok(None);
        };
        let id: Option<i64> = row.try_get(0)?;
        Ok(id.map(|id| Commit(id.unsigned_abs())))
    }

    async fn select<E: Entity>(&mut self, id: &E::Id, locking: &str) -> Result<Option<E>, Error> {
        let statement = with_id::<E>(select_sql::<E>(locking), id)?;
        let rows = self.run(statement).await?;
        match rows.first() {
            Some(row) => Ok(Some(E::read(row)?)),
            None => Ok(None),
        }
    }

    /// The region of `E`, if it is declared and has this `consistency`.
    fn region_with<E: Entity>(&self, consistency: Consistency) -> Option<usize> {
        let region = self.first_level.region_of::<E>(E::REGION).ok();
        let regions = &self.first_level.second_level.store.regions;
        region.filter(|&region| regions[region].options.consistency == consistency)
    }

    fn refuse_if_read_only<E: Entity>(&self) -> Result<(), Error> {
        if self.region_with::<E>(Consistency::ReadOnly).is_some() {
            return Err(Error::ReadOnly(E::REGION));
        }
        Ok(())
    }

    fn note_write<E: Entity>(&mut self, id: &E::Id) {
        if let Some(region) = self.region_with::<E>(Consistency::TtlOnly) {
            let key = StoreKey::new(region, id.to_value());
            self.unwatched_writes.push(key);
        }
    }
}

type Statement = Query<'static, Postgres, PgArguments>;

/// The statement `sql`, with `id` as its one argument.
fn with_id<E: Entity>(sql: String, id: &E::Id) -> Result<Statement, sqlx::Error> {
    let mut arguments = PgArguments::default();
    let id = id.to_value();
    id.bind(&mut arguments).map_err(sqlx::Error::Encode)?;
    Ok(sqlx::query_with(AssertSqlSafe(sql), arguments))
}

/// The statement `sql`, with the fields of `entity` as its arguments, in their order.
fn with_fields<E: Entity>(sql: String, entity: &E) -> Result<Statement, sqlx::Error> {
    let mut arguments = PgArguments::default();
    entity.bind(&mut arguments).map_err(sqlx::Error::Encode)?;
    Ok(sqlx::query_with(AssertSqlSafe(sql), arguments))
}

fn select_sql<E: Entity>(locking: &str) -> String {
    let columns = select_list(E::TABLE, E::COLUMNS);
    let table = quote_table(E::TABLE);
    let id = quote(E::ID_COLUMN);
    format!("SELECT {columns} FROM {table} WHERE {id} = $1{locking}")
}

fn delete_sql<E: Entity>() -> String {
    let table = quote_table(E::TABLE);
    let id = quote(E::ID_COLUMN);
    format!("DELETE FROM {table} WHERE {id} = $1 RETURNING 1")
}

fn insert_sql<E: Entity>() -> String {
    let mut columns = Vec::with_capacity(E::COLUMNS.len());
    let mut values = Vec::with_capacity(E::COLUMNS.len());
    for (column, number) in E::COLUMNS.iter().zip(1..) {
        columns.push(quote(column));
        values.push(format!("${number}"));
    }

    let table = quote_table(E::TABLE);
    let columns = columns.join(", ");
    let values = values.join(", ");
    format!("INSERT INTO {table} ({columns}) VALUES ({values})")
}

fn update_sql<E: Entity>() -> String {
    let mut id_equals = String::new();
    let mut assignments = Vec::new();
    for (&column, number) in E::COLUMNS.iter().zip(1..) {
        let column_equals = format!("{} = ${number}", quote(column));
        if column == E::ID_COLUMN {
            id_equals = column_equals;
        } else {
            assignments.push(column_equals);
        }
    }
    // SET needs an assignment even if the entity has nothing but its id.
    if assignments.is_empty() {
        assignments.push(id_equals.clone());
    }

    let table = quote_table(E::TABLE);
    let assignments = assignments.join(", ");
    format!("UPDATE {table} SET {assignments} WHERE {id_equals} RETURNING 1")
}
