//! What the maps have in common: how they hold an entry, and how they report that one has gone.

use super::entry::Entry;
use crate::key::StoreKey;

/// The number of parts that a map is split into, so that threads seldom wait for each other. Each
/// has its own lock and an equal part of the budget, which no entry can exceed.
pub(super) const SHARDS: usize = 8;

/// An entry with its whole key.
///
/// A map's table grows by doubling, and CLOCK-Pro's holds evicted keys too. So the table has only
/// the key's hash and a pointer to this. Every read compares the whole key, so two keys with one
/// hash can displace each other, but are never taken for each other.
pub(super) struct Slot {
    pub(super) key: StoreKey,
    pub(super) entry: Entry,
}

impl Slot {
    /// The entry, unless it is that of another key with the same hash.
    pub(super) fn entry_for(&self, key: &StoreKey) -> Option<Entry> {
        if self.key != *key {
            return None;
        }
        Some(self.entry.clone())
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
