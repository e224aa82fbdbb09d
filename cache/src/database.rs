//! The pool, with a count of what is sent through it.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{PgPool, SqlStr};

use crate::Error;

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    /// On behalf of a session.
    Request,
    /// Renewing entries before they expire.
    Refresh,
    /// Size estimates, pruning and sampled checks.
    Upkeep,
}

pub(crate) struct Database {
    pub(crate) pool: PgPool,
    pub(crate) timeout: Duration,
    pub(crate) statements: AtomicU64,
    pub(crate) rows: AtomicU64,
    pub(crate) refresh_statements: AtomicU64,
    pub(crate) upkeep_statements: AtomicU64,
    /// Reads that are running or waiting for a connection.
    pub(crate) queue: AtomicU64,
}

struct Queued<'a>(&'a AtomicU64);

impl Drop for Queued<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Relaxed);
    }
}

impl Database {
    pub(crate) fn new(pool: PgPool, timeout: Duration) -> Self {
        Self {
            pool,
            timeout,
            statements: 0.into(),
            rows: 0.into(),
            refresh_statements: 0.into(),
            upkeep_statements: 0.into(),
            queue: 0.into(),
        }
    }

    pub(crate) fn count(&self, purpose: Purpose, rows: usize) {
        match purpose {
            Purpose::Request => {
                self.statements.fetch_add(1, Relaxed);
                self.rows.fetch_add(rows as u64, Relaxed);
            }
            Purpose::Refresh => {
                self.refresh_statements.fetch_add(1, Relaxed);
                self.count(Purpose::Request, rows);
            }
            Purpose::Upkeep => drop(self.upkeep_statements.fetch_add(1, Relaxed)),
        }
    }

    /// Runs a statement that may safely run twice.
    pub(crate) async fn read(
        &self,
        sql: &SqlStr,
        arguments: PgArguments,
        purpose: Purpose,
    ) -> Result<Vec<PgRow>, Error> {
        self.queue.fetch_add(1, Relaxed);
        let _queued = Queued(&self.queue);
        let rows =
            self.attempt(|| sqlx::query_with(sql.clone(), arguments.clone()).fetch_all(&self.pool));
        let rows = rows.await?;
        self.count(purpose, rows.len());
        Ok(rows)
    }

    /// After a database restart every pooled connection is dead, and each attempt discards one.
    pub(crate) async fn attempt<T, F>(&self, start: impl Fn() -> F) -> Result<T, Error>
    where
        F: Future<Output = Result<T, sqlx::Error>>,
    {
        self.within_timeout(async {
            let mut retries_left = self.pool.size();
            loop {
                match start().await {
                    Err(error) if retries_left > 0 && is_lost_connection(&error) => {
                        retries_left -= 1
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
        Ok(tokio::time::timeout(self.timeout, work)
            .await
            .map_err(|_| Error::Timeout(self.timeout))??)
    }
}

fn is_lost_connection(error: &sqlx::Error) -> bool {
    match error {
        sqlx::Error::Io(_) => true,
        // Class 57P is the server ending the session.
        sqlx::Error::Database(error) => error.code().is_some_and(|code| code.starts_with("57P")),
        _ => false,
    }
}

pub(crate) fn quote(identifier: &str) -> String {
    format!("\"{}\"", identifier.replace('"', "\"\""))
}

pub(crate) fn quote_table(table: &str) -> String {
    table.split('.').map(quote).collect::<Vec<_>>().join(".")
}
