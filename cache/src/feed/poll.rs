//! The feed's own connection, and the statements of one poll.
//!
//! A poll is a short transaction. It is READ COMMITTED whatever the database's default, since a
//! serializable reader of the feed could make writers fail. Its settings end with it, so behind a
//! pooler no other client inherits them.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::PgRow;
use sqlx::{Arguments, PgConnection, Row, SqlStr};
use tokio::time::timeout;
use xxhash_rust::xxh3::xxh3_64;

use super::progress::Position;
use super::snapshot::Snapshot;
use super::standby;
use super::subscribers::EVERYTHING;
use crate::db::{Database, ORIGIN, Purpose, shared_sql};
use crate::error::Error;
use crate::figure::Counter;
use crate::region::Region;
use crate::schema::{CatalogVersion, Inspection, Scope, VERSION_COLUMNS};

/// If a poll finds more changes than this, it asks only which watches have reported, and their
/// regions are dropped whole.
const MAX_TAGS: i64 = 10_000;
/// If it finds this many, it reads no further, and all regions are dropped. So a bulk change cannot
/// make a poll slow.
const MAX_CHANGES_READ: i64 = 1_000_000;
/// A connection that stays silent for this long is given up. TCP alone could take many minutes.
const SILENCE_LIMIT: Duration = Duration::from_secs(3);

const UNLOGGED_ON_STANDBY: &str = "a standby cannot read the change feed, whose tables are unlogged \
    to keep them out of a publication; let the publication list its tables, and run ALTER TABLE ... \
    SET LOGGED for calb_changes and calb_feed";

/// Reads no table, so it costs the database little more than `SELECT 1`.
const QUIET_SQL: &str = "SELECT pg_current_snapshot()::text, pg_backend_pid()";

/// How many statements [`begin_sql`] has.
const STATEMENTS_TO_BEGIN: u64 = 2;

/// Only index scans are allowed. A plan that was made while the feed was empty would go on scanning
/// it as it grows, and a bitmap is built in full before a limit can stop it. Where row-level security
/// would hide changes from us after all, we ask for an error in its place. And if this process
/// freezes in the middle of a poll, the database ends that poll, so its locks hold up no migration.
fn begin_sql() -> SqlStr {
    let silence_ms = SILENCE_LIMIT.as_millis();
    shared_sql(format!(
        "BEGIN ISOLATION LEVEL READ COMMITTED READ ONLY;
        SELECT pg_current_snapshot()::text, pg_backend_pid(), {ORIGIN}, pg_is_in_recovery(),
            row_security_active(to_regclass('calb_changes')), set_config('enable_seqscan', 'off', true),
            set_config('enable_bitmapscan', 'off', true), set_config('row_security', 'off', true),
            set_config('jit', 'off', true), set_config('plan_cache_mode', 'force_generic_plan', true),
            set_config('idle_in_transaction_session_timeout', '{silence_ms}', true)"
    ))
}

/// A text that differs after a restart, a crash, a failover or a restore, or NULL without a feed.
/// Then follows whether the feed is unlogged.
///
/// It includes when the statistics were reset, because crash recovery does that and leaves the
/// postmaster running. It includes the database's number, because a copy of a database can take its
/// name, and has the same numbers for all within it.
const INCARNATION_SQL: &str = "
    SELECT to_regclass('calb_changes')::oid || concat_ws(' ', '', pg_database.oid,
            extract(epoch FROM pg_postmaster_start_time()), extract(epoch FROM stats_reset),
            pg_is_in_recovery()),
        EXISTS (SELECT FROM pg_class WHERE oid = to_regclass('calb_changes') AND relpersistence = 'u')
    FROM pg_stat_bgwriter, pg_database WHERE datname = current_database()";

/// The tags of the transactions that have ended. `$11` and `$12` are where each range of their ids
/// starts and ends, and `$13` is the most to read. `OFFSET 0` makes the planner look up each range in
/// the index by itself.
const FROM_TABLE: &str = "SELECT tag
    FROM unnest($11::text[]::xid8[], $12::text[]::xid8[]) ended (first, past),
        LATERAL (SELECT tag FROM calb_changes WHERE xid >= first AND xid < past OFFSET 0) change
    LIMIT $13";
/// The same for a role that does not own the feed. `schema/install/privacy.sql` has the function.
const FROM_FUNCTION: &str =
    "SELECT tag FROM calb_read_changes($11::text[]::xid8[], $12::text[]::xid8[], $13) tag";

/// The statements that read the changes.
#[derive(Clone)]
struct ChangesSql {
    tags: SqlStr,
    /// For too many changes: only which watches have reported.
    watches: SqlStr,
}

impl ChangesSql {
    /// A crash empties an unlogged `calb_feed`. It empties `calb_changes` too, so nothing is pruned.
    fn reading(changes: &str) -> Self {
        let selecting = |tags: &str| {
            shared_sql(format!(
                "SELECT {VERSION_COLUMNS},
                    coalesce((SELECT pruned::text FROM calb_feed), '1:1:') AS pruned,
                    ARRAY(SELECT {tags} FROM ({changes}) limited) AS tags"
            ))
        };
        Self {
            tags: selecting("tag"),
            watches: selecting(&format!(
                "DISTINCT CASE WHEN row_number() OVER () < $13 THEN split_part(tag, ':', 1)
                    ELSE '{EVERYTHING}' END"
            )),
        }
    }
}

/// What one poll has found.
pub(super) struct Poll {
    pub(super) snapshot: Snapshot,
    /// The changes that this snapshot sees have been deleted.
    pruned: Snapshot,
    pub(super) incarnation: u64,
    /// What [`ORIGIN`] gave.
    pub(super) origin: String,
    pub(super) catalog: CatalogVersion,
    /// The changes since the last poll.
    pub(super) tags: Vec<String>,
}

impl Poll {
    pub(super) fn position(&self) -> Position {
        Position {
            incarnation: self.incarnation,
            snapshot: self.snapshot.clone(),
        }
    }

    /// Whether this poll follows on from `last` without a gap, so that its tags can be trusted.
    pub(super) fn continues(&self, last: &Self) -> bool {
        let is_same_history =
            self.incarnation == last.incarnation && self.snapshot.covers(&last.snapshot);
        let pruned_only_what_we_read =
            self.pruned == last.pruned || last.snapshot.covers(&self.pruned);
        is_same_history && pruned_only_what_we_read
    }
}

/// The process that has answered a poll. Behind a pooler, it can be another each time, and even one
/// of another server.
#[derive(PartialEq, Eq)]
struct DatabaseProcess {
    id: i32,
    origin: String,
    is_standby: bool,
}

/// A connection of its own, so that polls never queue behind requests.
/// After an error it must be dropped, since it may be in the middle of a transaction.
pub(super) struct FeedConnection {
    connection: PgConnection,
    is_behind_pooler: bool,
    is_in_transaction: bool,
    all_statements: Arc<Counter>,
    /// The process of the last poll, and the hash of its incarnation.
    known: Option<(DatabaseProcess, u64)>,
    begin_sql: SqlStr,
    from_table: ChangesSql,
    from_function: ChangesSql,
}

impl FeedConnection {
    pub(super) async fn open(database: &Database) -> Result<Self, Error> {
        // One of the pool's may be from before a failover. But a database that is full has no other.
        let connection = match unless_silent(database.connect_anew()).await {
            Ok(connection) => connection,
            Err(_) => database
                .within_timeout(database.pool.acquire())
                .await?
                .detach(),
        };
        database.count(Purpose::Upkeep, 0);
        Ok(Self {
            connection,
            is_behind_pooler: database.is_behind_pooler,
            is_in_transaction: false,
            all_statements: database.counters.all_statements.clone(),
            known: None,
            begin_sql: begin_sql(),
            from_table: ChangesSql::reading(FROM_TABLE),
            from_function: ChangesSql::reading(FROM_FUNCTION),
        })
    }

    /// Whether it is certain that no transaction has ended since `last`, so that a poll would find
    /// nothing. `mod.rs` says why the snapshot shows that.
    pub(super) async fn is_unchanged_since(&mut self, last: &Poll) -> Result<bool, Error> {
        let Some((process, _)) = &self.known else {
            return Ok(false);
        };
        // A standby's snapshot lists no transactions in progress, so a commit may not change it.
        if process.is_standby {
            return Ok(false);
        }

        self.all_statements.add(1);
        let row = if self.is_behind_pooler {
            unless_silent(sqlx::raw_sql(QUIET_SQL).fetch_one(&mut self.connection)).await?
        } else {
            unless_silent(sqlx::query(QUIET_SQL).fetch_one(&mut self.connection)).await?
        };
        let id: i32 = row.try_get(1)?;
        Ok(id == process.id && parse_snapshot(row.try_get(0)?)? == last.snapshot)
    }

    /// Reads the changes since `last`, or none without it. [`end_poll`](Self::end_poll) must follow.
    pub(super) async fn poll(&mut self, scope: &Scope, last: Option<&Poll>) -> Result<Poll, Error> {
        self.is_in_transaction = true;
        self.all_statements.add(STATEMENTS_TO_BEGIN);
        let begin = sqlx::raw_sql(self.begin_sql.clone());
        let begun = unless_silent(begin.fetch_all(&mut self.connection)).await?;
        let begun = begun.first().ok_or(sqlx::Error::RowNotFound)?;
        let process = DatabaseProcess {
            id: begun.try_get(1)?,
            origin: begun.try_get(2)?,
            is_standby: begun.try_get(3)?,
        };
        let is_standby = process.is_standby;
        let origin = process.origin.clone();
        let incarnation = self.incarnation_of(process).await?;

        // Across incarnations, the ids of transactions mean nothing.
        let last = last.filter(|last| last.incarnation == incarnation);
        let last = last.map(|last| &last.snapshot);
        let snapshot = if is_standby {
            self.standby_snapshot(begun.try_get(0)?, last).await?
        } else {
            parse_snapshot(begun.try_get(0)?)?
        };

        let ended = snapshot.ended_since(last.unwrap_or(&snapshot));
        let hides_rows: Option<bool> = begun.try_get(4)?;
        let sql = match hides_rows {
            Some(true) => self.from_function.clone(),
            _ => self.from_table.clone(),
        };
        let mut row = self
            .read_changes(sql.tags, scope, &ended, MAX_TAGS + 1)
            .await?;
        let mut tags: Vec<String> = row.try_get("tags")?;
        if tags.len() as i64 > MAX_TAGS {
            row = self
                .read_changes(sql.watches, scope, &ended, MAX_CHANGES_READ)
                .await?;
            tags = row.try_get("tags")?;
        }
        Ok(Poll {
            pruned: parse_snapshot(row.try_get("pruned")?)?,
            catalog: CatalogVersion::read(&row)?,
            snapshot,
            incarnation,
            origin,
            tags,
        })
    }

    /// Ends the poll's transaction, unless that has been done.
    pub(super) async fn end_poll(&mut self) -> Result<(), Error> {
        if self.is_in_transaction {
            self.is_in_transaction = false;
            self.all_statements.add(1);
            unless_silent(sqlx::raw_sql("COMMIT").execute(&mut self.connection)).await?;
        }
        Ok(())
    }

    /// Ends the poll, and inspects the catalog.
    pub(super) async fn inspect(
        &mut self,
        database: &Database,
        regions: &[Region],
        earlier: &Inspection,
    ) -> Result<Inspection, Error> {
        self.end_poll().await?;
        database.count(Purpose::Upkeep, 0);
        let inspecting = Inspection::take(&mut self.connection, database, regions, Some(earlier));
        database.within_timeout(inspecting).await
    }

    async fn incarnation_of(&mut self, process: DatabaseProcess) -> Result<u64, Error> {
        if let Some((known_process, incarnation)) = &self.known
            && *known_process == process
        {
            return Ok(*incarnation);
        }
        self.all_statements.add(1);
        let ask = sqlx::raw_sql(INCARNATION_SQL).fetch_one(&mut self.connection);
        let row = unless_silent(ask).await?;
        if process.is_standby && row.try_get(1)? {
            return Err(Error::Configuration(UNLOGGED_ON_STANDBY.to_owned()));
        }
        let text: Option<String> = row.try_get(0)?;
        let incarnation = xxh3_64(text.ok_or_else(not_installed)?.as_bytes());
        self.known = Some((process, incarnation));
        Ok(incarnation)
    }

    async fn standby_snapshot(
        &mut self,
        text: &str,
        last: Option<&Snapshot>,
    ) -> Result<Snapshot, Error> {
        let xmax = parse_snapshot(text)?.xmax;
        let xmin = text.split(':').next().and_then(|xmin| xmin.parse().ok());
        let xmin = xmin.ok_or_else(|| unreadable(text))?;

        let mut snapshot = last.cloned().unwrap_or(Snapshot::BEFORE_ALL);
        loop {
            self.all_statements.add(1);
            let step = standby::advance(&mut self.connection, &snapshot, xmin, xmax);
            snapshot = unless_silent(step).await?;
            if snapshot.xmax == xmax {
                return Ok(snapshot);
            }
        }
    }

    async fn read_changes(
        &mut self,
        sql: SqlStr,
        scope: &Scope,
        ended: &[Range<u64>],
        most_changes: i64,
    ) -> Result<PgRow, Error> {
        // sqlx has no type for `xid8`, so the ids go as text.
        let starts: Vec<_> = ended.iter().map(|ids| ids.start.to_string()).collect();
        let ends: Vec<_> = ended.iter().map(|ids| ids.end.to_string()).collect();

        let mut arguments = scope.bind()?;
        arguments.add(starts).map_err(sqlx::Error::Encode)?;
        arguments.add(ends).map_err(sqlx::Error::Encode)?;
        arguments.add(most_changes).map_err(sqlx::Error::Encode)?;

        self.all_statements.add(1);
        let statement = sqlx::query_with(sql, arguments).persistent(!self.is_behind_pooler);
        unless_silent(statement.fetch_one(&mut self.connection)).await
    }
}

fn parse_snapshot(text: &str) -> Result<Snapshot, Error> {
    Snapshot::parse(text).ok_or_else(|| unreadable(text))
}

fn unreadable(snapshot: &str) -> Error {
    sqlx::Error::Protocol(format!("{snapshot:?} is not a snapshot")).into()
}

fn not_installed() -> Error {
    Error::NotInstalled("this database".to_owned())
}

async fn unless_silent<T>(
    statement: impl Future<Output = Result<T, sqlx::Error>>,
) -> Result<T, Error> {
    match timeout(SILENCE_LIMIT, statement).await {
        Ok(result) => Ok(result?),
        Err(_elapsed) => Err(Error::Timeout(SILENCE_LIMIT)),
    }
}
