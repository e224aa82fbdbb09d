//! Deletes the changes that all servers have had time to read.
//!
//! The one row of `calb_feed` holds two snapshots. `mark` was taken at the last pruning, at the
//! time `marked_at`. Once it is as old as the retention, every change that it sees has been visible
//! for at least that long. So those are deleted, `mark` becomes `pruned`, and a new mark is taken.
//!
//! Going by a snapshot, and not by when a row was written, keeps the rows of a transaction that ran
//! for long and has only just committed. It also lets a server tell whether it has lost anything:
//! it has not if its own last snapshot covers `pruned`.

use std::time::Duration;

use sqlx::PgConnection;

use super::snapshot::Snapshot;
use crate::db::{Database, Purpose};
use crate::error::Error;
use crate::figure::Counter;

/// A standby cannot delete. It gets the pruning of the primary's servers with the replay.
const MAY_PRUNE_SQL: &str =
    "SELECT to_regclass('calb_feed') IS NOT NULL AND NOT pg_is_in_recovery(),
    coalesce(row_security_active(to_regclass('calb_changes')), false),
    set_config('enable_seqscan', 'off', true), set_config('row_security', 'on', true)";

/// A crash or a failover empties the feed's tables if they are unlogged.
const HAS_ROW_SQL: &str = "SELECT EXISTS (TABLE calb_feed)";
const RESTORE_ROW_SQL: &str = "INSERT INTO calb_feed DEFAULT VALUES ON CONFLICT DO NOTHING";

/// `$1` is the retention in seconds. A mark from the future is due too, or a clock that was set
/// back would stop the pruning. Of several servers that try at once, all but one skip the row.
const MOVE_MARK_SQL: &str = "
    UPDATE calb_feed SET pruned = mark, mark = pg_current_snapshot(), marked_at = now()
    WHERE only_row AND EXISTS (
        SELECT FROM calb_feed
        WHERE marked_at NOT BETWEEN now() - make_interval(secs => $1) AND now() + interval '1 minute'
        FOR UPDATE SKIP LOCKED)
    RETURNING pruned::text";

/// By the index, this touches no row of a transaction that is still open, however many it has.
const DELETE_SQL: &str =
    "DELETE FROM calb_changes WHERE xid >= $1::text::xid8 AND xid < $2::text::xid8";

/// For a role that does not own the feed. Its policy lets only what is pruned be deleted. A condition
/// on a column would spare the rows that are hidden from us.
const DELETE_BY_POLICY_SQL: &str =
    "DELETE FROM calb_changes WHERE row_security_active('calb_changes')";

/// Prunes, if the database has a feed and its last mark is `retention` old.
pub(crate) async fn prune(database: &Database, retention: Duration) -> Result<(), Error> {
    let attempt = || async {
        let mut transaction = database.begin_own_work().await?;
        let further_statements = &database.counters.all_statements;
        prune_if_due(&mut transaction, retention, further_statements).await?;
        transaction.commit().await
    };
    database.with_retries(attempt).await?;
    database.count(Purpose::Upkeep, 0);
    Ok(())
}

/// Counts the statements after its first in `further_statements`.
async fn prune_if_due(
    connection: &mut PgConnection,
    retention: Duration,
    further_statements: &Counter,
) -> Result<(), sqlx::Error> {
    let ask = sqlx::query_as(MAY_PRUNE_SQL).persistent(false);
    let (may_prune, is_under_policy): (bool, bool) = ask.fetch_one(&mut *connection).await?;
    if !may_prune {
        return Ok(());
    }
    // One asks for the row, and the next restores it or moves its mark.
    further_statements.add(2);
    let ask = sqlx::query_scalar(HAS_ROW_SQL).persistent(false);
    let has_row: bool = ask.fetch_one(&mut *connection).await?;
    if !has_row {
        sqlx::raw_sql(RESTORE_ROW_SQL).execute(connection).await?;
        return Ok(());
    }

    let move_mark = sqlx::query_scalar(MOVE_MARK_SQL)
        .bind(retention.as_secs_f64())
        .persistent(false);
    let pruned: Option<String> = move_mark.fetch_optional(&mut *connection).await?;
    let Some(pruned) = pruned.as_deref().and_then(Snapshot::parse) else {
        return Ok(());
    };
    if is_under_policy {
        further_statements.add(1);
        sqlx::raw_sql(DELETE_BY_POLICY_SQL)
            .execute(connection)
            .await?;
        return Ok(());
    }
    for ended in pruned.ended_since(&Snapshot::BEFORE_ALL) {
        further_statements.add(1);
        let delete = sqlx::query(DELETE_SQL)
            .bind(ended.start.to_string())
            .bind(ended.end.to_string())
            .persistent(false);
        delete.execute(&mut *connection).await?;
    }
    Ok(())
}
