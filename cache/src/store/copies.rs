//! The copies of other servers' entries: which goes first, and how often each was read.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use hashlink::LinkedHashMap;
use parking_lot::Mutex;

use crate::key::StoreKey;

/// A node and a table slot in the list.
pub(super) const OVERHEAD: usize = 88;

#[derive(Default)]
pub(super) struct Copies {
    /// Least recently read first, each with its reads since they were last taken.
    reads: Mutex<LinkedHashMap<StoreKey, u32, foldhash::quality::RandomState>>,
    bytes: AtomicI64,
}

impl Copies {
    pub(super) fn bytes(&self) -> u64 {
        self.bytes.load(Relaxed).try_into().unwrap_or(0)
    }

    pub(super) fn add(&self, key: &StoreKey, weight: u32) {
        self.bytes.fetch_add(weight.into(), Relaxed);
        self.reads.lock().insert(key.clone(), 0);
    }

    /// A replaced entry's key is left to its successor, which lists or unlists it.
    pub(super) fn remove(&self, key: &StoreKey, weight: u32, is_replaced: bool) {
        self.bytes.fetch_sub(weight.into(), Relaxed);
        if !is_replaced {
            self.unlist(key);
        }
    }

    pub(super) fn unlist(&self, key: &StoreKey) {
        self.reads.lock().remove(key);
    }

    pub(super) fn count_read(&self, key: &StoreKey) {
        self.reads
            .lock()
            .to_back(key)
            .into_iter()
            .for_each(|reads| *reads = reads.saturating_add(1));
    }

    pub(super) fn pop_least_recent(&self) -> Option<StoreKey> {
        Some(self.reads.lock().pop_front()?.0)
    }

    /// Of the most recently read, at most `limit`. Their counts start again.
    pub(super) fn take_reads(&self, limit: usize) -> Vec<(StoreKey, u32)> {
        let mut list = self.reads.lock();
        let read = list
            .iter_mut()
            .rev()
            .take(limit)
            .filter(|(_, reads)| **reads > 0);
        read.map(|(key, reads)| (key.clone(), std::mem::take(reads)))
            .collect()
    }
}
