//! Starts what a cache does in the background.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::{JoinSet, spawn_blocking};
use tokio::time::sleep;

use super::{analyser, refresh};
use crate::engine::SecondLevel;
use crate::error::Error;
use crate::feed::{self, Follower};
use crate::region::estimate_all;
use crate::schema::Inspection;

/// How long the entries of an invalidated region may go on taking room.
const FREE_INTERVAL: Duration = Duration::from_secs(1);
/// How late a home may hear of the reads of its entries' copies.
const REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// A cache without a feed looks whether the catalog has changed once in its shortest TTL, but within
/// these limits.
const MIN_INSPECT_INTERVAL: Duration = Duration::from_secs(1);
const MAX_INSPECT_INTERVAL: Duration = Duration::from_secs(15);
/// An estimate may scan each table, so it is seldom repeated.
const ESTIMATE_INTERVAL: Duration = Duration::from_secs(300);
/// While the feed reports no change, only one in this many estimates is made. Some must be, since
/// not every table that grows is watched.
const QUIET_INTERVALS_PER_ESTIMATE: u32 = 12;
/// Pruning is tried this often within one retention, so that it is not much later than due.
const PRUNINGS_PER_RETENTION: u32 = 4;
/// An interval of zero must not become a busy loop.
const MIN_INTERVAL: Duration = Duration::from_millis(1);

/// The [`Builder`](crate::Builder)'s settings of the same names.
pub(crate) struct Upkeep {
    pub(crate) poll_interval: Duration,
    pub(crate) retention: Duration,
    pub(crate) check_interval: Option<Duration>,
    pub(crate) refresh_limit: u32,
}

impl Default for Upkeep {
    fn default() -> Self {
        Self {
            poll_interval: Duration::from_millis(50),
            retention: Duration::from_secs(60),
            check_interval: Some(Duration::from_secs(1)),
            refresh_limit: 200,
        }
    }
}

impl Upkeep {
    /// Starts the tasks, which end when the returned set is dropped.
    ///
    /// It makes the feed's first poll itself, so that a feed which cannot be read is an error at
    /// start. `inspection` is the one whose verdicts are in effect.
    pub(crate) async fn start(
        &self,
        second_level: &Arc<SecondLevel>,
        inspection: Inspection,
    ) -> Result<JoinSet<()>, Error> {
        let store = &second_level.store;
        let database = &second_level.database;
        let mut tasks = JoinSet::new();

        if let Some(feed) = &second_level.feed {
            let mut follower = Follower::new(&store.regions, inspection);
            follower.poll(feed, store, database).await?;
            tasks.spawn(follow(second_level.clone(), follower, self.poll_interval));
            tasks.spawn(analyse(second_level.clone()));
        } else {
            tasks.spawn(keep_inspecting(second_level.clone(), inspection));
        }

        // A feed that we do not follow needs pruning too, since its triggers write all the same.
        let retention = self.retention;
        let interval = retention / PRUNINGS_PER_RETENTION;
        let prune = PeriodicTask::PruneFeed { retention };
        tasks.spawn(prune.repeat(second_level.clone(), interval));

        tasks.spawn(PeriodicTask::FreeInvalid.repeat(second_level.clone(), FREE_INTERVAL));
        tasks.spawn(keep_estimating(second_level.clone()));
        tasks.spawn(PeriodicTask::ReportCopyReads.repeat(second_level.clone(), REPORT_INTERVAL));
        tasks.spawn(refresh::run(second_level.clone(), self.refresh_limit));
        if let Some(interval) = self.check_interval {
            tasks.spawn(PeriodicTask::CheckSample.repeat(second_level.clone(), interval));
        }
        Ok(tasks)
    }
}

async fn follow(second_level: Arc<SecondLevel>, follower: Follower, interval: Duration) {
    let store = &second_level.store;
    let database = &second_level.database;
    if let Some(feed) = &second_level.feed {
        let following = follower.run(feed, store, database, interval);
        tokio::join!(following, feed::watch_for_failover(database));
    }
}

async fn analyse(second_level: Arc<SecondLevel>) {
    if let Some(feed) = &second_level.feed {
        analyser::run(&second_level, feed).await;
    }
}

/// Row-level security may be turned on at any time, so even regions with a TTL need this.
async fn keep_inspecting(second_level: Arc<SecondLevel>, mut inspection: Inspection) {
    let regions = second_level.store.regions.iter();
    let shortest_ttl = regions.filter_map(|region| region.options.ttl).min();
    let interval = shortest_ttl.unwrap_or(MAX_INSPECT_INTERVAL);
    let interval = interval.clamp(MIN_INSPECT_INTERVAL, MAX_INSPECT_INTERVAL);

    let mut was_failing = false;
    loop {
        sleep(interval).await;
        let store = &second_level.store;
        let checking =
            inspection.repeat_if_changed(&second_level.database, &store.regions.declared);
        let result = checking.await;
        let is_failing = result.is_err();
        match result {
            Ok(Some(later)) => drop(inspection.give_way_to(later, store)),
            Err(error) if !was_failing => tracing::warn!(%error, "reading the catalog failed"),
            _ => {}
        }
        was_failing = is_failing;
    }
}

async fn keep_estimating(second_level: Arc<SecondLevel>) {
    let mut changes_at_last_estimate = Some(0);
    let mut intervals = 0;
    loop {
        sleep(ESTIMATE_INTERVAL).await;
        intervals += 1;

        let feed = second_level.feed.as_ref();
        let changes = feed.map(|feed| feed.polls_with_changes.get());
        let is_quiet = changes.is_some() && changes == changes_at_last_estimate;
        if is_quiet && intervals < QUIET_INTERVALS_PER_ESTIMATE {
            continue;
        }
        changes_at_last_estimate = changes;
        intervals = 0;
        PeriodicTask::Estimate.run_and_log(&second_level).await;
    }
}

/// Work that is repeated at an interval. A failure is logged, and the next round tries again.
#[derive(Clone, Copy)]
enum PeriodicTask {
    PruneFeed { retention: Duration },
    FreeInvalid,
    Estimate,
    ReportCopyReads,
    CheckSample,
}

impl PeriodicTask {
    async fn repeat(self, second_level: Arc<SecondLevel>, interval: Duration) {
        loop {
            sleep(interval.max(MIN_INTERVAL)).await;
            self.run_and_log(&second_level).await;
        }
    }

    async fn run_and_log(self, second_level: &Arc<SecondLevel>) {
        if let Err(error) = self.run(second_level).await {
            tracing::warn!(%error, "{} failed", self.description());
        }
    }

    async fn run(self, second_level: &Arc<SecondLevel>) -> Result<(), Error> {
        let store = &second_level.store;
        let database = &second_level.database;
        match self {
            Self::PruneFeed { retention } => feed::prune(database, retention).await,
            Self::FreeInvalid => {
                // A pass over a large store would hold up the requests on this thread.
                let second_level = second_level.clone();
                let freeing = spawn_blocking(move || second_level.store.free_invalid());
                freeing.await.map_err(|_| Error::Interrupted)
            }
            Self::Estimate => {
                estimate_all(database, &store.regions.declared, store.entry_overhead).await?;
                Ok(())
            }
            Self::ReportCopyReads => {
                if let Some(cooperation) = second_level.cooperation.get() {
                    cooperation.report_copy_reads(store).await;
                }
                Ok(())
            }
            Self::CheckSample => {
                let feed = second_level.feed.as_ref();
                second_level
                    .checker
                    .check_sample(store, database, feed)
                    .await
            }
        }
    }

    fn description(self) -> &'static str {
        match self {
            Self::PruneFeed { .. } => "pruning the change feed",
            Self::FreeInvalid => "freeing void entries",
            Self::Estimate => "estimating sizes",
            Self::ReportCopyReads => "reporting reads of copies",
            Self::CheckSample => "checking a sample",
        }
    }
}
