//! The copies of other servers' entries: which is evicted first, and how often each was read.

use std::mem;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::quality::RandomState;
use hashlink::LinkedHashMap;
use parking_lot::Mutex;

use crate::row::StoreKey;

/// Copies are evicted first once the store is this full. It is below 1 because the map begins to
/// evict by its own rule before the whole budget is used.
const NEARLY_FULL: f64 = 0.9;
/// This share of the budget is exempt from that. Without it, a full cache would ask a peer even
/// for its hottest entry.
const KEPT_FOR_COPIES: f64 = 0.125;

/// Whether a copy must go to make room for a new entry. A copy can be had again from its home, but
/// an entry of our own only from the database.
pub fn must_evict_copy(budget: u64, copy_bytes: u64, bytes_after_put: impl Fn() -> f64) -> bool {
    let budget = budget as f64;
    copy_bytes as f64 > KEPT_FOR_COPIES * budget && bytes_after_put() > NEARLY_FULL * budget
}

#[derive(Default)]
pub(super) struct Copies {
    /// The least recently read first, each with its reads since they were last taken.
    reads: Mutex<LinkedHashMap<StoreKey, u32, RandomState>>,
    bytes: AtomicI64,
}

impl Copies {
    /// What all copies take of the budget.
    pub(super) fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed).try_into().unwrap_or(0)
    }

    pub(super) fn add(&self, key: &StoreKey, weight: u32) {
        self.bytes.fetch_add(weight.into(), Relaxed);
        self.reads.lock().insert(key.clone(), 0);
    }

    pub(super) fn subtract_weight(&self, weight: u32) {
        self.bytes.fetch_sub(weight.into(), Relaxed);
    }

    pub(super) fn unlist(&self, key: &StoreKey) {
        self.reads.lock().remove(key);
    }

    pub(super) fn record_read(&self, key: &StoreKey) {
        let mut list = self.reads.lock();
        if let Some(reads) = list.to_back(key) {
            *reads = reads.saturating_add(1);
        }
    }

    pub(super) fn pop_least_recent(&self) -> Option<StoreKey> {
        let (key, _reads) = self.reads.lock().pop_front()?;
        Some(key)
    }

    /// Of the `limit` most recently read copies, returns those that were read since the last call,
    /// each with its count. Their counts start again.
    pub(super) fn take_reads(&self, limit: usize) -> Vec<(StoreKey, u32)> {
        let mut taken = Vec::new();
        let mut list = self.reads.lock();
        for (key, reads) in list.iter_mut().rev().take(limit) {
            if *reads > 0 {
                taken.push((key.clone(), mem::take(reads)));
            }
        }
        taken
    }
}
