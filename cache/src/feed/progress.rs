//! How far this server has followed the feed, and waiting for it to get further.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep_until, timeout};
use xxhash_rust::xxh3::xxh3_64;

use super::commit::Commit;
use super::first_seen::FirstSeen;
use super::snapshot::Snapshot;
use crate::error::Error;
use crate::figure::Counter;
use crate::schema::AnalysisQueue;
use crate::sync::Mutex;

/// The longest that a request waits for a poll, before it does without the second level.
const MAX_WAIT: Duration = Duration::from_millis(100);
/// What clients show us causes one poll in this time, however many they are and whatever they send.
/// With less, a busy server polls noticeably more than its writes alone would make it. With more, a
/// client waits longer for the page that follows its write.
const CLIENT_POLL_INTERVAL: Duration = Duration::from_millis(20);
/// Commits that lack our stamp cause one poll in this time. Most are forged or foreign, and then a
/// poll is of no help.
const UNSTAMPED_POLL_INTERVAL: Duration = Duration::from_secs(1);
/// How long after a write its answer is held back, if the client may keep no cookies.
///
/// Such a client cannot tell the next server that it has written, so each of its requests needs a
/// poll that began after its last write. Thanks to this delay, a poll that began this long before
/// the request will do. So such a request never has to wait for its turn to ask for one.
pub const ANSWER_DELAY: Duration = CLIENT_POLL_INTERVAL;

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
    commits: Mutex<FirstSeen<Commit>>,
    /// By their hashes.
    credentials: Mutex<FirstSeen<u64>>,
    next_unstamped_poll: Mutex<Instant>,
    /// The position of the latest poll, set before its changes are applied.
    received: Mutex<Option<Position>>,
    /// The latest poll whose changes have been applied.
    applied: watch::Sender<Option<AppliedPoll>>,
    poll_wanted: Notify,
    /// When a poll was last asked for. One is sure to begin after that.
    asked_at: Mutex<Instant>,
    /// Whether somebody who has asked for the next poll knows that it will find a change.
    expects_change: AtomicBool,
    /// Why the latest poll failed, if it did.
    failure: Mutex<Option<String>>,
    pub(crate) analyses: AnalysisQueue,
    pub(crate) polls: Counter,
    pub(crate) resets: Counter,
    /// How many polls have found a change.
    pub(crate) polls_with_changes: Counter,
}

impl Feed {
    pub(crate) fn new(staleness_bound: Duration) -> Self {
        let epoch = Instant::now();
        Self {
            staleness_bound,
            epoch,
            fresh_until: AtomicU64::new(0),
            suspended_at: Mutex::new(epoch),
            commits: Mutex::new(FirstSeen::new()),
            credentials: Mutex::new(FirstSeen::new()),
            next_unstamped_poll: Mutex::new(epoch),
            received: Mutex::new(None),
            applied: watch::Sender::new(None),
            poll_wanted: Notify::new(),
            asked_at: Mutex::new(epoch),
            expects_change: AtomicBool::new(false),
            failure: Mutex::new(None),
            analyses: AnalysisQueue::default(),
            polls: Counter::default(),
            resets: Counter::default(),
            polls_with_changes: Counter::default(),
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
    /// whether somebody expects that poll to find a change.
    pub(super) async fn wait_for_next_poll(&self, interval: Duration) -> bool {
        drop(timeout(interval, self.poll_wanted.notified()).await);
        self.expects_change.swap(false, SeqCst)
    }

    /// Asks for a poll, and returns whether one that began after this call was applied in time.
    /// A poll that is already under way does not count, since its snapshot may be too old.
    pub(crate) async fn poll_now(&self) -> bool {
        self.expects_change.store(true, SeqCst);
        self.poll_after(Instant::now()).await
    }

    /// As [`poll_now`](Self::poll_now), for a caller that expects no change.
    pub(crate) async fn poll_to_be_sure(&self) -> bool {
        self.poll_after(Instant::now()).await
    }

    /// Returns whether a poll that began after `moment` was applied in time. All who wait for the
    /// same poll ask for it once.
    async fn poll_after(&self, moment: Instant) -> bool {
        let mut applied = self.applied.subscribe();
        self.ask_for_poll_after(moment);

        let later_poll =
            applied.wait_for(|poll| poll.as_ref().is_some_and(|poll| poll.began > moment));
        timeout(MAX_WAIT, later_poll).await.is_ok()
    }

    fn ask_for_poll_after(&self, moment: Instant) {
        let mut asked_at = self.asked_at.lock();
        if *asked_at <= moment {
            *asked_at = Instant::now();
            self.poll_wanted.notify_one();
        }
    }

    fn has_polled_after(&self, moment: Instant) -> bool {
        let applied = self.applied.borrow();
        applied.as_ref().is_some_and(|poll| poll.began > moment)
    }

    /// Called after a write on this server, with the `id` of its transaction if that is known. When
    /// it returns, no hit shows what was replaced: either a later poll has been applied, or hits are
    /// stopped until one has.
    pub(crate) async fn catch_up_with_own_write(&self, id: Option<u64>) -> Commit {
        // We wait even if hits are stopped already, unless the feed is down. Otherwise each of a
        // stream of writes would stop them anew, and no poll would ever be late enough.
        let is_following = self.is_fresh() || self.failure.lock().is_none();
        self.expects_change.fetch_or(id.is_some(), SeqCst);
        let has_polled = is_following && self.poll_after(Instant::now()).await;
        if !has_polled {
            let mut suspended_at = self.suspended_at.lock();
            *suspended_at = Instant::now();
            self.fresh_until.store(0, SeqCst);
        }

        let Some(poll) = &*self.applied.borrow() else {
            return Commit::unstamped();
        };
        // If a later poll does not see the write, that may have gone to another database.
        if has_polled && id.is_some_and(|id| !poll.position.snapshot.sees(id)) {
            return Commit::unstamped();
        }
        Commit::new(poll.position.incarnation)
    }

    /// Returns whether the store reflects the writes of a client that shows `commit`, after one poll
    /// if need be. `commit.rs` says why the first sight of it is what counts.
    pub(crate) async fn catch_up_with_commit(&self, commit: Commit) -> bool {
        if commit.could_be_guessed() {
            return false;
        }
        let first_sight = self.commits.lock().first_sight(commit);
        if self.reflects(commit, first_sight) {
            return true;
        }
        if !self.is_fresh() || self.has_polled_after(first_sight) {
            return false;
        }

        if self.has_our_stamp(commit) || self.take_turn_for_unstamped() {
            self.poll_for_client(first_sight).await;
        }
        self.reflects(commit, first_sight)
    }

    fn reflects(&self, commit: Commit, first_sight: Instant) -> bool {
        let Some(poll) = &*self.applied.borrow() else {
            return false;
        };
        if poll.began <= first_sight {
            return false;
        }
        // Without our stamp, the write may have gone to a database that has taken the place of the
        // one we poll. Then no poll of ours tells of it, and only the bound on staleness is left.
        commit.is_from(poll.position.incarnation) || first_sight.elapsed() >= self.staleness_bound
    }

    fn has_our_stamp(&self, commit: Commit) -> bool {
        let applied = self.applied.borrow();
        applied
            .as_ref()
            .is_some_and(|poll| commit.is_from(poll.position.incarnation))
    }

    fn take_turn_for_unstamped(&self) -> bool {
        let now = Instant::now();
        let mut next = self.next_unstamped_poll.lock();
        let is_due = now >= *next;
        if is_due {
            *next = now + UNSTAMPED_POLL_INTERVAL;
        }
        is_due
    }

    /// Returns whether the store reflects the writes of a client that shows only its `credential`,
    /// after one poll if need be. [`ANSWER_DELAY`] says which polls will do.
    pub(crate) async fn catch_up_with_credential(&self, credential: &[u8]) -> bool {
        // The write that earned a new credential was made without it, and so was not held back.
        let first_sight = self.credentials.lock().first_sight(xxh3_64(credential));
        let now = Instant::now();
        let last_write = now
            .checked_sub(ANSWER_DELAY)
            .unwrap_or(now)
            .max(first_sight);
        if self.has_polled_after(last_write) {
            return true;
        }
        self.is_fresh() && self.poll_for_client(last_write).await
    }

    /// As [`poll_after`](Self::poll_after), but it lets [`CLIENT_POLL_INTERVAL`] pass since a poll
    /// was last asked for.
    async fn poll_for_client(&self, moment: Instant) -> bool {
        let asked_at = *self.asked_at.lock();
        let next_turn = asked_at + CLIENT_POLL_INTERVAL;
        if asked_at <= moment && next_turn > Instant::now() {
            sleep_until(next_turn).await;
        }
        self.poll_after(moment).await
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
