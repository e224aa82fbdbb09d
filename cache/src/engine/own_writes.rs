//! Makes a session, and the cache behind it, see the session's own writes.

use sqlx::postgres::PgRow;
use sqlx::{Postgres, Row};

use super::first_level::FirstLevel;
use crate::error::Error;
use crate::feed::Commit;
use crate::row::StoreKey;

/// PostgreSQL gives a transaction an id only when it first writes or locks a row.
const ID_IF_WRITTEN_SQL: &str = "SELECT pg_current_xact_id_if_assigned()::text::int8";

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
    let id = id_in(&rows)?;
    let result = database.within_timeout(transaction.commit()).await;

    // This follows an error too, since the commit may have happened and its answer been lost.
    if id.is_some() {
        invalidate(first_level, unwatched_writes);
        catch_up(first_level, id).await;
    }
    result
}

/// Waits until the cache no longer serves what any commit so far has replaced, and returns the
/// session's new last commit. `id` is that of the transaction that wrote, if it is known.
pub(crate) async fn catch_up(first_level: &FirstLevel, id: Option<u64>) -> Commit {
    let second_level = &first_level.second_level;
    let mut commit = Commit::unstamped();
    if let Some(feed) = &second_level.feed {
        commit = feed.catch_up_with_own_write(id).await;
        // The feed has not seen the write, which may have gone to a promoted standby.
        let position = feed.received_position();
        if position.is_some_and(|position| !commit.is_from(position.incarnation)) {
            second_level.store.invalidate_all();
            second_level.database.followed.doubted.notify_one();
        }
    }
    first_level.record_commit(commit);
    commit
}

fn id_in(rows: &[PgRow]) -> Result<Option<u64>, sqlx::Error> {
    let row = rows.first().ok_or(sqlx::Error::RowNotFound)?;
    let id: Option<i64> = row.try_get(0)?;
    Ok(id.map(i64::unsigned_abs))
}

fn invalidate(first_level: &FirstLevel, writes: &[UnwatchedWrite]) {
    let store = &first_level.second_level.store;
    for key in writes {
        if store.regions[key.region].cacheability.has_exact_keys.get() {
            store.invalidate(key);
        } else {
            // The row may also be cached under other spellings of its id.
            store.invalidate_region(key.region);
        }
    }
}
