//! The task that polls the feed, and applies the changes to the store.

use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use foldhash::HashMap;
use tokio::time::{Instant, sleep};

use super::poll::{Detail, FeedConnection, MAX_TAGS, Poll, Watched};
use super::progress::Feed;
use crate::database::Database;
use crate::error::Error;
use crate::key::StoreKey;
use crate::region::{Lookup, Region, distinct_watches};
use crate::store::Store;

pub(crate) struct Follower {
    watched: Watched,
    /// For the id of each watch, the regions that it concerns.
    regions_by_watch: HashMap<String, Vec<usize>>,
    connection: Option<FeedConnection>,
    /// The last poll that succeeded. It outlives the connection, so a new one goes on from there.
    last_poll: Option<Poll>,
    /// Whether the next poll is likely to find nothing. A wrong guess costs only time.
    is_quiet: bool,
}

impl Follower {
    pub(crate) fn new(regions: &[Region]) -> Self {
        let mut regions_by_watch = HashMap::<_, Vec<_>>::default();
        for (position, region) in regions.iter().enumerate() {
            for watch in region.watches() {
                let concerned = regions_by_watch.entry(watch.id.clone()).or_default();
                concerned.push(position);
            }
        }
        Self {
            watched: Watched::new(distinct_watches(regions)),
            regions_by_watch,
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
        let mut was_failing = false;
        loop {
            if was_failing {
                // Requests must not be able to hurry the attempts to reconnect.
                sleep(interval).await;
            } else {
                let was_asked = feed.wait_for_next_poll(interval).await;
                if was_asked {
                    // Whoever asks is usually waiting to see a commit.
                    self.is_quiet = false;
                }
            }

            let result = self.poll(feed, store, database).await;
            match &result {
                Err(error) if !was_failing => tracing::warn!(%error, "lost the change feed"),
                Ok(()) if was_failing => tracing::info!("following the change feed again"),
                _ => {}
            }
            was_failing = result.is_err();
        }
    }

    /// Polls once, and applies what has changed.
    pub(crate) async fn poll(
        &mut self,
        feed: &Feed,
        store: &Store,
        database: &Database,
    ) -> Result<(), Error> {
        // It is put back only after a success, so an error or a timeout closes it.
        let mut connection = match self.connection.take() {
            Some(connection) => connection,
            None => FeedConnection::open(database, &self.watched).await?,
        };

        // Read before the statement is sent, so that its snapshot sees all commits up to then.
        let began = Instant::now();
        if self.is_quiet
            && let Some(last_poll) = &self.last_poll
            && connection.is_unchanged_since(last_poll).await?
        {
            feed.polls.fetch_add(1, Relaxed);
            feed.advance(last_poll.position(), began, || {});
            self.connection = Some(connection);
            return Ok(());
        }

        let mut poll = self.read(&mut connection, feed, Detail::Rows).await?;
        if poll.tags.len() > MAX_TAGS {
            poll = self.read(&mut connection, feed, Detail::Watches).await?;
        }

        let tags = mem::take(&mut poll.tags);
        if !tags.is_empty() {
            feed.polls_with_changes.fetch_add(1, Relaxed);
        }
        feed.advance(poll.position(), began, || {
            self.apply(&poll, &tags, feed, store);
        });
        self.connection = Some(connection);
        let last_snapshot = self.last_poll.as_ref().map(|last| &last.snapshot);
        self.is_quiet = last_snapshot == Some(&poll.snapshot);
        self.last_poll = Some(poll);
        Ok(())
    }

    async fn read(
        &self,
        connection: &mut FeedConnection,
        feed: &Feed,
        detail: Detail,
    ) -> Result<Poll, Error> {
        let last = self.last_poll.as_ref().map(|poll| &poll.snapshot);
        let row = connection.send_poll(&self.watched, last, detail).await?;
        feed.polls.fetch_add(1, Relaxed);
        connection.decode_poll(&self.watched, &row)
    }

    /// Invalidates all that has changed between the last poll and `poll`, which found `tags`.
    fn apply(&self, poll: &Poll, tags: &[String], feed: &Feed, store: &Store) {
        // Before the first poll, nothing has been stored.
        let Some(last_poll) = &self.last_poll else {
            return;
        };
        if !poll.continues(last_poll) {
            tracing::warn!("the change feed has a gap; starting empty");
            feed.resets.fetch_add(1, Relaxed);
            store.invalidate_all();
            return;
        }

        let files = poll.table_files.iter().zip(&last_poll.table_files);
        for (watch, (file, last_file)) in self.watched.watches.iter().zip(files) {
            let was_rewritten = file != last_file;
            if was_rewritten {
                self.invalidate_regions_of(&watch.id, store);
            }
        }
        for tag in tags {
            self.apply_tag(tag, store);
        }
    }

    /// A tag is `watch:key` for a changed row, or just `watch` if any row may have changed.
    fn apply_tag(&self, tag: &str, store: &Store) {
        let Some((watch_id, key_text)) = tag.split_once(':') else {
            self.invalidate_regions_of(tag, store);
            return;
        };

        // This covers the results of all queries, whichever their regions.
        let had_query_results = store.invalidate_tag(tag);
        for &position in self.regions_of(watch_id) {
            let region = &store.regions[position];
            match &region.source.lookup {
                Lookup::Column(lookup) => {
                    // A NULL is reported as an empty text, which is no number and no UUID.
                    if let Some(key) = lookup.kind.parse(key_text) {
                        store.invalidate(&StoreKey::new(position, key));
                    }
                }
                Lookup::Query(_) => {
                    if had_query_results {
                        region.counters.invalidations.fetch_add(1, Relaxed);
                    }
                }
            }
        }
    }

    fn invalidate_regions_of(&self, watch_id: &str, store: &Store) {
        for &region in self.regions_of(watch_id) {
            store.invalidate_region(region);
        }
    }

    /// The watch of another application, or of another release, concerns none of our regions.
    fn regions_of(&self, watch_id: &str) -> &[usize] {
        match self.regions_by_watch.get(watch_id) {
            Some(regions) => regions,
            None => &[],
        }
    }
}
