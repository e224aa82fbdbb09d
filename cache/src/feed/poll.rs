//! The feed's own connection, and the statement of one poll.

use std::time::Duration;

use sqlx::postgres::PgRow;
use sqlx::{PgConnection, Row};
use tokio::time::timeout;
use xxhash_rust::xxh3::xxh3_64;

use super::progress::Position;
use super::snapshot::Snapshot;
use super::triggers::trigger_names;
use crate::database::{Database, Purpose};
use crate::error::Error;
use crate::region::Watch;
use crate::sql::quote_table;

/// A poll returns at most one tag more than this, so that a bulk change cannot make it slow. The
/// follower then drops whole regions instead.
pub(super) const MAX_TAGS: usize = 10_000;
/// A connection that stays silent for this long is given up. TCP alone could take many minutes.
const SILENCE_LIMIT: Duration = Duration::from_secs(3);

/// Returns the database's incarnation, or NULL if it has no feed, and whether it is a standby. It
/// also prepares the session.
///
/// The incarnation includes when the statistics were reset, because crash recovery does that and
/// leaves the postmaster running. Sequential scans are turned off, because a plan that was made
/// while the feed was empty would go on scanning it as it grows.
const CONNECT_SQL: &str =
    "SELECT to_regclass('calb_changes')::oid || concat_ws(' ', '', current_database(),
                    extract(epoch FROM pg_postmaster_start_time()), \
                    extract(epoch FROM stats_reset)),
                pg_is_in_recovery(),
                set_config('enable_seqscan', 'off', false), set_config('jit', 'off', false),
                set_config('plan_cache_mode', 'force_generic_plan', false)
            FROM pg_stat_bgwriter";

/// Reads no table, so it costs the database little more than `SELECT 1`.
const SNAPSHOT_SQL: &str = "SELECT pg_current_snapshot()::text";

/// The statement of a poll that selects `$tags` of the new changes. As one statement, it reads all
/// its columns under the very snapshot that it returns.
///
/// `$1` and `$2` are the last snapshot's `xmax` and its transactions in progress. `$3` and `$4` are
/// the watched tables and their triggers, and `$5` is the most tags to return. Tables are found by
/// name each time, since another table may take one's place.
macro_rules! poll_sql {
    ($tags:literal) => {
        concat!(
            "SELECT pg_current_snapshot()::text, (SELECT pruned::text FROM calb_feed), triggers.*,
                ARRAY(SELECT ",
            $tags,
            " FROM calb_changes
                    WHERE xid >= $1::text::xid8 AND xid < pg_snapshot_xmax(pg_current_snapshot())
                        OR xid = ANY($2::text[]::xid8[])
                    LIMIT $5),
                ARRAY(SELECT coalesce(pg_relation_filenode(name), 0)::int8 \
                    FROM unnest($3::text[]::regclass[]) name)
            FROM (SELECT count(*), coalesce(sum(xmin::text::int8), 0)::int8 FROM pg_trigger
                WHERE tgrelid = ANY($3::text[]::regclass[]) AND tgname = ANY($4::name[]) \
                    AND tgenabled = 'A') triggers"
        )
    };
}

/// The positions of the columns that a poll returns.
mod column {
    pub(super) const SNAPSHOT: usize = 0;
    pub(super) const PRUNED: usize = 1;
    pub(super) const ENABLED_TRIGGERS: usize = 2;
    pub(super) const TRIGGER_VERSIONS: usize = 3;
    pub(super) const TAGS: usize = 4;
    pub(super) const TABLE_FILES: usize = 5;
}

/// How exactly a poll names what has changed.
#[derive(Clone, Copy)]
pub(super) enum Detail {
    /// A tag for each change.
    Rows,
    /// Only the id of each watch that has reported a change.
    Watches,
}

impl Detail {
    fn sql(self) -> &'static str {
        match self {
            Self::Rows => poll_sql!("tag"),
            Self::Watches => poll_sql!("DISTINCT split_part(tag, ':', 1)"),
        }
    }
}

/// What this server watches, in the forms that a poll needs.
pub(super) struct Watched {
    pub(super) watches: Vec<Watch>,
    /// The quoted table of each watch.
    tables: Vec<String>,
    trigger_names: Vec<String>,
}

impl Watched {
    pub(super) fn new(watches: Vec<Watch>) -> Self {
        let tables = watches.iter().map(|watch| quote_table(watch.table));
        Self {
            tables: tables.collect(),
            trigger_names: watches.iter().flat_map(trigger_names).collect(),
            watches,
        }
    }

    fn not_installed(&self) -> Error {
        let mut tables: Vec<_> = self.watches.iter().map(|watch| watch.table).collect();
        tables.sort_unstable();
        tables.dedup();
        Error::NotInstalled(tables.join(", "))
    }
}

/// What one poll has found.
pub(super) struct Poll {
    pub(super) snapshot: Snapshot,
    /// The changes that this snapshot sees have been deleted.
    pruned: Snapshot,
    incarnation: String,
    /// The sum of the row versions of our triggers in `pg_trigger`. It changes when one of them is
    /// disabled, even if that was undone before this poll.
    trigger_versions: i64,
    /// The changes since the last poll.
    pub(super) tags: Vec<String>,
    /// The file of each watch's table. A rewrite of the table changes it, and fires no trigger.
    pub(super) table_files: Vec<i64>,
}

impl Poll {
    pub(super) fn position(&self) -> Position {
        Position {
            incarnation: xxh3_64(self.incarnation.as_bytes()),
            snapshot: self.snapshot.clone(),
        }
    }

    /// Whether this poll follows on from `last` without a gap, so that its tags can be trusted.
    pub(super) fn continues(&self, last: &Self) -> bool {
        let is_same_history =
            self.incarnation == last.incarnation && self.snapshot.covers(&last.snapshot);
        let triggers_stayed_enabled = self.trigger_versions == last.trigger_versions;
        let pruned_only_what_we_read =
            self.pruned == last.pruned || last.snapshot.covers(&self.pruned);
        is_same_history && triggers_stayed_enabled && pruned_only_what_we_read
    }
}

/// A connection that is taken out of the pool for good, so that polls never queue behind requests.
pub(super) struct FeedConnection {
    connection: PgConnection,
    /// A text that differs after a restart, a crash, a failover or a restore.
    incarnation: String,
    /// A primary becomes a standby only through a restart, which ends this connection.
    is_standby: bool,
}

impl FeedConnection {
    pub(super) async fn open(database: &Database, watched: &Watched) -> Result<Self, Error> {
        // This waits as long as any request would. While the feed is down there are no hits, so
        // requests crowd the pool, and we have to queue among them.
        let pooled = database.within_timeout(database.pool.acquire()).await?;
        let mut connection = pooled.detach();

        let row = unless_silent(sqlx::query(CONNECT_SQL).fetch_one(&mut connection)).await?;
        database.count(Purpose::Upkeep, 1);
        let Some(incarnation) = row.try_get(0)? else {
            return Err(watched.not_installed());
        };
        Ok(Self {
            connection,
            incarnation,
            is_standby: row.try_get(1)?,
        })
    }

    /// Whether it is certain that no transaction has ended since `last`, so that a poll would find
    /// nothing. `mod.rs` says why the snapshot shows that.
    pub(super) async fn is_unchanged_since(&mut self, last: &Poll) -> Result<bool, Error> {
        // A standby's snapshot lists no transactions in progress, so a commit may not change it.
        if self.is_standby || self.incarnation != last.incarnation {
            return Ok(false);
        }
        let statement = sqlx::query(SNAPSHOT_SQL);
        let row = unless_silent(statement.fetch_one(&mut self.connection)).await?;
        let snapshot = Snapshot::parse(row.try_get(0)?);
        Ok(snapshot.as_ref() == Some(&last.snapshot))
    }

    /// Sends one poll for the changes that `last` could not see. Without `last`, it finds none.
    pub(super) async fn send_poll(
        &mut self,
        watched: &Watched,
        last: Option<&Snapshot>,
        detail: Detail,
    ) -> Result<PgRow, Error> {
        // sqlx has no type for `xid8`, so the ids go as text.
        let xmax = last.map(|last| last.xmax.to_string());
        let in_progress: Vec<_> = match last {
            Some(last) => last.in_progress.iter().map(u64::to_string).collect(),
            None => Vec::new(),
        };
        let statement = sqlx::query(detail.sql())
            .bind(xmax)
            .bind(in_progress)
            .bind(&watched.tables)
            .bind(&watched.trigger_names)
            .bind(MAX_TAGS as i64 + 1);
        unless_silent(statement.fetch_one(&mut self.connection)).await
    }

    /// Reads what [`send_poll`](Self::send_poll) returned.
    pub(super) fn decode_poll(&self, watched: &Watched, row: &PgRow) -> Result<Poll, Error> {
        let enabled_triggers: i64 = row.try_get(column::ENABLED_TRIGGERS)?;
        if enabled_triggers < watched.trigger_names.len() as i64 {
            return Err(watched.not_installed());
        }

        let snapshot_in = |column: usize| {
            let text: Option<&str> = row.try_get(column)?;
            let snapshot = text.and_then(Snapshot::parse);
            snapshot.ok_or_else(|| watched.not_installed())
        };
        Ok(Poll {
            snapshot: snapshot_in(column::SNAPSHOT)?,
            pruned: snapshot_in(column::PRUNED)?,
            incarnation: self.incarnation.clone(),
            trigger_versions: row.try_get(column::TRIGGER_VERSIONS)?,
            tags: row.try_get(column::TAGS)?,
            table_files: row.try_get(column::TABLE_FILES)?,
        })
    }
}

async fn unless_silent<T>(
    statement: impl Future<Output = Result<T, sqlx::Error>>,
) -> Result<T, Error> {
    match timeout(SILENCE_LIMIT, statement).await {
        Ok(result) => Ok(result?),
        Err(_elapsed) => Err(Error::Timeout(SILENCE_LIMIT)),
    }
}
