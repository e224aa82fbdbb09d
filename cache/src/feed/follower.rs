//! The task that polls the feed, and applies the changes to the store.

use std::collections::BTreeSet;
use std::mem;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::poll::{FeedConnection, Poll};
use super::progress::Feed;
use super::subscribers::Subscribers;
use crate::db::Database;
use crate::error::Error;
use crate::region::{Region, Regions};
use crate::schema::Inspection;
use crate::store::Store;

/// Each failed poll costs a connection, so the pause doubles after each, up to this.
const MAX_PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(2);

pub(crate) struct Follower {
    subscribers: Subscribers,
    /// The verdicts that are in effect.
    inspection: Inspection,
    /// The regions that the last poll emptied for a change to the catalog.
    ///
    /// An inspection is later than its poll's snapshot, so it may have seen a change that our
    /// position does not cover. A peer that has reached only that position could still give us rows
    /// from before the change. So the next poll, which does cover it, empties these once more.
    unsettled: BTreeSet<usize>,
    /// What inspections have shown since the last poll was applied: that the table of changes may
    /// have lost rows, and that a region may have been without its triggers.
    had_other_feed: bool,
    had_other_triggers: bool,
    connection: Option<FeedConnection>,
    /// The last poll that succeeded. It outlives the connection, so a new one goes on from there.
    last_poll: Option<Poll>,
    /// Whether the next poll is likely to find nothing. A wrong guess costs only time.
    is_quiet: bool,
}

impl Follower {
    pub(crate) fn new(regions: &Regions, inspection: Inspection) -> Self {
        Self {
            subscribers: Subscribers::among(regions),
            inspection,
            unsettled: BTreeSet::new(),
            had_other_feed: false,
            had_other_triggers: false,
            connection: None,
            last_poll: None,
            is_quiet: false,
        }
    }

    /// Polls for ever, with a pause of `interval` unless a request asks for a poll sooner.
    pub(crate) async fn run(
        mut self,
        feed: &Feed,
        store: &Store,
        database: &Database,
        interval: Duration,
    ) {
        let mut pause_after_failure = None;
        loop {
            if let Some(pause) = pause_after_failure {
                // Requests must not be able to hurry the attempts to reconnect.
                sleep(pause).await;
            } else {
                let was_asked = feed.wait_for_next_poll(interval).await;
                if was_asked {
                    // Whoever asks is usually waiting to see a commit.
                    self.is_quiet = false;
                }
            }

            let failure = self.poll(feed, store, database).await.err();
            pause_after_failure = match (&failure, pause_after_failure) {
                (None, _) => None,
                (Some(_), None) => Some(interval.min(MAX_PAUSE_AFTER_FAILURE)),
                (Some(_), Some(pause)) => Some(MAX_PAUSE_AFTER_FAILURE.min(2 * pause)),
            };
            feed.note_outcome(failure);
            if pause_after_failure.is_some() {
                self.inspect_without_feed(feed, store, database).await;
            }
        }
    }

    /// Regions that do not follow the feed go on serving hits while it is down, so the catalog must
    /// still be watched for them.
    async fn inspect_without_feed(&mut self, feed: &Feed, store: &Store, database: &Database) {
        if store.regions.iter().all(Region::follows_feed) {
            return;
        }
        match self
            .inspection
            .repeat_if_changed(database, &store.regions.declared)
            .await
        {
            Ok(Some(later)) => self.adopt(later, true, feed, store),
            Ok(None) => {}
            // The poll's failure has been logged, and this one nearly always has the same cause.
            Err(error) => tracing::debug!(%error, "reading the catalog failed"),
        }
    }

    /// Puts a `later` inspection into effect.
    fn adopt(&mut self, later: Inspection, has_catalog_changed: bool, feed: &Feed, store: &Store) {
        self.had_other_triggers |= later.has_other_triggers_than(&self.inspection);
        self.had_other_feed |= later.has_other_feed_than(&self.inspection);
        let emptied = self.inspection.give_way_to(later, store);
        self.unsettled.extend(emptied);
        self.inspection
            .review_statements(has_catalog_changed, store, &feed.analyses);
        self.subscribers = Subscribers::among(&store.regions);
    }

    /// Polls once, and applies what has changed.
    pub(crate) async fn poll(
        &mut self,
        feed: &Feed,
        store: &Store,
        database: &Database,
    ) -> Result<(), Error> {
        if database.followed.has_moved.swap(false, SeqCst) {
            self.connection = None;
        }
        // It is put back only after a success, so an error or a timeout closes it.
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => Box::pin(FeedConnection::open(database)).await?,
        };

        // Read before the statement is sent, so that its snapshot sees all commits up to then.
        let began = Instant::now();
        if self
            .inspection
            .adopt_analyses(&feed.analyses, store, database)
        {
            self.subscribers = Subscribers::among(&store.regions);
        }
        if self.is_quiet
            && !self.inspection.is_retry_due()
            && let Some(last_poll) = &self.last_poll
            && connection.is_unchanged_since(last_poll).await?
        {
            feed.polls.add(1);
            feed.advance(last_poll.position(), began, || {});
            self.connection = Some(connection);
            return Ok(());
        }

        let scope = self.inspection.scope();
        let mut poll = connection.poll(scope, self.last_poll.as_ref()).await?;
        feed.polls.add(1);
        let mut inspection = None;
        if self.has_catalog_changed(&poll) || self.inspection.is_retry_due() {
            let regions = &store.regions.declared;
            inspection = Some(
                connection
                    .inspect(database, regions, &self.inspection)
                    .await?,
            );
        }

        let tags = mem::take(&mut poll.tags);
        if !tags.is_empty() {
            feed.polls_with_changes.add(1);
        }
        feed.advance(poll.position(), began, || {
            // This comes before the invalidations, so that a load which they do not overtake expects
            // the new database.
            *database.followed.origin.lock() = Some(poll.origin.clone());
            self.apply(&poll, inspection, &tags, feed, store);
        });
        self.is_quiet = self.unsettled.is_empty();
        self.last_poll = Some(poll);

        // This comes last, so that a writer who waits for the poll does not wait for it too.
        connection.end_poll().await?;
        self.connection = Some(connection);
        Ok(())
    }

    /// A promoted standby has the same catalog, but allows more.
    fn has_catalog_changed(&self, poll: &Poll) -> bool {
        let last_poll = self.last_poll.as_ref();
        let is_other_database = last_poll.is_some_and(|last| last.incarnation != poll.incarnation);
        poll.catalog != self.inspection.version || is_other_database
    }

    /// Invalidates all that has changed between the last poll and `poll`, which found `tags`. There
    /// is a new `inspection` if the catalog has changed.
    fn apply(
        &mut self,
        poll: &Poll,
        inspection: Option<Inspection>,
        tags: &[String],
        feed: &Feed,
        store: &Store,
    ) {
        let last_poll = self.last_poll.as_ref();
        let continues = last_poll.is_none_or(|last| poll.continues(last));

        // If nothing has ended since the last poll, its position did cover the inspection.
        let unsettled = mem::take(&mut self.unsettled);
        if last_poll.is_some_and(|last| last.snapshot != poll.snapshot) {
            for region in unsettled {
                store.invalidate_region(region);
            }
        }
        if let Some(inspection) = inspection {
            self.adopt(inspection, self.has_catalog_changed(poll), feed, store);
        }

        let had_other_triggers = mem::take(&mut self.had_other_triggers);
        let had_other_feed = mem::take(&mut self.had_other_feed);
        if had_other_feed {
            self.unsettled.extend(0..store.regions.len());
        }
        let has_gap = had_other_feed || !continues;
        if has_gap || had_other_triggers {
            feed.resets.add(1);
        }
        if has_gap {
            tracing::warn!("the change feed has a gap; starting empty");
            store.invalidate_all();
            return;
        }
        self.subscribers.apply(tags, &self.inspection, store);
    }
}
