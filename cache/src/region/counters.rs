//! What is counted for each region.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};

/// [`RegionStats`](crate::RegionStats) explains each.
#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) hits: AtomicU64,
    pub(crate) misses: AtomicU64,
    pub(crate) coalesced: AtomicU64,
    pub(crate) from_peers: AtomicU64,
    pub(crate) freshness_misses: AtomicU64,
    pub(crate) refreshed: AtomicU64,
    pub(crate) revalidated: AtomicU64,
    pub(crate) puts: AtomicU64,
    pub(crate) evictions: AtomicU64,
    pub(crate) invalidations: AtomicU64,
    pub(crate) entries: AtomicI64,
    pub(crate) bytes: AtomicI64,
    pub(crate) full_bytes: AtomicU64,
}

impl Counters {
    pub(crate) fn entries_held(&self) -> u64 {
        self.entries.load(Relaxed).try_into().unwrap_or(0)
    }

    pub(crate) fn bytes_held(&self) -> u64 {
        self.bytes.load(Relaxed).try_into().unwrap_or(0)
    }
}
