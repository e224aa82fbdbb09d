//! One region's entries in the order in which they expire, for `refresh.rs`.
//!
//! All live for the same TTL, so a queue in the order of their arrival will do. An entry that is
//! evicted or replaced leaves its place behind, so whoever takes a place must check it.

use std::collections::VecDeque;
use std::mem;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::row::KeyValue;

/// One entry's place in a schedule.
pub(crate) struct Scheduled {
    pub(crate) expires: Instant,
    pub(crate) key: KeyValue,
}

#[derive(Default)]
pub(crate) struct Schedule {
    queue: Mutex<VecDeque<Scheduled>>,
}

impl Schedule {
    pub(super) fn add(&self, expires: Instant, key: &KeyValue) {
        let key = key.clone();
        self.queue.lock().push_back(Scheduled { expires, key });
    }

    pub(crate) fn len(&self) -> usize {
        self.queue.lock().len()
    }

    /// Takes the first place, if it has expired by `now` or will `within` this time.
    pub(crate) fn pop_expiring(&self, now: Instant, within: Duration) -> Option<Scheduled> {
        let mut queue = self.queue.lock();
        queue.pop_front_if(|first| first.expires.saturating_duration_since(now) <= within)
    }

    /// Drops the places that fail `is_kept`. It runs without the lock, so that puts need not wait.
    pub(crate) fn retain(&self, is_kept: impl Fn(&Scheduled) -> bool) {
        let mut kept = mem::take(&mut *self.queue.lock());
        kept.retain(is_kept);

        // What has been added meanwhile expires later, so it goes behind.
        let mut queue = self.queue.lock();
        kept.append(&mut queue);
        kept.shrink_to_fit();
        *queue = kept;
    }
}
