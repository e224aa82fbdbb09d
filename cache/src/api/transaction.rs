//! `Transaction`: writing through the cache.

use std::sync::Arc;

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::query::Query;
use sqlx::{PgConnection, Postgres};

use crate::db::Purpose;
use crate::engine::own_writes::{self, UnwatchedWrite};
use crate::engine::{EarlierReads, FirstLevel, Reach, holders_of};
use crate::error::Error;
use crate::region::Consistency;
use crate::row::entity_sql::{self, EntityStatement, Returning};
use crate::row::{Digest, Entity, KeyCodec, StoreKey};

const LOCKING: &str = " FOR NO KEY UPDATE";

/// A database transaction. [`Session::begin`](crate::Session::begin) starts one.
///
/// It reads from the database alone, and puts nothing into the cache. Dropping it rolls it back.
/// Its calls take any entity class, also one that was not declared to the cache.
///
/// A call that meets several rows with one id fails with [`Error::NotUnique`]. If it has written
/// them, the transaction can no longer be committed.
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
    unwatched_writes: Vec<UnwatchedWrite>,
    /// The class of which a write has changed several rows, if one has. It must not be committed.
    spoilt_by: Option<&'static str>,
    earlier_reads: EarlierReads,
    /// What the session has read of the rows that were written. The commit outdates it.
    outdated_reads: Vec<StoreKey>,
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
            spoilt_by: None,
            earlier_reads: EarlierReads::default(),
            outdated_reads: Vec::new(),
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
        database.run_in(&mut self.inner, statement).await
    }

    /// Returns the transaction's connection, for any of sqlx's own calls.
    ///
    /// What is sent this way has no timeout, and is not counted in [`Stats`](crate::Stats).
    pub fn connection(&mut self) -> &mut PgConnection {
        &mut self.inner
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
        let Some((entity, digest)) = self.select::<E>(&id.into(), "").await? else {
            return Ok(None);
        };
        self.earlier_reads.note_read(&entity, digest)?;
        Ok(Some(entity))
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
        let Some((entity, _)) = self.select::<E>(&id.into(), LOCKING).await? else {
            return Ok(None);
        };
        self.earlier_reads.note_held::<E>(entity.id())?;
        Ok(Some(entity))
    }

    /// Inserts a row with every field of `entity` that is not marked `default` or `generated`.
    ///
    /// That is allowed in a read-only region too. See [the example above](Self#examples).
    ///
    /// # Errors
    ///
    /// [`Error::Database`] if the statement fails, as when the id is taken, and [`Error::Timeout`]
    /// if it takes too long.
    pub async fn insert<E: Entity>(&mut self, entity: &E) -> Result<(), Error> {
        let id = &E::FIELDS[E::ID_FIELD];
        if id.is_defaulted || id.is_generated {
            // The cache must learn which id the row has got.
            self.create(entity).await?;
            return Ok(());
        }
        self.run(entity_sql::insert(entity, Returning::Nothing)?)
            .await?;
        self.note_write::<E>(entity.id())
    }

    /// As [`insert`](Self::insert), and returns the row as the database has stored it.
    ///
    /// What `entity` has in the fields that are marked `default` or `generated` is ignored.
    ///
    /// # Errors
    ///
    /// Those of [`insert`](Self::insert).
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// #[derive(Entity, Default)]
    /// #[entity(table = "reviews")]
    /// struct Review {
    ///     #[entity(generated)]
    ///     id: i64,
    ///     text: String,
    ///     #[entity(default)]
    ///     stars: i32,
    /// }
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # database.psql("CREATE TABLE reviews (
    /// #     id bigint PRIMARY KEY GENERATED ALWAYS AS IDENTITY, text text, stars int DEFAULT 3)");
    /// # let cache = cache_of_books(&database).await;
    /// let mut transaction = cache.session().begin().await?;
    /// let draft = Review { text: "Witty".to_owned(), ..Review::default() };
    /// let review = transaction.create(&draft).await?;
    /// transaction.commit().await?;
    ///
    /// assert_eq!(review.id, 1);
    /// assert_eq!(review.stars, 3);
    /// # Ok(()) }
    /// ```
    pub async fn create<E: Entity>(&mut self, entity: &E) -> Result<E, Error> {
        let rows = self
            .run(entity_sql::insert(entity, Returning::Entity)?)
            .await?;
        let stored = E::read(rows.first().ok_or(sqlx::Error::RowNotFound)?)?;
        self.note_write::<E>(stored.id())?;
        Ok(stored)
    }

    /// Writes every field of `entity` that is not `generated` to the row with its id. Returns
    /// whether there was such a row.
    ///
    /// It does not undo another's change. If this transaction or its session has read the entity, the
    /// row must still be as it was last read. That check takes a statement, unless the entity has a
    /// version, or came from [`lock`](Self::lock), which has an example. A row that was not read is
    /// simply overwritten.
    ///
    /// # Errors
    ///
    /// [`Error::Conflict`] if the row has changed since it was read, [`Error::ReadOnly`] if the
    /// region of `E` is read-only, [`Error::Database`] if the statement fails, and
    /// [`Error::Timeout`] if it takes too long.
    pub async fn update<E: Entity>(&mut self, entity: &E) -> Result<bool, Error> {
        let statement = entity_sql::update(entity, Returning::Nothing)?;
        self.require_as_read::<E>(entity.id(), Reach::Session)
            .await?;
        if self.change::<E>(entity.id(), statement).await?.is_some() {
            return Ok(true);
        }
        if has_version::<E>() && self.select::<E>(entity.id(), "").await?.is_some() {
            return Err(self.conflict::<E>(entity.id()));
        }
        Ok(false)
    }

    /// As [`update`](Self::update), and returns the row as the database has stored it.
    ///
    /// If `E` has a field marked `version`, the row is written only if it still has that version,
    /// which is then raised by one. That also protects an entity which an earlier request has read.
    /// If the field is also `generated`, a trigger of yours must change it. Writers that go past
    /// these calls must raise the version too.
    ///
    /// Without a version, the row must be as this transaction or its session has read it, or else as
    /// the cache has it.
    ///
    /// # Errors
    ///
    /// [`Error::Conflict`] if the row is gone or has changed. The transaction can go on, and the
    /// session reads the entity anew. Otherwise, those of [`update`](Self::update).
    ///
    /// # Examples
    ///
    /// ```
    /// # include!(concat!(env!("CARGO_MANIFEST_DIR"), "/src/doctests/setup.rs"));
    /// use calb_cache::Error;
    ///
    /// #[derive(Entity)]
    /// #[entity(table = "loans")]
    /// struct Loan {
    ///     id: i32,
    ///     days: i32,
    ///     #[entity(version)]
    ///     version: i32,
    /// }
    ///
    /// # #[tokio::main] async fn main() -> Outcome {
    /// # let database = start_database();
    /// # database.psql("ALTER TABLE loans ADD version int NOT NULL DEFAULT 1");
    /// # let cache = build(Cache::builder().entity::<Loan>(), &database).await;
    /// let read = cache.session().get::<Loan>(1).await?.ok_or("no such loan")?;
    ///
    /// let mut transaction = cache.session().begin().await?;
    /// let extended = transaction.save(&Loan { days: 28, ..*read }).await?;
    /// assert_eq!(extended.version, 2);
    ///
    /// let outdated = transaction.save(&Loan { days: 1, ..*read }).await;
    /// assert!(matches!(outdated, Err(Error::Conflict("loans"))));
    /// # Ok(()) }
    /// ```
    pub async fn save<E: Entity>(&mut self, entity: &E) -> Result<E, Error> {
        let statement = entity_sql::update(entity, Returning::Entity)?;
        self.require_as_read::<E>(entity.id(), Reach::Store).await?;
        match self.change::<E>(entity.id(), statement).await? {
            Some(row) => Ok(E::read(&row)?),
            None => Err(self.conflict::<E>(entity.id())),
        }
    }

    /// Deletes the row of `entity`. If `E` has a field marked `version`, the row must still have it.
    ///
    /// # Errors
    ///
    /// Those of [`save`](Self::save).
    pub async fn remove<E: Entity>(&mut self, entity: &E) -> Result<(), Error> {
        let statement = entity_sql::delete_unchanged(entity)?;
        match self.change::<E>(entity.id(), statement).await? {
            Some(_row) => Ok(()),
            None => Err(self.conflict::<E>(entity.id())),
        }
    }

    /// Deletes the row with this id, whatever its version. Returns whether there was one.
    ///
    /// See [the example above](Self#examples).
    ///
    /// # Errors
    ///
    /// [`Error::ReadOnly`] if the region of `E` is read-only, [`Error::Database`] if the statement
    /// fails, and [`Error::Timeout`] if it takes too long.
    pub async fn delete<E: Entity>(&mut self, id: impl Into<E::Id>) -> Result<bool, Error> {
        let id = id.into();
        let statement = entity_sql::delete_by_id::<E>(&id)?;
        let deleted = self.change::<E>(&id, statement).await?;
        Ok(deleted.is_some())
    }

    /// Commits. When it returns, this cache no longer serves what the transaction replaced.
    ///
    /// If the transaction wrote anything, this waits up to 100 ms for a poll of the change feed.
    /// Its session then forgets what it has read, and has a new
    /// [`last_commit`](crate::Session::last_commit). Other sessions keep what they have read.
    /// [`lock`](Self::lock) has an example.
    ///
    /// A [`ttl_only`](crate::RegionOptions::ttl_only) region drops only the entities that were
    /// written by the calls for entities, and not by [`run`](Self::run).
    ///
    /// # Errors
    ///
    /// [`Error::Database`] if the commit is refused or the connection fails, and [`Error::Timeout`]
    /// if it takes too long. After a lost connection or a timeout, it may still have committed.
    pub async fn commit(self) -> Result<(), Error> {
        if let Some(class) = self.spoilt_by {
            return Err(Error::NotUnique(class));
        }
        own_writes::commit(&self.first_level, self.inner, &self.unwatched_writes).await?;
        for key in &self.outdated_reads {
            self.first_level.forget(key);
        }
        Ok(())
    }

    async fn select<E: Entity>(
        &mut self,
        id: &E::Id,
        locking: &str,
    ) -> Result<Option<(E, Digest)>, Error> {
        let rows = self.run(entity_sql::select::<E>(id, locking)?).await?;
        match &rows[..] {
            [] => Ok(None),
            [only] => Ok(Some((E::read(only)?, Digest::of_entity::<E>(only)))),
            _ => Err(Error::NotUnique(E::REGION)),
        }
    }

    /// Locks the row with this `id`, and fails if it is not as it was read. A version does that job
    /// within the write itself.
    async fn require_as_read<E: Entity>(&mut self, id: &E::Id, reach: Reach) -> Result<(), Error> {
        self.refuse_if_read_only::<E>()?;
        if has_version::<E>() {
            return Ok(());
        }
        let Some(as_read) = self.earlier_reads.find::<E>(&self.first_level, id, reach)? else {
            return Ok(());
        };
        // Boxed, so that this check does not add to the future of every write.
        match Box::pin(self.select::<E>(id, LOCKING)).await? {
            Some((current, digest)) if !as_read.is_same_as(&current, digest) => {
                Err(self.conflict::<E>(id))
            }
            _ => Ok(()),
        }
    }

    /// Whoever gets this error reads the entity again, and must not get the same outdated one.
    fn conflict<E: Entity>(&mut self, id: &E::Id) -> Error {
        match self.earlier_reads.forget::<E>(&self.first_level, id) {
            Ok(()) => Error::Conflict(E::REGION),
            Err(error) => error.into(),
        }
    }

    /// Runs an update or a delete of the entity with this `id`, and returns the row that it wrote.
    async fn change<E: Entity>(
        &mut self,
        id: &E::Id,
        statement: EntityStatement,
    ) -> Result<Option<PgRow>, Error> {
        self.refuse_if_read_only::<E>()?;
        self.note_write::<E>(id)?;
        let mut rows = self.run(statement).await?;
        if rows.len() > 1 {
            self.spoilt_by = Some(E::REGION);
            return Err(Error::NotUnique(E::REGION));
        }
        Ok(rows.pop())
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

    fn note_write<E: Entity>(&mut self, id: &E::Id) -> Result<(), Error> {
        self.earlier_reads.note_held::<E>(id)?;
        let reads = holders_of::<E>(&self.first_level, &id.to_value()?);
        self.outdated_reads.extend(reads);
        if let Some(region) = self.region_with::<E>(Consistency::TtlOnly) {
            let key = StoreKey::new(region, id.to_value()?);
            self.unwatched_writes.push(key);
        }
        Ok(())
    }
}

fn has_version<E: Entity>() -> bool {
    E::FIELDS.iter().any(|field| field.is_version)
}
