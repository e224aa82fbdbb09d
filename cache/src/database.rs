//! The pool, with a timeout, retries after a lost connection, and a count of what is sent.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{PgPool, SqlStr};

use crate::error::Error;

/// The SQLSTATE codes that start with this mean that the server has ended the session.
const SESSION_ENDED: &str = "57P";

/// Why a statement is sent, which decides where it is counted.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    /// On behalf of a session or a peer.
    Request,
    /// Renewing entries before they expire.
    Refresh,
    /// Size estimates, pruning and sampled checks.
    Upkeep,
}

pub(crate) struct Database {
    pub(crate) pool: PgPool,
    timeout: Duration,
    pub(crate) counters: Counters,
}

/// [`Stats`](crate::Stats) explains each.
#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) statements: AtomicU64,
    pub(crate) rows: AtomicU64,
    pub(crate) refresh_statements: AtomicU64,
    pub(crate) upkeep_statements: AtomicU64,
    /// Reads that are running or waiting for a connection.
    pub(crate) queue: AtomicU64,
}

/// Counts one read as queued until it is dropped, so that a cancelled read is taken off too.
struct QueueGuard<'a>(&'a AtomicU64);

impl<'a> QueueGuard<'a> {
    fn enter(queue: &'a AtomicU64) -> Self {
        queue.fetch_add(1, Relaxed);
        Self(queue)
    }
}

impl Drop for QueueGuard<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Database {
    pub(crate) fn new(pool: PgPool, timeout: Duration) -> Self {
        Self {
            pool,
            timeout,
            counters: Counters::default(),
        }
    }

    /// Counts one statement that returned so many `rows`.
    pub(crate) fn count(&self, purpose: Purpose, rows: usize) {
        let counters = &self.counters;
        match purpose {
            Purpose::Request => {
                counters.statements.fetch_add(1, Relaxed);
                counters.rows.fetch_add(rows as u64, Relaxed);
            }
            Purpose::Refresh => {
                counters.refresh_statements.fetch_add(1, Relaxed);
                self.count(Purpose::Request, rows);
            }
            Purpose::Upkeep => {
                counters.upkeep_statements.fetch_add(1, Relaxed);
            }
        }
    }

    /// Runs a statement, which must be safe to run twice.
    pub(crate) async fn read(
        &self,
        sql: &SqlStr,
        arguments: PgArguments,
        purpose: Purpose,
    ) -> Result<Vec<PgRow>, Error> {
        let _queued = QueueGuard::enter(&self.counters.queue);
        let send = || sqlx::query_with(sql.clone(), arguments.clone()).fetch_all(&self.pool);
        let rows = self.with_retries(send).await?;
        self.count(purpose, rows.len());
        Ok(rows)
    }

    /// Runs `attempt` until it ends in anything but a lost connection, all within one timeout.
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
                    Err(error) if retries_left > 0 && is_lost_connection(&error) => {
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

fn is_lost_connection(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Io(_) => true,
        sqlx::Error::Database(error) => {
            let code = error.code();
            code.is_some_and(|code| code.starts_with(SESSION_ENDED))
        }
        _ => false,
    }
}
