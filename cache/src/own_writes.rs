//! Makes a session, and the cache behind it, see the session's own writes.

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Postgres, Row, SqlSafeStr};

use crate::commit::Commit;
use crate::database::Purpose;
use crate::error::Error;
use crate::first_level::FirstLevel;
use crate::key::StoreKey;

/// PostgreSQL gives a transaction an id only when it first writes or locks a row.
const ID_IF_WRITTEN_SQL: &str = "SELECT pg_current_xact_id_if_assigned()::text::int8";
/// This takes an id and commits. Whoever sees that commit sees all those before it too.
const NEW_ID_SQL: &str = "SELECT pg_current_xact_id()::text::int8";

/// An entity of a `ttl_only` region that was written. No trigger reports it.
pub(crate) type UnwatchedWrite = StoreKey;

/// Commits `transaction`, and waits until the cache no longer serves what it replaced.
pub(crate) async fn commit(
    first_level: &FirstLevel,
    mut transaction: sqlx::Transaction<'_, Postgres>,
    unwatched_writes: &[UnwatchedWrite],
) -> Result<(), Error> {
    let database = &first_level.second_level.database;
    let ask_for_id = sqlx::query(ID_IF_WRITTEN_SQL);
    let rows = database.run_in(&mut transaction, ask_for_id).await?;
    let commit = commit_in(&rows)?;
    let result = database.within_timeout(transaction.commit()).await;

    // This follows an error too, since the commit may have happened and its answer been lost.
    if let Some(commit) = commit {
        invalidate(first_level, unwatched_writes);
        follow(first_level, commit).await;
    }
    result
}

/// Waits until the cache no longer serves what any commit so far has replaced.
pub(crate) async fn catch_up(first_level: &FirstLevel) -> Result<(), Error> {
    let database = &first_level.second_level.database;
    let sql = NEW_ID_SQL.into_sql_str();
    let arguments = PgArguments::default();
    let rows = database.read(&sql, arguments, Purpose::Request).await?;
    if let Some(commit) = commit_in(&rows)? {
        follow(first_level, commit).await;
    }
    Ok(())
}

fn commit_in(rows: &[PgRow]) -> Result<Option<Commit>, sqlx::Error> {
    let row = rows.first().ok_or(sqlx::Error::RowNotFound)?;
    let id: Option<i64> = row.try_get(0)?;
    Ok(id.map(|id| Commit(id.unsigned_abs())))
}

fn invalidate(first_level: &FirstLevel, writes: &[UnwatchedWrite]) {
    let store = &first_level.second_level.store;
    for key in writes {
        if store.regions[key.region].fitness.has_exact_keys.get() {
            store.invalidate(key);
        } else {
            // The row may also be cached under other spellings of its id.
            store.invalidate_region(key.region);
        }
    }
}

async fn follow(first_level: &FirstLevel, commit: Commit) {
    if let Some(feed) = &first_level.second_level.feed {
        feed.catch_up_with_own_write().await;
    }
    first_level.record_commit(commit);
}
