//! The verdicts on all regions at one moment, and putting them into effect.

use std::time::Duration;

use sqlx::{AssertSqlSafe, PgConnection, SqlSafeStr};
use tokio::time::Instant;

use super::catalog::Survey;
use super::catalog::{CatalogVersion, Scope, VERSION_COLUMNS};
use super::checks::Verdict;
use crate::db::{Database, Purpose};
use crate::error::Error;
use crate::region::{Diagnosis, Region};
use crate::statement::Unparsed;
use crate::store::Store;

const PAUSE_AFTER_LOCK: Duration = Duration::from_secs(1);

pub(crate) struct Inspection {
    pub(crate) scope: Scope,
    pub(crate) version: CatalogVersion,
    /// One for each region.
    verdicts: Vec<Verdict>,
    /// It changes when the table of changes is truncated or replaced. There is none without it.
    feed_version: Option<i64>,
    /// When to inspect again though nothing has changed, if a lock has kept a statement from being
    /// analysed.
    retry_at: Option<Instant>,
}

impl Inspection {
    pub(crate) async fn take(
        connection: &mut PgConnection,
        database: &Database,
        regions: &[Region],
    ) -> Result<Self, sqlx::Error> {
        let survey = Survey::take(connection, regions, database.sets_roles()).await?;
        let mut verdicts = Vec::with_capacity(regions.len());
        let mut retry_at = None;
        for (region, reading) in regions.iter().zip(&survey.readings) {
            verdicts.push(Verdict::on(region, reading, &survey));
            if let Some(Unparsed::Locked) = reading.unparsed {
                retry_at = Some(Instant::now() + PAUSE_AFTER_LOCK);
            }
        }
        Ok(Self {
            verdicts,
            retry_at,
            feed_version: survey.feed().map(|feed| survey.own_version(feed)),
            version: survey.version(),
            scope: survey.scope,
        })
    }

    /// As [`take`](Self::take), on one of the pool's connections.
    pub(crate) async fn take_from_pool(
        database: &Database,
        regions: &[Region],
    ) -> Result<Self, Error> {
        let attempt = || async {
            let mut connection = database.pool.acquire().await?;
            Box::pin(Self::take(&mut connection, database, regions)).await
        };
        let inspection = database.with_retries(attempt).await?;
        database.count(Purpose::Upkeep, 0);
        Ok(inspection)
    }

    /// Returns a new inspection if anything has changed since this one. It is for where no poll of
    /// the feed finds that out.
    pub(crate) async fn repeat_if_changed(
        &self,
        database: &Database,
        regions: &[Region],
    ) -> Result<Option<Self>, Error> {
        let sql = AssertSqlSafe(format!("SELECT {VERSION_COLUMNS}")).into_sql_str();
        let arguments = self.scope.bind()?;
        let rows = database.read(&sql, arguments, Purpose::Upkeep).await?;
        let row = rows.first().ok_or(sqlx::Error::RowNotFound)?;
        if CatalogVersion::read(row)? == self.version && !self.is_retry_due() {
            return Ok(None);
        }
        Ok(Some(Self::take_from_pool(database, regions).await?))
    }

    pub(crate) fn is_retry_due(&self) -> bool {
        self.retry_at.is_some_and(|time| time <= Instant::now())
    }

    pub(crate) fn into_diagnoses(self) -> Vec<Diagnosis> {
        let verdicts = self.verdicts.into_iter();
        verdicts.map(|verdict| verdict.diagnosis).collect()
    }

    /// Fails if `regions` need the feed, and its tables or their own triggers are not in place.
    pub(crate) fn require_triggers(&self, regions: &[Region]) -> Result<(), Error> {
        let mut tables = Vec::new();
        for (region, verdict) in regions.iter().zip(&self.verdicts) {
            if verdict.lacks_triggers || self.feed_version.is_none() {
                tables.extend(region.watches().iter().map(|watch| watch.table));
            }
        }
        if tables.is_empty() {
            return Ok(());
        }
        tables.sort_unstable();
        tables.dedup();
        Err(Error::NotInstalled(tables.join(", ")))
    }

    /// Puts the verdicts into effect on `regions` that have no entries yet.
    pub(crate) fn apply_at_start(&self, regions: &[Region]) {
        for (region, verdict) in regions.iter().zip(&self.verdicts) {
            set_cacheability(region, verdict, || {});
        }
    }

    /// Puts a `later` inspection into effect, and becomes it. Returns the regions that it emptied.
    pub(crate) fn give_way_to(&mut self, later: Self, store: &Store) -> Vec<usize> {
        let mut emptied = Vec::new();
        for (position, (old, new)) in self.verdicts.iter().zip(&later.verdicts).enumerate() {
            let has_changed = old.tables_version != new.tables_version
                || old.trigger_versions != new.trigger_versions
                || old.inexact_watches != new.inexact_watches
                || old.diagnosis.read_through != new.diagnosis.read_through;
            set_cacheability(&store.regions[position], new, || {
                if has_changed {
                    store.invalidate_region(position);
                    emptied.push(position);
                }
            });
        }
        *self = later;
        emptied
    }

    /// Whether, since `earlier`, the table of changes may have lost rows.
    pub(crate) fn has_other_feed_than(&self, earlier: &Self) -> bool {
        self.feed_version != earlier.feed_version
    }

    /// Whether, since `earlier`, a region that is cached now may have been without its triggers.
    pub(crate) fn has_other_triggers_than(&self, earlier: &Self) -> bool {
        let mut pairs = self.verdicts.iter().zip(&earlier.verdicts);
        pairs.any(|(new, old)| {
            new.diagnosis.read_through.is_none() && new.trigger_versions != old.trigger_versions
        })
    }

    /// Whether a tag of the watch `watch_id` must empty all of `region`.
    pub(crate) fn is_inexact(&self, region: usize, watch_id: &str) -> bool {
        let watches = &self.verdicts[region].inexact_watches;
        watches.iter().any(|id| id == watch_id)
    }
}

/// The order matters. Loads must use the right statement before the region is emptied, or one could
/// store a wrong result afterwards. And hits may begin only once it has been emptied.
fn set_cacheability(region: &Region, verdict: &Verdict, empty_if_changed: impl FnOnce()) {
    let cacheability = &region.cacheability;
    cacheability.has_exact_keys.set(verdict.has_exact_keys);
    cacheability.has_unique_keys.set(verdict.has_unique_keys);
    cacheability.stays_empty.set(verdict.stays_empty);
    cacheability.stays_prepared.set(verdict.stays_prepared);
    *cacheability.partitioning.lock() = verdict.partitioning.clone();
    *cacheability.dates_as_text.lock() = verdict.dates_as_text.clone();
    empty_if_changed();
    cacheability.set_diagnosis(verdict.diagnosis.clone());
    cacheability.lacks_triggers.set(verdict.lacks_triggers);
}
