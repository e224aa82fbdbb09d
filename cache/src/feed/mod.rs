//! The change feed. Triggers write `(transaction id, tag)` rows, and each server polls for those
//! that its last snapshot could not see. `docs/consistency.md` has the reasoning.

mod follower;
mod snapshot;
mod watch;

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use parking_lot::Mutex;
use sqlx::postgres::PgArguments;
use sqlx::{Arguments, SqlSafeStr};
use tokio::sync::{Notify, watch::Sender};
use tokio::time::Instant;

pub(crate) use self::follower::Follower;
use self::snapshot::Snapshot;
pub(crate) use self::watch::{Watch, install_sql};
use crate::database::{Database, Purpose};
use crate::region::Region;
use crate::{Commit, Error};

/// The longest a request waits for a poll before it does without the second level.
const MAX_WAIT: Duration = Duration::from_millis(100);
/// After a poll failed to show the commit that a client named, clients cause no polls for this long.
const DISTRUST: Duration = Duration::from_secs(1);

/// How far this server has followed the feed.
pub(crate) struct Feed {
    bound: Duration,
    epoch: Instant,
    /// Nanoseconds from `epoch` until which hits may be served.
    fresh_until: AtomicU64,
    /// A poll that began before this cannot make the cache fresh.
    owed_since: Mutex<Instant>,
    distrust_until: Mutex<Instant>,
    position: Sender<Option<Position>>,
    /// Set before a poll's changes are applied, where `position` is set after.
    mark: Mutex<Option<Mark>>,
    poll_wanted: Notify,
    pub(crate) polls: AtomicU64,
    pub(crate) resets: AtomicU64,
}

/// A point in one database's history.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub(crate) struct Mark {
    /// Snapshots from before and after a restart or a restore cannot be compared.
    incarnation: u64,
    snapshot: Snapshot,
}

/// Every change up to `mark` has been applied to the store.
struct Position {
    mark: Mark,
    poll_began: Instant,
}

impl Feed {
    pub(crate) fn new(bound: Duration) -> Self {
        let epoch = Instant::now();
        Self {
            bound,
            epoch,
            fresh_until: 0.into(),
            owed_since: epoch.into(),
            distrust_until: epoch.into(),
            position: Sender::new(None),
            mark: None.into(),
            poll_wanted: Notify::new(),
            polls: 0.into(),
            resets: 0.into(),
        }
    }

    pub(crate) fn is_fresh(&self) -> bool {
        self.epoch.elapsed() < Duration::from_nanos(self.fresh_until.load(SeqCst))
    }

    /// No invalidation so far is from beyond this.
    pub(crate) fn mark(&self) -> Option<Mark> {
        self.mark.lock().clone()
    }

    /// Whether the store reflects everything up to a peer's `mark`, after one poll if need be.
    pub(crate) async fn reach(&self, mark: &Mark) -> bool {
        // None if a poll would not help.
        let covers = || {
            let position = self.position.borrow();
            let own = position
                .as_ref()
                .map(|at| &at.mark)
                .filter(|own| own.incarnation == mark.incarnation)?;
            Some(own.snapshot.covers(&mark.snapshot))
        };
        match covers() {
            Some(false) => self.is_fresh() && self.poll_now().await && covers() == Some(true),
            covers => covers.is_some(),
        }
    }

    fn advance(&self, mark: Mark, poll_began: Instant) {
        let owed_since = self.owed_since.lock();
        if poll_began >= *owed_since {
            let until = (poll_began - self.epoch).saturating_add(self.bound);
            self.fresh_until
                .store(until.as_nanos().try_into().unwrap_or(u64::MAX), SeqCst);
        }
        self.position
            .send_replace(Some(Position { mark, poll_began }));
    }

    /// Stops hits until a poll that begins after now has been applied.
    fn suspend(&self) {
        let mut owed_since = self.owed_since.lock();
        *owed_since = Instant::now();
        self.fresh_until.store(0, SeqCst);
    }

    /// Asks for a poll, and returns whether one that began after now was applied in time.
    pub(crate) async fn poll_now(&self) -> bool {
        let (asked, mut position) = (Instant::now(), self.position.subscribe());
        self.poll_wanted.notify_one();
        let applied =
            position.wait_for(|position| position.as_ref().is_some_and(|at| at.poll_began > asked));
        tokio::time::timeout(MAX_WAIT, applied).await.is_ok()
    }

    pub(crate) async fn catch_up_with_own_write(&self) {
        if !(self.is_fresh() && self.poll_now().await) {
            self.suspend();
        }
    }

    /// Whether the store reflects `commit`, after one poll if need be.
    pub(crate) async fn catch_up_with(&self, commit: Commit) -> bool {
        let covers = || {
            self.position
                .borrow()
                .as_ref()
                .is_some_and(|at| at.mark.snapshot.sees(commit.0))
        };
        if covers() {
            return true;
        }
        if !self.is_fresh() || Instant::now() < *self.distrust_until.lock() {
            return false;
        }
        // A true commit precedes the request that names it, so any later poll sees it.
        if !self.poll_now().await || !covers() {
            *self.distrust_until.lock() = Instant::now() + DISTRUST;
        }
        covers()
    }
}

/// The distinct watches of all regions.
pub(crate) fn watches(regions: &[Region]) -> Vec<Watch> {
    let mut watches: Vec<_> = regions.iter().flat_map(Region::watches).cloned().collect();
    watches.sort_by(|left, right| left.id.cmp(&right.id));
    watches.dedup_by(|left, right| left.id == right.id);
    watches
}

pub(crate) async fn exists(database: &Database) -> Result<bool, Error> {
    let sql = "SELECT WHERE to_regclass('calb_feed') IS NOT NULL".into_sql_str();
    Ok(!database
        .read(&sql, PgArguments::default(), Purpose::Upkeep)
        .await?
        .is_empty())
}

/// Deletes the changes that were visible at the last mark, once that is `retention` old. Going by
/// a snapshot keeps the rows of a transaction that ran long and committed only now.
pub(crate) async fn prune(database: &Database, retention: Duration) -> Result<(), Error> {
    let sql = "WITH due AS (
            SELECT mark FROM calb_feed
            WHERE marked_at NOT BETWEEN now() - make_interval(secs => $1) AND now() + interval '1 minute'
            FOR UPDATE SKIP LOCKED
        ), moved AS (
            UPDATE calb_feed SET pruned = due.mark, mark = pg_current_snapshot(), marked_at = now()
            FROM due RETURNING pruned
        )
        DELETE FROM calb_changes USING moved WHERE pg_visible_in_snapshot(xid, pruned)";
    let mut arguments = PgArguments::default();
    arguments
        .add(retention.as_secs_f64())
        .map_err(sqlx::Error::Encode)?;
    database
        .read(&sql.into_sql_str(), arguments, Purpose::Upkeep)
        .await
        .map(drop)
}
