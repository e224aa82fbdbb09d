//! When each key was last invalidated, which keeps an overtaken load out of the store.
//!
//! A logical clock ticks at each invalidation of a key. Each key belongs to one of a fixed number
//! of stripes, and the stripe remembers the tick of its last invalidation. A load notes the clock
//! when it starts. If the stripe later shows a higher tick, an invalidation has overtaken the load.
//!
//! The table is apart from the entries and never evicted, so it remembers an invalidation even of a
//! key that has no entry. When two keys share a stripe, an invalidation of one also stops a load of
//! the other from being stored. That costs a miss, and can never let a stale value in.
//!
//! The text of a late tag counts as a key too, since no load holds such a tag when it starts.

use std::hash::{BuildHasher, Hash};
use std::sync::atomic::Ordering::SeqCst;

use foldhash::quality::RandomState;
use parking_lot::MutexGuard;

use crate::sync::{AtomicU64, Mutex};

/// With fewer, more loads would be refused because of a write to some other key.
const STRIPES: usize = 2048;

/// A reading of the logical clock.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) struct Stamp(u64);

/// While this is held, nobody else can store or invalidate the key that it was taken for.
pub(super) type KeyLock<'a> = MutexGuard<'a, Stamp>;

pub(super) struct Guards {
    clock: AtomicU64,
    /// When a key of each stripe was last invalidated.
    stripes: Box<[Mutex<Stamp>]>,
    hasher: RandomState,
}

impl Guards {
    pub(super) fn new() -> Self {
        Self {
            clock: AtomicU64::new(0),
            stripes: (0..STRIPES).map(|_| Mutex::new(Stamp(0))).collect(),
            hasher: RandomState::default(),
        }
    }

    pub(super) fn now(&self) -> Stamp {
        Stamp(self.clock.load(SeqCst))
    }

    /// Records an invalidation of `key`. The caller removes the entry while it has the lock.
    pub(super) fn lock_and_invalidate(&self, key: impl Hash) -> KeyLock<'_> {
        let mut last_invalidated = self.lock(key);
        let previous_tick = self.clock.fetch_add(1, SeqCst);
        *last_invalidated = Stamp(previous_tick + 1);
        last_invalidated
    }

    /// Locks `key`, or returns `None` if its stripe has been invalidated after `since`.
    pub(super) fn lock_if_unchanged(&self, key: impl Hash, since: Stamp) -> Option<KeyLock<'_>> {
        let last_invalidated = self.lock(key);
        if *last_invalidated > since {
            return None;
        }
        Some(last_invalidated)
    }

    fn lock(&self, key: impl Hash) -> KeyLock<'_> {
        let stripe = self.hasher.hash_one(key) as usize % STRIPES;
        self.stripes[stripe].lock()
    }
}
