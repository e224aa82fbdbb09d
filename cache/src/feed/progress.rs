//! How far this server has followed the feed, and waiting for it to get further.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, timeout};

use super::snapshot::Snapshot;
use crate::commit::Commit;
use crate::error::Error;
use crate::sync::Mutex;

/// The longest that a request waits for a poll, before it does without the second level.
const MAX_WAIT: Duration = Duration::from_millis(100);
/// After a poll has failed to show the commit that a client named, clients cause no polls for this
/// long. Otherwise forged cookies could make the server poll without pause.
const DISTRUST: Duration = Duration::from_secs(1);

/// A point in one database's history. Peers send it, so the order of its fields must stay.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Position {
    /// A hash that changes with a restart or a restore, across which snapshots cannot be compared.
    pub(crate) incarnation: u64,
    pub(crate) snapshot: Snapshot,
}

/// A poll whose changes have all been applied to the store.
struct AppliedPoll {
    position: Position,
    began: Instant,
}

/// What the follower shares with the requests.
pub(crate) struct Feed {
    staleness_bound: Duration,
    /// What `fresh_until` counts from, since an `Instant` does not fit in an atomic.
    epoch: Instant,
    /// Hits may be served until this many nanoseconds after `epoch`.
    fresh_until: AtomicU64,
    /// A poll that began before this cannot make the cache fresh. `fresh_until` is written only
    /// under this lock, so that such a poll cannot undo a suspension.
    suspended_at: Mutex<Instant>,
    distrust_until: Mutex<Instant>,
    /// The position of the latest poll, set before its changes are applied.
    received: Mutex<Option<Position>>,
    /// The latest poll whose changes have been applied.
    applied: watch::Sender<Option<AppliedPoll>>,
    poll_wanted: Notify,
    /// Why the latest poll failed, if it did.
    failure: Mutex<Option<String>>,
    pub(crate) polls: AtomicU64,
    pub(crate) resets: AtomicU64,
    /// How many polls have found a change.
    pub(crate) polls_with_changes: AtomicU64,
}

impl Feed {
    pub(crate) fn new(staleness_bound: Duration) -> Self {
        let epoch = Instant::now();
        Self {
            staleness_bound,
            epoch,
            fresh_until: AtomicU64::new(0),
            suspended_at: Mutex::new(epoch),
            distrust_until: Mutex::new(epoch),
            received: Mutex::new(None),
            applied: watch::Sender::new(None),
            poll_wanted: Notify::new(),
            failure: Mutex::new(None),
            polls: AtomicU64::new(0),
            resets: AtomicU64::new(0),
            polls_with_changes: AtomicU64::new(0),
        }
    }

    /// Whether the regions that follow the feed may serve hits now.
    pub(crate) fn is_fresh(&self) -> bool {
        self.epoch.elapsed() < Duration::from_nanos(self.fresh_until.load(SeqCst))
    }

    /// A position that covers every change which the feed has begun to apply so far.
    pub(crate) fn received_position(&self) -> Option<Position> {
        self.received.lock().clone()
    }

    /// Moves on to the `position` of a poll that `began` then. `apply_changes` must invalidate all
    /// that has changed since the last position.
    ///
    /// The position is published twice. A question to a peer must cover every invalidation that
    /// has been made, so it takes the position that is set before the first of them. Whoever waits
    /// for a change must not go on until it has been applied, so that position is set last.
    pub(crate) fn advance(&self, position: Position, began: Instant, apply_changes: impl FnOnce()) {
        *self.received.lock() = Some(position.clone());

        apply_changes();

        let suspended_at = self.suspended_at.lock();
        if began >= *suspended_at {
            let fresh_for = (began - self.epoch).saturating_add(self.staleness_bound);
            let nanoseconds = fresh_for.as_nanos().try_into().unwrap_or(u64::MAX);
            self.fresh_until.store(nanoseconds, SeqCst);
        }
        let poll = AppliedPoll { position, began };
        self.applied.send_replace(Some(poll));
    }

    /// Why the latest poll failed, if it did.
    pub(crate) fn failure(&self) -> Option<String> {
        self.failure.lock().clone()
    }

    /// Notes how a poll has ended, and logs that if the one before ended otherwise.
    pub(super) fn note_outcome(&self, failure: Option<Error>) {
        let failure = failure.map(|error| error.to_string());
        let mut last_failure = self.failure.lock();
        if failure == *last_failure {
            return;
        }
        match &failure {
            Some(error) => tracing::warn!(%error, "lost the change feed"),
            None => tracing::info!("following the change feed again"),
        }
        *last_failure = failure;
    }

    /// For the follower: returns after `interval`, or as soon as somebody asks for a poll. Returns
    /// whether somebody did.
    pub(super) async fn wait_for_next_poll(&self, interval: Duration) -> bool {
        timeout(interval, self.poll_wanted.notified()).await.is_ok()
    }

    /// Asks for a poll, and returns whether one that began after this call was applied in time.
    /// A poll that is already under way does not count, since its snapshot may be too old.
    pub(crate) async fn poll_now(&self) -> bool {
        let asked = Instant::now();
        let mut applied = self.applied.subscribe();
        self.poll_wanted.notify_one();

        let later_poll =
            applied.wait_for(|poll| poll.as_ref().is_some_and(|poll| poll.began > asked));
        timeout(MAX_WAIT, later_poll).await.is_ok()
    }

    /// Called after a commit on this server. When it returns, no hit shows what was replaced:
    /// either a later poll has been applied, or hits are stopped until one has.
    pub(crate) async fn catch_up_with_own_write(&self) {
        if self.is_fresh() && self.poll_now().await {
            return;
        }
        let mut suspended_at = self.suspended_at.lock();
        *suspended_at = Instant::now();
        self.fresh_until.store(0, SeqCst);
    }

    /// Returns whether the store reflects a client's `commit`, after one poll if need be.
    pub(crate) async fn catch_up_with_commit(&self, commit: Commit) -> bool {
        if self.has_applied(commit) {
            return true;
        }
        if !self.is_fresh() || self.distrusts_clients() {
            return false;
        }

        // A true commit comes before the request that names it, so any later poll sees it.
        let has_polled = self.poll_now().await;
        if !has_polled || !self.has_applied(commit) {
            *self.distrust_until.lock() = Instant::now() + DISTRUST;
        }
        self.has_applied(commit)
    }

    fn has_applied(&self, commit: Commit) -> bool {
        match &*self.applied.borrow() {
            Some(poll) => poll.position.snapshot.sees(commit.transaction_id()),
            None => false,
        }
    }

    fn distrusts_clients(&self) -> bool {
        Instant::now() < *self.distrust_until.lock()
    }

    /// Returns whether the store reflects all up to a peer's `position`, after one poll if need be.
    pub(crate) async fn catch_up_with_peer(&self, position: &Position) -> bool {
        match self.compare_with(position) {
            Standing::CaughtUp => true,
            Standing::Incomparable => false,
            Standing::Behind => {
                if !self.is_fresh() {
                    return false;
                }
                let has_polled = self.poll_now().await;
                has_polled && self.compare_with(position) == Standing::CaughtUp
            }
        }
    }

    fn compare_with(&self, other: &Position) -> Standing {
        let Some(poll) = &*self.applied.borrow() else {
            return Standing::Incomparable;
        };
        if poll.position.incarnation != other.incarnation {
            Standing::Incomparable
        } else if poll.position.snapshot.covers(&other.snapshot) {
            Standing::CaughtUp
        } else {
            Standing::Behind
        }
    }
}

/// Where this server stands relative to another position.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    CaughtUp,
    Behind,
    /// The positions are not of the same history, so a poll would not help.
    Incomparable,
}
