//! The task that polls the feed and applies it to the store.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use foldhash::HashMap;
use sqlx::{PgConnection, Row};
use tokio::time::{Instant, timeout};
use xxhash_rust::xxh3::xxh3_64;

use super::{Feed, Mark, Snapshot, Watch, watches};
use crate::Error;
use crate::cache::Core;
use crate::database::{Purpose, quote_table};
use crate::key::StoreKey;
use crate::source::Lookup;

/// With more changes than this in one poll, their whole regions are dropped instead.
const MAX_TAGS: usize = 10_000;
/// A link that stays silent for this long is given up.
const PATIENCE: Duration = Duration::from_secs(3);

/// `$1` and `$2` are the last snapshot; `$3` and `$4` the watched tables and their triggers.
/// The sum of the triggers' row versions changes when one is disabled, even for a moment. Tables
/// are found by name each time, since another may take one's place.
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
                ARRAY(SELECT coalesce(pg_relation_filenode(name), 0)::int8 FROM unnest($3::text[]::regclass[]) name)
            FROM (SELECT count(*), coalesce(sum(xmin::text::int8), 0)::int8 FROM pg_trigger
                WHERE tgrelid = ANY($3::text[]::regclass[]) AND tgname = ANY($4::name[]) AND tgenabled = 'A') triggers"
        )
    };
}
const POLL_TAGS: &str = poll_sql!("tag");
const POLL_WATCHES: &str = poll_sql!("DISTINCT split_part(tag, ':', 1)");

pub(crate) struct Follower {
    core: Arc<Core>,
    watches: Vec<Watch>,
    /// Each watch's.
    tables: Vec<String>,
    trigger_names: Vec<String>,
    /// The regions that each watch concerns.
    regions: HashMap<String, Vec<usize>>,
    link: Option<Link>,
    last: Option<Reading>,
}

struct Link {
    connection: PgConnection,
    /// Differs after a restart, a crash, a failover or a restore.
    incarnation: String,
}

struct Reading {
    snapshot: Snapshot,
    pruned: Snapshot,
    /// The link's incarnation and the triggers' versions.
    identity: (String, i64),
    tags: Vec<String>,
    /// The file of each watch's table. A rewrite changes it, and fires no trigger.
    files: Vec<i64>,
}

impl Reading {
    /// Whether the tags are all that changed since `last`.
    fn continues(&self, last: &Self) -> bool {
        self.identity == last.identity
            && self.snapshot.covers(&last.snapshot)
            && (self.pruned == last.pruned || last.snapshot.covers(&self.pruned))
    }
}

async fn patiently<T>(statement: impl Future<Output = Result<T, sqlx::Error>>) -> Result<T, Error> {
    Ok(timeout(PATIENCE, statement)
        .await
        .map_err(|_| Error::Timeout(PATIENCE))??)
}

impl Follower {
    /// Makes the first poll, so that missing triggers are an error at start.
    pub(crate) async fn start(core: Arc<Core>) -> Result<Option<Self>, Error> {
        let Some(feed) = &core.feed else {
            return Ok(None);
        };
        let watches = watches(&core.store.regions);
        let mut regions = HashMap::<_, Vec<_>>::default();
        for (position, region) in core.store.regions.iter().enumerate() {
            region
                .watches()
                .iter()
                .for_each(|watch| regions.entry(watch.id.clone()).or_default().push(position));
        }
        let trigger_names = watches.iter().flat_map(Watch::trigger_names).collect();
        let tables = watches
            .iter()
            .map(|watch| quote_table(watch.table))
            .collect();
        let mut follower = Self {
            core: core.clone(),
            watches,
            tables,
            trigger_names,
            regions,
            link: None,
            last: None,
        };
        follower.poll(feed).await?;
        Ok(Some(follower))
    }

    pub(crate) async fn run(mut self, interval: Duration) {
        let core = self.core.clone();
        let Some(feed) = &core.feed else { return };
        let mut was_failing = false;
        loop {
            if was_failing {
                tokio::time::sleep(interval).await;
            } else {
                drop(timeout(interval, feed.poll_wanted.notified()).await);
            }
            let result = self.poll(feed).await;
            match &result {
                Err(error) if !was_failing => tracing::warn!(%error, "lost the change feed"),
                Ok(()) if was_failing => tracing::info!("following the change feed again"),
                _ => {}
            }
            was_failing = result.is_err();
        }
    }

    async fn poll(&mut self, feed: &Feed) -> Result<(), Error> {
        // Put back only after a success: an error or a timeout closes the connection.
        let mut link = match self.link.take() {
            Some(link) => link,
            None => self.connect().await?,
        };
        let began = Instant::now();
        let mut reading = self.read(&mut link, feed, POLL_TAGS).await?;
        if reading.tags.len() > MAX_TAGS {
            reading = self.read(&mut link, feed, POLL_WATCHES).await?;
        }
        let mark = Mark {
            incarnation: xxh3_64(link.incarnation.as_bytes()),
            snapshot: reading.snapshot.clone(),
        };
        *feed.mark.lock() = Some(mark.clone());
        match &self.last {
            Some(last) if reading.continues(last) => {
                let files = reading.files.iter().zip(&last.files);
                let rewritten = self
                    .watches
                    .iter()
                    .zip(files)
                    .filter(|(_, (now, then))| now != then);
                rewritten.for_each(|(watch, _)| self.apply(&watch.id));
                reading.tags.drain(..).for_each(|tag| self.apply(&tag));
            }
            Some(_) => {
                tracing::warn!("the change feed has a gap; starting empty");
                feed.resets.fetch_add(1, Relaxed);
                self.core.store.invalidate_all();
            }
            None => {}
        }
        feed.advance(mark, began);
        (self.link, self.last) = (Some(link), Some(reading));
        Ok(())
    }

    async fn connect(&self) -> Result<Link, Error> {
        let database = &self.core.database;
        // As patient as any request: without hits they crowd the pool, and we queue among them.
        let mut connection = database
            .within_timeout(database.pool.acquire())
            .await?
            .detach();
        // A plan made while the feed was empty would go on scanning it as it grows.
        // Crash recovery resets the statistics, though the postmaster lives on.
        let row = sqlx::query(
            "SELECT to_regclass('calb_changes')::oid || concat_ws(' ', '', current_database(),
                    extract(epoch FROM pg_postmaster_start_time()), extract(epoch FROM stats_reset)),
                set_config('enable_seqscan', 'off', false), set_config('jit', 'off', false),
                set_config('plan_cache_mode', 'force_generic_plan', false)
            FROM pg_stat_bgwriter",
        );
        let row = patiently(row.fetch_one(&mut connection)).await?;
        database.count(Purpose::Upkeep, 1);
        let incarnation = row
            .try_get::<Option<String>, _>(0)?
            .ok_or_else(|| self.not_installed())?;
        Ok(Link {
            connection,
            incarnation,
        })
    }

    async fn read(
        &self,
        link: &mut Link,
        feed: &Feed,
        sql: &'static str,
    ) -> Result<Reading, Error> {
        let last = self.last.as_ref().map(|last| &last.snapshot);
        let in_progress = last
            .iter()
            .flat_map(|last| &last.in_progress)
            .map(u64::to_string);
        let row = sqlx::query(sql)
            .bind(last.map(|last| last.xmax.to_string()))
            .bind(in_progress.collect::<Vec<_>>())
            .bind(&self.tables)
            .bind(&self.trigger_names)
            .bind(MAX_TAGS as i64 + 1)
            .fetch_one(&mut link.connection);
        let row = patiently(row).await?;
        feed.polls.fetch_add(1, Relaxed);
        let snapshot = |column: usize| {
            let text = row.try_get::<Option<&str>, _>(column)?;
            text.and_then(Snapshot::parse)
                .ok_or_else(|| self.not_installed())
        };
        if row.try_get::<i64, _>(2)? < self.trigger_names.len() as i64 {
            return Err(self.not_installed());
        }
        let identity = (link.incarnation.clone(), row.try_get(3)?);
        Ok(Reading {
            snapshot: snapshot(0)?,
            pruned: snapshot(1)?,
            identity,
            tags: row.try_get(4)?,
            files: row.try_get(5)?,
        })
    }

    fn not_installed(&self) -> Error {
        let mut tables: Vec<_> = self.watches.iter().map(|watch| watch.table).collect();
        tables.sort_unstable();
        tables.dedup();
        Error::NotInstalled(tables.join(", "))
    }

    fn apply(&self, tag: &str) {
        let store = &self.core.store;
        let (id, key) = tag
            .split_once(':')
            .map_or((tag, None), |(id, key)| (id, Some(key)));
        let voided_results = key.is_some() && store.invalidate_tag(tag);
        for &region in self.regions.get(id).into_iter().flatten() {
            match (key, &store.regions[region].source.lookup) {
                (None, _) => store.invalidate_region(region),
                (Some(key), Lookup::Column { kind, .. }) => {
                    kind.parse(key)
                        .into_iter()
                        .for_each(|value| store.invalidate(&StoreKey { region, value }));
                }
                (Some(_), Lookup::Query { .. }) => {
                    store.regions[region]
                        .counters
                        .invalidations
                        .fetch_add(voided_results.into(), Relaxed);
                }
            }
        }
    }
}
