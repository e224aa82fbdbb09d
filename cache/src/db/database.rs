//! The pool, with a timeout, retries after a lost connection, and a count of what is sent.
//!
//! # Poolers
//!
//! A pooler in transaction mode, such as PgBouncer, may give each transaction to another of its
//! connections. So we change settings only within a transaction. Prepared statements belong to a
//! connection too, and one of ours could meet another client's under the same name. Behind a
//! pooler, statements therefore have no names. sqlx sends such a statement in two steps, and a
//! transaction around them keeps both on one connection.

use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::{PgArguments, PgConnectOptions, PgRow};
use sqlx::query::Query;
use sqlx::{Connection, PgConnection, PgPool, Postgres, Row, SqlStr, Transaction};

use super::origin::{Followed, Mismatch, Partitioning, with_check};
use super::pool_hooks::PoolHooks;
use crate::error::Error;
use crate::figure::Counter;

/// The SQLSTATE codes that start with this mean that the server has ended the session.
const SESSION_ENDED: &str = "57P";
/// A statement has lost to a concurrent transaction, or on a standby to the replay.
const SERIALIZATION_FAILURE: &str = "40001";

/// Begins a transaction for work that the application has not asked for.
///
/// If the database's default is serializable, what we read could otherwise make the application's
/// transactions fail. Compiling one of our statements would take far longer than running it.
pub(crate) const BEGIN_OWN_WORK: &str = "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL jit = off";
/// Those two, and the `COMMIT`.
const STATEMENTS_AROUND_OWN_WORK: u64 = 3;

/// sqlx gives these settings when it connects. A pooler has connected before us, so it can only
/// apply them afterwards, and the server then names another source for them.
const IS_BEHIND_POOLER: &str = "SELECT count(*) = 0 FROM pg_settings
    WHERE name IN ('DateStyle', 'TimeZone', 'client_encoding') AND source = 'client'";

/// Why a statement is sent, which decides where it is counted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    /// On behalf of a session or a peer.
    Request,
    /// Renewing entries before they expire.
    Refresh,
    /// Loading what an earlier process of this server had. It is counted as upkeep.
    WarmStart,
    /// Size estimates, pruning, sampled checks and reading the catalog.
    Upkeep,
}

pub(crate) struct Database {
    pub(crate) pool: PgPool,
    timeout: Duration,
    pub(crate) is_behind_pooler: bool,
    pub(crate) counters: Counters,
    pub(crate) followed: Followed,
    /// There are none if no region's verdict turns on them.
    pub(crate) pool_hooks: Option<PoolHooks>,
}

/// How the statements of one read are sent.
#[derive(Clone, Copy)]
pub(crate) struct Reader<'a> {
    pub(crate) database: &'a Database,
    pub(crate) purpose: Purpose,
    /// Whether the statements may stay prepared on their connections.
    pub(crate) stays_prepared: bool,
    /// With this, each statement makes the check of `origin.rs`.
    pub(crate) expected: Option<&'a Partitioning>,
}

/// [`Stats`](crate::Stats) explains each.
#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) statements: Counter,
    /// The feed's connection has it too.
    pub(crate) all_statements: Arc<Counter>,
    pub(crate) rows: Counter,
    pub(crate) refresh_statements: Counter,
    pub(crate) upkeep_statements: Counter,
    /// Reads that are running or waiting for a connection.
    pub(crate) queue: Counter,
}

/// Counts one read as queued until it is dropped, so that a cancelled read is taken off too.
struct QueueGuard<'a>(&'a Counter);

impl<'a> QueueGuard<'a> {
    fn enter(queue: &'a Counter) -> Self {
        queue.add(1);
        Self(queue)
    }
}

impl Drop for QueueGuard<'_> {
    fn drop(&mut self) {
        self.0.subtract(1);
    }
}

impl Database {
    /// Finds out whether `pool` leads to a pooler.
    pub(crate) async fn connect(pool: PgPool, timeout: Duration) -> Result<Self, Error> {
        let mut database = Self {
            pool,
            timeout,
            is_behind_pooler: true,
            counters: Counters::default(),
            followed: Followed::default(),
            pool_hooks: None,
        };
        let ask = || sqlx::raw_sql(IS_BEHIND_POOLER).fetch_one(&database.pool);
        let answer = database.with_retries(ask).await?;
        database.is_behind_pooler = answer.try_get(0)?;
        Ok(database)
    }

    pub(crate) async fn probe_pool_hooks(&mut self) -> Result<(), Error> {
        let pool = self.pool_of_one();
        let pool_hooks = self.within_timeout(PoolHooks::probe(&pool)).await?;
        pool.close().await;
        self.pool_hooks = Some(pool_hooks);
        Ok(())
    }

    /// Whether the pool is known to set a connection's role anew for each use.
    pub(crate) fn sets_roles(&self) -> bool {
        self.pool_hooks
            .as_ref()
            .is_some_and(|pool_hooks| pool_hooks.sets_roles)
    }

    /// A connection like the pool's, but new. So it leads to wherever the pool's address does now.
    pub(crate) async fn connect_anew(&self) -> Result<PgConnection, sqlx::Error> {
        if self.pool.is_closed() {
            return Err(sqlx::Error::PoolClosed);
        }
        Ok(self.pool_of_one().acquire().await?.detach())
    }

    /// A pool with the same settings and hooks.
    fn pool_of_one(&self) -> PgPool {
        let options = self.pool.options().clone();
        let options = options.min_connections(0).max_connections(1);
        options.connect_lazy_with(PgConnectOptions::clone(&self.pool.connect_options()))
    }

    /// Counts one statement that returned so many `rows`.
    pub(crate) fn count(&self, purpose: Purpose, rows: usize) {
        let counters = &self.counters;
        counters.all_statements.add(1);
        if matches!(purpose, Purpose::WarmStart | Purpose::Upkeep) {
            return counters.upkeep_statements.add(1);
        }
        counters.statements.add(1);
        counters.rows.add(rows as u64);
        if purpose == Purpose::Refresh {
            counters.refresh_statements.add(1);
        }
    }

    /// Runs a statement, which must be safe to run twice.
    pub(crate) fn read(
        &self,
        sql: &SqlStr,
        arguments: PgArguments,
        purpose: Purpose,
    ) -> impl Future<Output = Result<Vec<PgRow>, Error>> + Send {
        let reader = Reader {
            database: self,
            purpose,
            stays_prepared: true,
            expected: None,
        };
        reader.read(sql, arguments)
    }

    /// Runs a session's `statement` in the transaction that `connection` is in.
    pub(crate) async fn run_in(
        &self,
        connection: &mut PgConnection,
        mut statement: Query<'_, Postgres, PgArguments>,
    ) -> Result<Vec<PgRow>, Error> {
        if self.is_behind_pooler {
            statement = statement.persistent(false);
        }
        let result = self.within_timeout(statement.fetch_all(connection)).await;
        self.count(Purpose::Request, result.as_ref().map_or(0, Vec::len));
        result
    }

    /// Sends one statement by `send`, and never a second time, since it may write.
    pub(crate) async fn run_once<T>(
        &self,
        send: impl AsyncFnOnce(&mut PgConnection) -> Result<T, sqlx::Error>,
    ) -> Result<T, Error> {
        let _queued = QueueGuard::enter(&self.counters.queue);
        self.within_timeout(async {
            let mut connection = self.pool.acquire().await?;
            if !self.is_behind_pooler {
                return send(&mut connection).await;
            }
            // One is the BEGIN, and the other the COMMIT.
            self.counters.all_statements.add(2);
            let mut transaction = connection.begin().await?;
            let outcome = send(&mut transaction).await?;
            transaction.commit().await?;
            Ok(outcome)
        })
        .await
    }

    pub(crate) async fn begin_own_work(
        &self,
    ) -> Result<Transaction<'static, Postgres>, sqlx::Error> {
        self.counters.all_statements.add(STATEMENTS_AROUND_OWN_WORK);
        self.pool.begin_with(BEGIN_OWN_WORK).await
    }

    /// Runs `attempt` until it ends in anything but a lost connection, one to another database, or a
    /// serialization failure, all within one timeout.
    ///
    /// After a restart of the database, every pooled connection is dead, and each attempt discards
    /// one. So as many retries as the pool has connections are enough to reach a new one.
    pub(crate) async fn with_retries<T, F>(&self, attempt: impl Fn() -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, sqlx::Error>>,
    {
        self.within_timeout(async {
            let mut retries_left = self.pool.size();
            loop {
                match attempt().await {
                    Err(error) if retries_left > 0 && is_worth_retrying(&error) => {
                        retries_left -= 1;
                    }
                    result => return result,
                }
            }
        })
        .await
    }

    pub(crate) async fn within_timeout<T>(
        &self,
        work: impl Future<Output = Result<T, sqlx::Error>>,
    ) -> Result<T, Error> {
        match tokio::time::timeout(self.timeout, work).await {
            Ok(result) => Ok(result?),
            Err(_elapsed) => Err(Error::Timeout(self.timeout)),
        }
    }
}

impl Reader<'_> {
    /// Runs a statement, which must be safe to run twice.
    pub(crate) async fn read(
        self,
        sql: &SqlStr,
        arguments: PgArguments,
    ) -> Result<Vec<PgRow>, Error> {
        let database = self.database;
        let _queued = QueueGuard::enter(&database.counters.queue);
        let send = || self.send(sql, &arguments);
        let rows = database.with_retries(send).await?;
        database.count(self.purpose, rows.len());
        Ok(rows)
    }

    async fn send(self, sql: &SqlStr, arguments: &PgArguments) -> Result<Vec<PgRow>, sqlx::Error> {
        let database = self.database;
        // Boxed, since this future would double the size of every load's task.
        let mut connection = Box::pin(database.pool.acquire()).await?;

        let mut sql = sql.clone();
        let mut arguments = arguments.clone();
        if let Some(partitioning) = self.expected
            && let Some(origin) = database.followed.origin.lock().clone()
        {
            sql = with_check(&sql, &mut arguments, origin, partitioning)?;
        }
        // Upkeep has many statements that run once, which would push out the application's.
        let stays_prepared =
            self.stays_prepared && self.purpose != Purpose::Upkeep && !database.is_behind_pooler;
        let statement = sqlx::query_with(sql, arguments).persistent(stays_prepared);
        let result = self.send_on(&mut connection, statement).await;

        // Either this connection or the feed's is from before a failover. Both give way to new ones.
        if result.as_ref().err().and_then(Mismatch::behind) == Some(Mismatch::Database) {
            connection.close_on_drop();
            database.followed.doubted.notify_one();
        }
        result
    }

    async fn send_on(
        self,
        connection: &mut PgConnection,
        statement: Query<'_, Postgres, PgArguments>,
    ) -> Result<Vec<PgRow>, sqlx::Error> {
        if self.purpose == Purpose::Request && !self.database.is_behind_pooler {
            return statement.fetch_all(connection).await;
        }

        // Boxed, so that this larger future does not add to the task of every usual load.
        Box::pin(async {
            let all_statements = &self.database.counters.all_statements;
            let mut transaction = match self.purpose {
                Purpose::Request => {
                    // One is the BEGIN, and the other the COMMIT.
                    all_statements.add(2);
                    connection.begin().await?
                }
                Purpose::Refresh | Purpose::WarmStart | Purpose::Upkeep => {
                    all_statements.add(STATEMENTS_AROUND_OWN_WORK);
                    connection.begin_with(BEGIN_OWN_WORK).await?
                }
            };
            let rows = statement.fetch_all(&mut *transaction).await?;
            transaction.commit().await?;
            Ok(rows)
        })
        .await
    }
}

fn is_worth_retrying(error: &sqlx::Error) -> bool {
    if Mismatch::behind(error) == Some(Mismatch::Database) {
        return true;
    }
    match error {
        sqlx::Error::Io(_) => true,
        sqlx::Error::Database(error) => {
            let code = error.code();
            code.is_some_and(|code| {
                code.starts_with(SESSION_ENDED) || code == SERIALIZATION_FAILURE
            })
        }
        _ => false,
    }
}
