//! Writing through the cache.

use std::fmt;
use std::str::FromStr;

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::query::Query;
use sqlx::{AssertSqlSafe, Postgres, Row};

use crate::database::{Purpose, quote, quote_table};
use crate::key::{KeyCodec, StoreKey};
use crate::region::Consistency;
use crate::source::select_list;
use crate::{Entity, Error, ParseError, Session};

/// Names a committed write. It prints as a short text, fit for a cookie, and parses back.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Commit(pub(crate) u64);

impl fmt::Display for Commit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}

impl FromStr for Commit {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        text.parse().map(Self).map_err(|_| ParseError {
            expected: "a commit, as it was printed",
        })
    }
}

/// A database transaction. It reads from the database alone and puts nothing into the cache.
/// Dropping it rolls it back.
pub struct Transaction {
    session: Session,
    inner: sqlx::Transaction<'static, Postgres>,
    /// Written entities of regions that the feed does not cover.
    unwatched: Vec<StoreKey>,
}

impl Transaction {
    pub(crate) async fn begin(session: Session) -> Result<Self, Error> {
        let database = &session.core().database;
        let inner = database.attempt(|| database.pool.begin()).await?;
        // With the COMMIT or ROLLBACK that is sure to follow.
        database.count(Purpose::Request, 0);
        database.count(Purpose::Request, 0);
        Ok(Self {
            session,
            inner,
            unwatched: Vec::new(),
        })
    }

    /// Runs any statement and returns its rows. The triggers tell the cache what it changed.
    pub async fn run(
        &mut self,
        statement: Query<'_, Postgres, PgArguments>,
    ) -> Result<Vec<PgRow>, Error> {
        let database = &self.session.core().database;
        let rows = database
            .within_timeout(statement.fetch_all(&mut *self.inner))
            .await;
        database.count(Purpose::Request, rows.as_ref().map_or(0, Vec::len));
        rows
    }

    /// The entity as this transaction sees it.
    pub async fn get<E: Entity>(&mut self, id: impl Into<E::Id>) -> Result<Option<E>, Error> {
        self.select(&id.into(), "").await
    }

    /// As [`get`](Self::get), and no other transaction can change the row until this one ends.
    pub async fn lock<E: Entity>(&mut self, id: impl Into<E::Id>) -> Result<Option<E>, Error> {
        self.select(&id.into(), " FOR NO KEY UPDATE").await
    }

    /// Inserts every field of `entity`, its id included.
    pub async fn insert<E: Entity>(&mut self, entity: &E) -> Result<(), Error> {
        let (table, (columns, values)) = (quote_table(E::TABLE), columns_and_values::<E>());
        self.run_with_fields(
            format!("INSERT INTO {table} ({columns}) VALUES ({values})"),
            entity,
        )
        .await?;
        self.wrote::<E>(entity.id());
        Ok(())
    }

    /// Writes every field of `entity` to the row with its id. Returns whether there was one.
    pub async fn update<E: Entity>(&mut self, entity: &E) -> Result<bool, Error> {
        self.refuse_read_only::<E>()?;
        let numbered = || {
            E::COLUMNS
                .iter()
                .zip(1..)
                .map(|(name, number)| (name, format!("{} = ${number}", quote(name))))
        };
        let (id, others): (Vec<_>, Vec<_>) =
            numbered().partition(|(name, _)| **name == E::ID_COLUMN);
        let join = |terms: &[(_, String)]| {
            terms
                .iter()
                .map(|(_, term)| &**term)
                .collect::<Vec<_>>()
                .join(", ")
        };
        let assignments = join(if others.is_empty() { &id } else { &others });
        let sql = format!(
            "UPDATE {} SET {assignments} WHERE {} RETURNING 1",
            quote_table(E::TABLE),
            join(&id)
        );
        let updated = self.run_with_fields(sql, entity).await?;
        self.wrote::<E>(entity.id());
        Ok(!updated.is_empty())
    }

    /// Deletes the entity. Returns whether it existed.
    pub async fn delete<E: Entity>(&mut self, id: impl Into<E::Id>) -> Result<bool, Error> {
        self.refuse_read_only::<E>()?;
        let id = id.into();
        let deleted = self.run_by_id::<E>("DELETE", " RETURNING 1", &id).await?;
        self.wrote::<E>(&id);
        Ok(!deleted.is_empty())
    }

    /// Commits. When it returns, no session of this cache sees what the transaction replaced.
    pub async fn commit(mut self) -> Result<(), Error> {
        let rows = self
            .run(sqlx::query(
                "SELECT pg_current_xact_id_if_assigned()::text::int8",
            ))
            .await?;
        let written = rows
            .first()
            .map(|row| row.try_get::<Option<i64>, _>(0))
            .transpose()?
            .flatten();
        let core = self.session.core();
        let committed = core.database.within_timeout(self.inner.commit()).await;
        // Also after an error: the commit may have happened and only its answer been lost.
        if let Some(xid) = written {
            self.unwatched
                .iter()
                .for_each(|key| core.store.invalidate(key));
            if let Some(feed) = &core.feed {
                feed.catch_up_with_own_write().await;
            }
            self.session.committed(Commit(xid.unsigned_abs()));
        }
        committed
    }

    async fn select<E: Entity>(&mut self, id: &E::Id, locking: &str) -> Result<Option<E>, Error> {
        let rows = self
            .run_by_id::<E>(
                &format!("SELECT {}", select_list(E::TABLE, E::COLUMNS)),
                locking,
                id,
            )
            .await?;
        Ok(rows.first().map(E::read).transpose()?)
    }

    async fn run_by_id<E: Entity>(
        &mut self,
        head: &str,
        tail: &str,
        id: &E::Id,
    ) -> Result<Vec<PgRow>, Error> {
        let sql = format!(
            "{head} FROM {} WHERE {} = $1{tail}",
            quote_table(E::TABLE),
            quote(E::ID_COLUMN)
        );
        let mut arguments = PgArguments::default();
        id.to_value()
            .bind(&mut arguments)
            .map_err(sqlx::Error::Encode)?;
        self.run(sqlx::query_with(AssertSqlSafe(sql), arguments))
            .await
    }

    async fn run_with_fields<E: Entity>(
        &mut self,
        sql: String,
        entity: &E,
    ) -> Result<Vec<PgRow>, Error> {
        let mut arguments = PgArguments::default();
        entity.bind(&mut arguments).map_err(sqlx::Error::Encode)?;
        self.run(sqlx::query_with(AssertSqlSafe(sql), arguments))
            .await
    }

    /// The region of `E` and its consistency. An embedded collection's rows have no region.
    fn region<E: Entity>(&self) -> Option<(usize, Consistency)> {
        let core = self.session.core();
        let region = core.region_of::<E>(E::REGION).ok()?;
        Some((region, core.store.regions[region].options.consistency))
    }

    fn refuse_read_only<E: Entity>(&self) -> Result<(), Error> {
        match self.region::<E>() {
            Some((_, Consistency::ReadOnly)) => Err(Error::ReadOnly(E::REGION)),
            _ => Ok(()),
        }
    }

    fn wrote<E: Entity>(&mut self, id: &E::Id) {
        if let Some((region, Consistency::TtlOnly)) = self.region::<E>() {
            self.unwatched.push(StoreKey {
                region,
                value: id.to_value(),
            });
        }
    }
}

fn columns_and_values<E: Entity>() -> (String, String) {
    let columns: Vec<_> = E::COLUMNS.iter().map(|column| quote(column)).collect();
    let values: Vec<_> = (1..=columns.len())
        .map(|number| format!("${number}"))
        .collect();
    (columns.join(", "), values.join(", "))
}
