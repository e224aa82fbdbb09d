//! What the requests of a server share, and their writes.

use std::sync::Arc;

use calb_cache::Error;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{PgPool, Postgres, Row};

use super::changes::{NewRow, Trade};
use super::database::{Database, Statement, within_timeout};
use super::key::Key;
use super::loads::read;
use super::redis::Redis;
use super::statements::SQL;
use crate::entities::{CookieKey, Item};

pub(crate) struct Rival {
    pub(super) database: Database,
    pub(super) redis: Option<&'static Redis>,
    /// It is read once, as applications read their secrets. So a server must be restarted after
    /// `calb seed`.
    pub(super) cookie_key: Option<Arc<CookieKey>>,
}

impl Rival {
    /// A process has one, and keeps it until it ends.
    pub(crate) async fn start(
        db_pool: PgPool,
        redis: Option<&'static Redis>,
    ) -> Result<&'static Self, Error> {
        let database = Database::new(db_pool);
        let rows = database.read(&SQL.cookie_key, PgArguments::default());
        let cookie_key = rows.await?.first().map(read).transpose()?;
        Ok(Box::leak(Box::new(Self {
            database,
            redis,
            cookie_key: cookie_key.map(Arc::new),
        })))
    }

    /// The totals so far, each with its name.
    pub(crate) fn counters(&self) -> Vec<(&'static str, u64)> {
        let mut counters = Vec::from(self.database.counters());
        if let Some(redis) = self.redis {
            counters.extend(redis.counters());
        }
        counters
    }

    /// Runs a `statement` that returns the id of the row which it has inserted, if any. It needs no
    /// BEGIN or COMMIT.
    pub(crate) async fn insert(
        &'static self,
        statement: Statement,
        new_row: NewRow,
    ) -> Result<Option<i32>, Error> {
        uncancelled(async move {
            let rows = self.database.run(statement).await?;
            let Some(row) = rows.first() else {
                return Ok(None);
            };
            let id = row.try_get(0)?;
            self.invalidate(new_row.stale_keys(id)).await;
            Ok(Some(id))
        })
        .await
    }

    pub(crate) async fn begin(&'static self) -> Result<Transaction, Error> {
        Ok(Transaction {
            rival: self,
            inner: self.database.begin().await?,
            locked: None,
        })
    }

    async fn invalidate(&self, keys: Vec<Key>) {
        if let Some(redis) = self.redis {
            redis.invalidate(&keys).await;
        }
    }
}

/// A bid or a purchase. It is rolled back if it is dropped.
pub(crate) struct Transaction {
    rival: &'static Rival,
    inner: sqlx::Transaction<'static, Postgres>,
    /// The id and the category of the locked item.
    locked: Option<(i32, i32)>,
}

impl Transaction {
    pub(crate) async fn run(&mut self, statement: Statement) -> Result<Vec<PgRow>, Error> {
        let database = &self.rival.database;
        database.run_on(&mut self.inner, statement).await
    }

    pub(crate) async fn lock_item(&mut self, id: i32) -> Result<Option<Item>, Error> {
        let statement = sqlx::query(SQL.lock_item.clone()).bind(id);
        let rows = self.run(statement).await?;
        let Some(row) = rows.first() else {
            return Ok(None);
        };
        let category = row.try_get(row.len() - 1)?;
        self.locked = Some((id, category));
        Ok(Some(read(row)?))
    }

    pub(crate) async fn is_archived(&mut self, id: i32) -> Result<bool, Error> {
        let statement = sqlx::query("SELECT FROM old_items WHERE id = $1").bind(id);
        let rows = self.run(statement).await?;
        Ok(!rows.is_empty())
    }

    pub(crate) async fn commit(self, trade: Trade) -> Result<(), Error> {
        uncancelled(async move {
            // A commit that reports an error may still have happened.
            let result = within_timeout(self.inner.commit()).await;
            if let Some((item, category)) = self.locked {
                self.rival
                    .invalidate(trade.stale_keys(item, category))
                    .await;
            }
            result
        })
        .await
    }
}

/// Runs a `write` in a task of its own. A request is cancelled when its client leaves, and that
/// must not happen between a commit and its invalidation.
async fn uncancelled<T: Send + 'static>(
    write: impl Future<Output = Result<T, Error>> + Send + 'static,
) -> Result<T, Error> {
    let task = tokio::spawn(write);
    task.await.unwrap_or(Err(Error::Interrupted))
}
