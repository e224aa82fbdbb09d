//! Sends statements, with a timeout, and counts them.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use calb_cache::Error;
use sqlx::postgres::{PgArguments, PgRow};
use sqlx::query::Query;
use sqlx::{PgConnection, PgPool, Postgres, SqlStr, Transaction};

/// The longest wait for one answer. Our cache waits as long.
const TIMEOUT: Duration = Duration::from_secs(30);

/// The start of the error codes with which PostgreSQL ends a session.
const SESSION_ENDED: &str = "57P";

pub(crate) type Statement = Query<'static, Postgres, PgArguments>;

pub(super) struct Database {
    pool: PgPool,
    statements: AtomicU64,
    rows: AtomicU64,
}

impl Database {
    pub(super) fn new(pool: PgPool) -> Self {
        Self {
            pool,
            statements: AtomicU64::new(0),
            rows: AtomicU64::new(0),
        }
    }

    pub(super) fn counters(&self) -> [(&'static str, u64); 2] {
        [
            ("db_statements", self.statements.load(Relaxed)),
            ("db_rows", self.rows.load(Relaxed)),
        ]
    }

    /// Runs a statement that only reads.
    ///
    /// The pool saves the round trip of testing a connection, so after a restart of the database
    /// each of its connections may fail once.
    pub(super) async fn read(
        &self,
        sql: &SqlStr,
        arguments: PgArguments,
    ) -> Result<Vec<PgRow>, Error> {
        let mut retries_left = self.pool.size();
        loop {
            let statement = sqlx::query_with(sql.clone(), arguments.clone());
            match self.run(statement).await {
                Err(error) if retries_left > 0 && has_lost_connection(&error) => retries_left -= 1,
                result => return result,
            }
        }
    }

    /// Runs a statement that is a transaction by itself.
    pub(super) async fn run(&self, statement: Statement) -> Result<Vec<PgRow>, Error> {
        let mut connection = self.pool.acquire().await?;
        self.run_on(&mut connection, statement).await
    }

    pub(super) async fn run_on(
        &self,
        connection: &mut PgConnection,
        statement: Statement,
    ) -> Result<Vec<PgRow>, Error> {
        self.statements.fetch_add(1, Relaxed);
        let rows = within_timeout(statement.fetch_all(connection)).await?;
        self.rows.fetch_add(rows.len() as u64, Relaxed);
        Ok(rows)
    }

    pub(super) async fn begin(&self) -> Result<Transaction<'static, Postgres>, Error> {
        let transaction = within_timeout(self.pool.begin()).await?;
        // One is the BEGIN. The other is the COMMIT or ROLLBACK, which is sure to follow.
        self.statements.fetch_add(2, Relaxed);
        Ok(transaction)
    }
}

pub(super) async fn within_timeout<T>(
    work: impl Future<Output = sqlx::Result<T>>,
) -> Result<T, Error> {
    match tokio::time::timeout(TIMEOUT, work).await {
        Ok(result) => Ok(result?),
        Err(_elapsed) => Err(Error::Timeout(TIMEOUT)),
    }
}

fn has_lost_connection(error: &Error) -> bool {
    let Error::Database(cause) = error else {
        return false;
    };
    match &**cause {
        sqlx::Error::Io(_) => true,
        sqlx::Error::Database(refusal) => {
            let code = refusal.code();
            code.is_some_and(|code| code.starts_with(SESSION_ENDED))
        }
        _ => false,
    }
}
