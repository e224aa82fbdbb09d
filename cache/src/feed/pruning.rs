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

use sqlx::postgres::PgArguments;
use sqlx::{Arguments, SqlSafeStr};

use crate::database::{Database, Purpose};
use crate::error::Error;

/// `$1` is the retention in seconds. A mark from the future is due too, or a clock that was set
/// back would stop the pruning. Of several servers that try at once, all but one skip the row.
///
/// The planner takes a table that was never analysed to have hundreds of rows. A join of the two
/// tables would look so costly that PostgreSQL would compile it each time, which takes a thousand
/// times as long as running it. So no part of the statement is a join, and all are subqueries.
const PRUNE_SQL: &str = "WITH due AS (
            SELECT FROM calb_feed
            WHERE only_row AND marked_at NOT BETWEEN now() - make_interval(secs => $1) \
                AND now() + interval '1 minute'
            LIMIT 1 FOR UPDATE SKIP LOCKED
        ), moved AS (
            UPDATE calb_feed SET pruned = mark, mark = pg_current_snapshot(), marked_at = now()
            WHERE only_row AND EXISTS (SELECT FROM due) RETURNING pruned
        )
        DELETE FROM calb_changes
        WHERE EXISTS (SELECT FROM moved) \
            AND pg_visible_in_snapshot(xid, (SELECT pruned FROM moved))";

/// Whether the database has the feed's tables.
pub(crate) async fn is_installed(database: &Database) -> Result<bool, Error> {
    let sql = "SELECT WHERE to_regclass('calb_feed') IS NOT NULL".into_sql_str();
    let arguments = PgArguments::default();
    let rows = database.read(&sql, arguments, Purpose::Upkeep).await?;
    Ok(!rows.is_empty())
}

/// Prunes, if the last mark is `retention` old.
pub(crate) async fn prune(database: &Database, retention: Duration) -> Result<(), Error> {
    let sql = PRUNE_SQL.into_sql_str();
    let mut arguments = PgArguments::default();
    arguments
        .add(retention.as_secs_f64())
        .map_err(sqlx::Error::Encode)?;
    database.read(&sql, arguments, Purpose::Upkeep).await?;
    Ok(())
}
