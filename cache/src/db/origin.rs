//! Makes sure that what is stored comes from the tables which the feed follows.
//!
//! One pool can lead to two databases at once. After a failover, its old connections still reach
//! the old primary, and its new ones reach the promoted standby. A row from the one must not be
//! stored under the feed of the other, since no change would ever remove it. The same goes for the
//! rows of a partition that is attached and detached between two polls, which leaves no trace in
//! the catalog.
//!
//! So each statement whose result may be stored checks both, and fails if either is not as the feed
//! last saw it. The check is in an `OFFSET`, which is worked out once, even if there are no rows,
//! and costs no round trip.

use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;
use sqlx::postgres::PgArguments;
use sqlx::postgres::types::Oid;
use sqlx::{Arguments, SqlStr};
use tokio::sync::Notify;

use super::sql::shared_sql;

/// A text that differs between any two databases which are up at the same time.
pub(crate) const ORIGIN: &str =
    "encode(timestamptz_send(pg_postmaster_start_time()) || namesend(current_database()), 'hex')";

/// The check fails by reading one of these as a number, so they show in the database's log.
const OTHER_DATABASE: &str = "calb repeats this read, since its feed follows another database";
const OTHER_PARTITIONS: &str = "calb repeats this read, since a table has other partitions now";

/// The database that the feed follows.
#[derive(Default)]
pub(crate) struct Followed {
    /// Its [`ORIGIN`]. There is none without a feed.
    pub(crate) origin: Mutex<Option<String>>,
    /// Told when there is reason to think that new connections lead elsewhere.
    pub(crate) doubted: Notify,
    /// Set when they do, so that the feed connects again.
    pub(crate) has_moved: AtomicBool,
}

/// The tables that a region reads and that have partitions or heirs, as the feed last saw them.
#[derive(Clone, Default)]
pub(crate) struct Partitioning {
    pub(crate) parents: Vec<Oid>,
    /// How many children they have together. A child that goes leaves a trace, so only one that
    /// comes must show here.
    pub(crate) children: i64,
}

/// Why a checked statement has failed.
#[derive(PartialEq, Eq)]
pub(crate) enum Mismatch {
    Database,
    Partitions,
}

impl Mismatch {
    pub(crate) fn behind(error: &sqlx::Error) -> Option<Self> {
        let message = error.as_database_error()?.message();
        if message.contains(OTHER_DATABASE) {
            return Some(Self::Database);
        }
        message
            .contains(OTHER_PARTITIONS)
            .then_some(Self::Partitions)
    }
}

/// Returns `sql` with the check, and adds what that expects to `arguments`.
pub(crate) fn with_check(
    sql: &SqlStr,
    arguments: &mut PgArguments,
    origin: String,
    partitioning: &Partitioning,
) -> Result<SqlStr, sqlx::Error> {
    arguments.add(origin).map_err(sqlx::Error::Encode)?;
    let origin = arguments.len();
    let mut cases = format!("WHEN {ORIGIN} <> ${origin} THEN '{OTHER_DATABASE}'");

    let Partitioning { parents, children } = partitioning;
    if !parents.is_empty() {
        arguments.add(parents).map_err(sqlx::Error::Encode)?;
        arguments.add(children).map_err(sqlx::Error::Encode)?;
        let parents = origin + 1;
        let children = origin + 2;
        cases += &format!(
            " WHEN (SELECT count(*) FROM pg_inherits WHERE inhparent = ANY(${parents}))
                <> ${children} THEN '{OTHER_PARTITIONS}'"
        );
    }

    // The line break ends any comment that `sql` ends with.
    let sql = sql.as_str();
    Ok(shared_sql(format!(
        "SELECT * FROM ({sql}\n) found OFFSET (CASE {cases} ELSE '0' END)::int8"
    )))
}
