//! The verdicts on all regions at one moment, and putting them into effect.

use std::mem;
use std::time::Duration;

use sqlx::{AssertSqlSafe, PgConnection, SqlSafeStr};
use tokio::time::Instant;

use super::analysis_queue::AnalysisQueue;
use super::catalog::{CatalogVersion, Scope, Survey, VERSION_COLUMNS};
use super::checks::Verdict;
use super::found_verdicts::FoundVerdicts;
use crate::db::{Database, Purpose};
use crate::error::Error;
use crate::region::{Diagnosis, Region};
use crate::statement::Unparsed;
use crate::store::Store;

const PAUSE_AFTER_LOCK: Duration = Duration::from_secs(1);

pub(crate) struct Inspection {
    survey: Survey,
    pub(crate) version: CatalogVersion,
    /// One for each declared region.
    verdicts: Vec<Verdict>,
    found: FoundVerdicts,
    /// It changes when the table of changes is truncated or replaced. There is none without it.
    feed_version: Option<i64>,
    /// When to inspect again though nothing has changed, if a lock has kept a statement from being
    /// analysed.
    retry_at: Option<Instant>,
}

impl Inspection {
    /// It also covers the statements that an `earlier` one has, and can then take that one's place.
    pub(crate) async fn take(
        connection: &mut PgConnection,
        database: &Database,
        regions: &[Region],
        earlier: Option<&Self>,
    ) -> Result<Self, sqlx::Error> {
        let found = earlier.map(|own| own.found.analyses()).unwrap_or_default();
        let survey = Survey::take(connection, regions, &found, database.sets_roles()).await?;
        let mut verdicts = Vec::with_capacity(regions.len());
        let mut retry_at = None;
        for (region, reading) in regions.iter().zip(&survey.readings) {
            verdicts.push(Verdict::on(region, reading, &survey, regions));
            if let Some(Unparsed::Locked) = reading.unparsed {
                retry_at = Some(Instant::now() + PAUSE_AFTER_LOCK);
            }
        }
        Ok(Self {
            verdicts,
            found: FoundVerdicts::default(),
            retry_at,
            feed_version: survey.feed().map(|feed| survey.own_version(feed)),
            version: survey.version(),
            survey,
        })
    }

    /// As [`take`](Self::take), on one of the pool's connections.
    pub(crate) async fn take_from_pool(
        database: &Database,
        regions: &[Region],
        earlier: Option<&Self>,
    ) -> Result<Self, Error> {
        let attempt = || async {
            let mut connection = database.pool.acquire().await?;
            Box::pin(Self::take(&mut connection, database, regions, earlier)).await
        };
        let inspection = database.with_retries(attempt).await?;
        database.count(Purpose::Upkeep, 0);
        Ok(inspection)
    }

    pub(crate) fn scope(&self) -> &Scope {
        &self.survey.scope
    }

    /// Returns a new inspection if anything has changed since this one. It is for where no poll of
    /// the feed finds that out.
    pub(crate) async fn repeat_if_changed(
        &self,
        database: &Database,
        regions: &[Region],
    ) -> Result<Option<Self>, Error> {
        let sql = AssertSqlSafe(format!("SELECT {VERSION_COLUMNS}")).into_sql_str();
        let arguments = self.scope().bind()?;
        let rows = database.read(&sql, arguments, Purpose::Upkeep).await?;
        let row = rows.first().ok_or(sqlx::Error::RowNotFound)?;
        if CatalogVersion::read(row)? == self.version && !self.is_retry_due() {
            return Ok(None);
        }
        Ok(Some(
            Self::take_from_pool(database, regions, Some(self)).await?,
        ))
    }

    pub(crate) fn is_retry_due(&self) -> bool {
        self.found.need_survey() || self.retry_at.is_some_and(|time| time <= Instant::now())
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
            verdict.put_into_effect(region, || {});
        }
    }

    /// Puts the analyses that `queue` has finished into effect. Returns whether there were any.
    pub(crate) fn adopt_analyses(
        &mut self,
        queue: &AnalysisQueue,
        store: &Store,
        database: &Database,
    ) -> bool {
        let finished = queue.take_finished();
        let has_any = !finished.is_empty();
        for (position, reading) in finished {
            self.found
                .adopt(position, reading, &self.survey, store, database);
        }
        has_any
    }

    /// Puts a `later` inspection into effect, and becomes it. Returns the declared regions that it
    /// emptied.
    pub(crate) fn give_way_to(&mut self, later: Self, store: &Store) -> Vec<usize> {
        let mut emptied = Vec::new();
        for (position, (old, new)) in self.verdicts.iter().zip(&later.verdicts).enumerate() {
            new.put_into_effect(&store.regions[position], || {
                if new.differs_from(old) {
                    store.invalidate_region(position);
                    emptied.push(position);
                }
            });
        }
        let earlier = mem::replace(self, later);
        self.found = earlier.found;
        emptied
    }

    /// Must follow [`give_way_to`](Self::give_way_to) if there may be statements.
    pub(crate) fn review_statements(
        &mut self,
        has_catalog_changed: bool,
        store: &Store,
        queue: &AnalysisQueue,
    ) {
        self.found
            .review(&self.survey, has_catalog_changed, store, queue);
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
