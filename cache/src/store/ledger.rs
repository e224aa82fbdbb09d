//! The records that follow what enters and leaves the map: each region's size, the order of use
//! within each capped region, and the list of copies.
//!
//! The store records a put before it inserts, and the map reports each removal, whatever its
//! cause. So every entry is added once and subtracted once.

use std::sync::Arc;

use hashlink::LinkedHashMap;
use parking_lot::Mutex;

use super::copies::Copies;
use super::entry::{Entry, Extras, Role};
use super::slot::{Removal, RemovalListener};
use crate::region::{Region, Regions};
use crate::row::{HeapSize, KeyValue, StoreKey, shared_allocation};

/// The bytes of a node and a table slot in a capped region's order of use.
const CAP_OVERHEAD: usize = 72;
/// The bytes of a node and a table slot in the list of copies.
const COPY_OVERHEAD: usize = 88;
/// What a copy with a number as its key weighs beyond the same entry at its home.
pub const EXTRA_BYTES_OF_A_COPY: usize = COPY_OVERHEAD + shared_allocation(size_of::<Extras>());

pub(super) struct Ledger {
    regions: Arc<Regions>,
    /// One for each declared region, if it has a cap.
    caps: Box<[Option<Cap>]>,
    pub(super) copies: Copies,
}

/// The map knows only the whole budget, so a region with a cap needs an order of its own.
struct Cap {
    bytes: u64,
    /// The region's keys, the least recently used first.
    keys: Mutex<LinkedHashMap<KeyValue, ()>>,
}

impl Cap {
    fn of(region: &Region) -> Option<Self> {
        Some(Self {
            bytes: region.options.cap?,
            keys: Mutex::default(),
        })
    }
}

impl Ledger {
    pub(super) fn new(regions: Arc<Regions>) -> Self {
        Self {
            caps: regions.declared.iter().map(Cap::of).collect(),
            regions,
            copies: Copies::default(),
        }
    }

    #[inline]
    fn cap_of(&self, region: usize) -> Option<&Cap> {
        self.caps.get(region)?.as_ref()
    }

    /// What these records take for one entry. Each list that it is on has a clone of its key.
    pub(super) fn bytes_for(&self, key: &StoreKey, role: Role) -> usize {
        let mut bytes = 0;
        if self.cap_of(key.region).is_some() {
            bytes += CAP_OVERHEAD + key.value.heap_bytes();
        }
        if role == Role::Copy {
            bytes += COPY_OVERHEAD + key.value.heap_bytes();
        }
        bytes
    }

    /// What the entries of all regions take.
    pub(super) fn total_bytes(&self) -> f64 {
        let bytes = |region: &Region| region.counters.bytes.get() as f64;
        self.regions.iter().map(bytes).sum()
    }

    pub(super) fn record_put(&self, key: &StoreKey, entry: &Entry) {
        let counters = &self.regions[key.region].counters;
        counters.puts.add(1);
        counters.entries.add(1);
        counters.bytes.add(entry.weight.into());

        if let Some(cap) = self.cap_of(key.region) {
            cap.keys.lock().insert(key.value.clone(), ());
        }
        if entry.is_copy() {
            self.copies.add(key, entry.weight);
        } else if self.copies.bytes() > 0 {
            // The entry may replace a copy.
            self.copies.unlist(key);
        }
    }

    #[inline]
    pub(super) fn record_read(&self, key: &StoreKey, entry: &Entry) {
        if let Some(cap) = self.cap_of(key.region) {
            cap.keys.lock().to_back(&key.value);
        }
        if entry.is_copy() {
            self.copies.record_read(key);
        }
    }

    /// If `region` takes more than its cap, returns its least recently used key, for eviction.
    pub(super) fn pop_beyond_cap(&self, region: usize) -> Option<StoreKey> {
        let cap = self.cap_of(region)?;
        if self.regions[region].counters.bytes.get() <= cap.bytes {
            return None;
        }
        let (value, ()) = cap.keys.lock().pop_front()?;
        Some(StoreKey { region, value })
    }
}

impl RemovalListener for Ledger {
    fn on_removal(&self, key: &StoreKey, entry: &Entry, removal: Removal) {
        let counters = &self.regions[key.region].counters;
        counters.entries.subtract(1);
        counters.bytes.subtract(entry.weight.into());
        if removal == Removal::Evicted {
            counters.evictions.add(1);
        }
        if entry.is_copy() {
            self.copies.subtract_weight(entry.weight);
        }

        // The put of the successor has already set the key's place on both lists.
        if removal == Removal::Replaced {
            return;
        }
        if let Some(cap) = self.cap_of(key.region) {
            cap.keys.lock().remove(&key.value);
        }
        if entry.is_copy() {
            self.copies.unlist(key);
        }
    }
}
