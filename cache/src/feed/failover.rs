//! Notices when new connections lead to another database than the one that the feed follows.
//!
//! After a failover the old primary may stay up, read-only. Polls of it then succeed for ever, and
//! find nothing. Only a new connection shows where the application's address leads now. So we make
//! one now and then, and at once when a load has met another database.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use sqlx::{AssertSqlSafe, Connection, Row};
use tokio::time::{sleep, timeout};

use crate::db::{Database, ORIGIN, Purpose};
use crate::error::Error;

/// A connection costs the database as much as a hundred quiet polls.
const INTERVAL: Duration = Duration::from_secs(9);
/// Loads cannot cause connections more often than this.
const PAUSE: Duration = Duration::from_secs(1);

pub(crate) async fn watch_for_failover(database: &Database) {
    loop {
        let _ = timeout(INTERVAL, database.followed.doubted.notified()).await;
        // If the database is down, the feed says so. If it is only full, the feed must stay.
        if let Err(error) = compare_with_new_connection(database).await {
            tracing::debug!(%error, "a new connection failed");
        }
        sleep(PAUSE).await;
    }
}

async fn compare_with_new_connection(database: &Database) -> Result<(), Error> {
    let asking = async {
        let mut connection = database.connect_anew().await?;
        let ask = sqlx::raw_sql(AssertSqlSafe(format!("SELECT {ORIGIN}")));
        let origin: String = ask.fetch_one(&mut connection).await?.try_get(0)?;
        connection.close().await?;
        Ok(origin)
    };
    let origin = database.within_timeout(asking).await?;
    database.count(Purpose::Upkeep, 0);

    let followed = &database.followed;
    if followed.origin.lock().as_ref() != Some(&origin) {
        tracing::warn!("new connections lead to another database; the change feed moves there");
        followed.has_moved.store(true, SeqCst);
    }
    Ok(())
}
