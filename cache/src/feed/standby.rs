//! Which transactions have ended on a hot standby.
//!
//! A standby's `pg_snapshot` has the right `xmin` and `xmax`, but lists nothing as in progress. So
//! we ask for the status of each transaction between the two, unless an earlier poll saw it end.
//! One that ends between the snapshot and that question counts as ended. That is safe, because its
//! changes are read after the question.

use sqlx::PgConnection;

use super::snapshot::Snapshot;

/// One statement asks about this many new transactions at most. A server that starts while a long
/// transaction is open on the primary may have millions to ask about.
const MAX_NEW_PER_STATEMENT: u64 = 200_000;

const IN_PROGRESS_SQL: &str = "SELECT xid
    FROM (SELECT unnest($1::int8[]) UNION ALL SELECT generate_series($2::int8, $3::int8 - 1))
        asked (xid)
    WHERE pg_xact_status(xid::text::xid8) = 'in progress' ORDER BY xid";

/// A step towards the snapshot that a standby has given as `xmin` and `xmax`. It is that snapshot
/// if it has the same `xmax`. Otherwise it must be passed as `known` to another call.
pub(super) async fn advance(
    connection: &mut PgConnection,
    known: &Snapshot,
    xmin: u64,
    xmax: u64,
) -> Result<Snapshot, sqlx::Error> {
    let still_open = known.in_progress.iter().filter(|&&xid| xid < xmax);
    let still_open: Vec<_> = still_open.map(|xid| xid.cast_signed()).collect();
    let first_new = known.xmax.max(xmin);
    let reached = xmax.min(first_new + MAX_NEW_PER_STATEMENT);

    let statement = sqlx::query_scalar(IN_PROGRESS_SQL)
        .bind(still_open)
        .bind(first_new.cast_signed())
        .bind(reached.cast_signed());
    let in_progress: Vec<i64> = statement.persistent(false).fetch_all(connection).await?;
    Ok(Snapshot {
        xmax: reached,
        in_progress: in_progress.into_iter().map(i64::cast_unsigned).collect(),
    })
}
