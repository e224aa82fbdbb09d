//! Keeps a load that an invalidation overtook out of the store.
//!
//! Each key maps to a stripe that remembers its last invalidation. The table is fixed and never
//! evicted. Two keys in one stripe can only cost a put, never allow a stale one.

use std::hash::BuildHasher;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use foldhash::quality::RandomState;
use parking_lot::{Mutex, MutexGuard};

use crate::key::StoreKey;

const STRIPES: usize = 2048;

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) struct Stamp(u64);

pub(super) struct Guards {
    clock: AtomicU64,
    stripes: Box<[Mutex<Stamp>]>,
    hasher: RandomState,
}

impl Guards {
    pub(super) fn new() -> Self {
        let stripes = (0..STRIPES).map(|_| Mutex::new(Stamp(0))).collect();
        Self {
            clock: 0.into(),
            stripes,
            hasher: RandomState::default(),
        }
    }

    pub(super) fn now(&self) -> Stamp {
        Stamp(self.clock.load(SeqCst))
    }

    fn lock(&self, key: &StoreKey) -> MutexGuard<'_, Stamp> {
        self.stripes[self.hasher.hash_one(key) as usize % STRIPES].lock()
    }

    pub(super) fn invalidate(&self, key: &StoreKey, remove: impl FnOnce()) {
        let mut invalidated = self.lock(key);
        *invalidated = Stamp(self.clock.fetch_add(1, SeqCst) + 1);
        remove();
    }

    /// Runs `action` with invalidations of `key` held off, if there was none after `since`.
    pub(super) fn if_unchanged(&self, key: &StoreKey, since: Stamp, action: impl FnOnce()) -> bool {
        let invalidated = self.lock(key);
        let unchanged = *invalidated <= since;
        if unchanged {
            action();
        }
        unchanged
    }
}
