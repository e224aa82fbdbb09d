//! What the maps have in common: how they hold an entry, and how they report that one has gone.

use std::hint::black_box;
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use super::entry::Entry;
use crate::row::{HashedKey, StoreKey, Value};

/// The number of parts that a map is split into, so that threads seldom wait for each other. Each
/// has its own lock and an equal part of the budget, which no entry can exceed.
pub(super) const SHARDS: usize = 8;

/// An entry with its whole key.
///
/// A map's table grows by doubling, and CLOCK-Pro's holds evicted keys too. So the table has only
/// the key's hash and a pointer to this. Every read compares the whole key, so two keys with one
/// hash can displace each other, but are never taken for each other.
///
/// A session keeps what it has read by the same pointer, so a hit copies neither key nor entry.
pub(crate) struct Slot {
    pub(crate) key: StoreKey,
    pub(crate) entry: Entry,
    /// Its recent reads, which tell what is worth loading first after a restart.
    heat: AtomicU8,
}

impl Slot {
    pub(crate) fn new(key: StoreKey, entry: Entry) -> Arc<Self> {
        let heat = AtomicU8::new(0);
        Arc::new(Self { key, entry, heat })
    }

    /// Makes the processor fetch all that a hit will touch. A slot spans two lines of its cache.
    #[inline]
    pub(super) fn prefetch(self: &Arc<Self>) {
        black_box(Arc::strong_count(self));
        black_box(self.heat.load(Relaxed));
        self.entry.value.prefetch();
    }

    /// Reads that race may count as one, which is harmless and saves an atomic addition.
    pub(super) fn count_read(&self) {
        let heat = self.heat.load(Relaxed);
        self.heat.store(heat.saturating_add(1), Relaxed);
    }

    /// Returns its heat, and halves that, so that old reads fade.
    pub(crate) fn halve_heat(&self) -> u8 {
        let heat = self.heat.load(Relaxed);
        self.heat.store(heat / 2, Relaxed);
        heat
    }
}

/// One key of a read, for a map to find.
pub(crate) struct SlotSearch<'k> {
    pub(crate) key: HashedKey<'k>,
    /// The map passes over a key that is not wanted.
    pub(super) is_wanted: bool,
    pub(crate) slot: Option<Arc<Slot>>,
}

impl<'k> SlotSearch<'k> {
    #[inline]
    pub(crate) fn new(key: HashedKey<'k>, is_wanted: bool) -> Self {
        Self {
            key,
            is_wanted,
            slot: None,
        }
    }

    /// The value in the slot that was found, whether or not that is valid.
    #[inline]
    pub(crate) fn value(&self) -> Value {
        match &self.slot {
            Some(slot) => slot.entry.value.clone(),
            None => Value::Nothing,
        }
    }

    /// Takes the slot that was `found` under the key's hash, unless it is of another key.
    #[inline]
    pub(super) fn take_if_its_own(&mut self, found: Option<&Arc<Slot>>) {
        self.slot = found.filter(|slot| self.key.is(&slot.key)).cloned();
    }
}

/// Why an entry has left a map.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Removal {
    /// The map needed its room, or refused it.
    Evicted,
    /// A newer entry took its place.
    Replaced,
    /// The store asked for it.
    Explicit,
}

/// Hears of every entry that leaves a map.
pub(super) trait RemovalListener: Send + Sync {
    /// It may be called under the map's own locks, so it must not use the map.
    fn on_removal(&self, key: &StoreKey, entry: &Entry, removal: Removal);
}

#[cfg(test)]
pub(super) struct IgnoreRemovals;

#[cfg(test)]
impl RemovalListener for IgnoreRemovals {
    fn on_removal(&self, _: &StoreKey, _: &Entry, _: Removal) {}
}
