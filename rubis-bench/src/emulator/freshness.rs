//! One user's part in finding stale pages: it reports its writes, and judges its pages by those of
//! all users.

use std::sync::Arc;
use std::time::Duration;

use calb_appserver::states::State;
use parking_lot::Mutex;
use tokio::time::Instant;

use super::acknowledged::{Acknowledged, Write};
use super::item_figures::{self, Figure};

pub(super) struct FreshnessCheck {
    writes: Arc<Mutex<Acknowledged>>,
    /// What the last page with any figures showed. A write follows the form for its item.
    seen: Vec<(Figure, i64)>,
}

impl FreshnessCheck {
    pub(super) fn new(writes: Arc<Mutex<Acknowledged>>) -> Self {
        let seen = Vec::new();
        Self { writes, seen }
    }

    /// Takes the `page` that answered a request for `state` with these `fields`. If it is stale,
    /// returns the age of the oldest write that it lacks, at the time when the request was `sent`.
    pub(super) fn judge(
        &mut self,
        state: State,
        fields: &str,
        page: &[u8],
        sent: Instant,
    ) -> Option<Duration> {
        if let Some((figure, raise)) = item_figures::raised(state, fields, page) {
            let seen = self.seen.iter().find(|(shown, _)| *shown == figure);
            let write = Write {
                figure,
                raise,
                seen_before: seen.map(|&(_, value)| value),
                sent,
            };
            // The time is taken under the lock, so that the writes are added in its order.
            self.writes.lock().add(&write, Instant::now());
            return None;
        }

        let earlier = self.seen.len();
        item_figures::shown(state, fields, page, &mut self.seen);
        if self.seen.len() == earlier {
            return None;
        }
        self.seen.drain(..earlier);
        let writes = self.writes.lock();
        let staleness = |&(figure, value): &(Figure, i64)| writes.staleness(figure, value, sent);
        self.seen.iter().filter_map(staleness).max()
    }
}
