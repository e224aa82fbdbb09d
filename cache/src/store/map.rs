//! One interface over the maps that hold the entries and evict them within the budget.
//!
//! A map knows nothing of expiry or invalidation. It returns whatever it holds.

use std::sync::Arc;

use foldhash::quality::RandomState;
use moka::notification::RemovalCause;
use moka::policy::EvictionPolicy;

use super::clock_pro::ClockPro;
use super::entry::Entry;
use super::lfu::{Lfu, Worth};
use super::slot::{Removal, RemovalListener};
use crate::budget::Eviction;
use crate::key::StoreKey;
use crate::sync::switch_point;

type Moka = moka::sync::Cache<StoreKey, Entry, RandomState>;

pub(super) enum Map {
    Moka(Moka),
    ClockPro(ClockPro),
    Lfu(Lfu),
}

impl Map {
    pub(super) fn new(budget: u64, eviction: Eviction, listener: Arc<dyn RemovalListener>) -> Self {
        match eviction {
            Eviction::Lru => Self::Moka(moka(budget, EvictionPolicy::lru(), listener)),
            Eviction::TinyLfu => Self::Moka(moka(budget, EvictionPolicy::tiny_lfu(), listener)),
            Eviction::ClockPro => Self::ClockPro(ClockPro::new(budget, listener)),
            Eviction::LfuAging => Self::Lfu(Lfu::new(budget, Worth::Reads, listener)),
            Eviction::WeightedLfu => Self::Lfu(Lfu::new(budget, Worth::ReadsPerByte, listener)),
        }
    }

    pub(super) fn get(&self, key: &StoreKey) -> Option<Entry> {
        switch_point();
        match self {
            Self::Moka(map) => map.get(key),
            Self::ClockPro(map) => map.get(key),
            Self::Lfu(map) => map.get(key),
        }
    }

    /// As [`get`](Self::get), but the key gains no popularity. moka has no such call, so there
    /// that holds only for a key that is absent.
    pub(super) fn peek(&self, key: &StoreKey) -> Option<Entry> {
        switch_point();
        match self {
            Self::Moka(map) if map.contains_key(key) => map.get(key),
            Self::Moka(_) => None,
            Self::ClockPro(map) => map.peek(key),
            Self::Lfu(map) => map.peek(key),
        }
    }

    /// The caller must see to it that no other insertion of `key` is under way.
    pub(super) fn insert(&self, key: StoreKey, entry: Entry) {
        switch_point();
        match self {
            Self::Moka(map) => map.insert(key, entry),
            Self::ClockPro(map) => map.insert(key, entry),
            Self::Lfu(map) => map.insert(key, entry),
        }
    }

    /// Returns whether there was an entry to remove.
    pub(super) fn remove(&self, key: &StoreKey) -> bool {
        switch_point();
        match self {
            Self::Moka(map) => map.remove(key).is_some(),
            Self::ClockPro(map) => map.remove(key),
            Self::Lfu(map) => map.remove(key),
        }
    }

    /// Removes the entries that fail `is_kept`. A newer entry that replaces one of those between
    /// the test and the removal goes too, which only costs a miss.
    pub(super) fn retain(&self, is_kept: impl Fn(&StoreKey, &Entry) -> bool) {
        let remove_unless_kept = |key: &StoreKey, entry: &Entry| {
            if !is_kept(key, entry) {
                self.remove(key);
            }
        };
        match self {
            Self::Moka(map) => {
                for (key, entry) in map {
                    remove_unless_kept(&key, &entry);
                }
            }
            Self::ClockPro(map) => {
                for slot in map.slots() {
                    remove_unless_kept(&slot.key, &slot.entry);
                }
            }
            Self::Lfu(map) => {
                for slot in map.slots() {
                    remove_unless_kept(&slot.key, &slot.entry);
                }
            }
        }
    }

    /// moka evicts late and in batches. The other maps evict as they insert.
    pub(super) fn run_pending_evictions(&self) {
        switch_point();
        if let Self::Moka(map) = self {
            map.run_pending_tasks();
        }
    }
}

fn moka(budget: u64, policy: EvictionPolicy, listener: Arc<dyn RemovalListener>) -> Moka {
    let report = move |key: Arc<StoreKey>, entry: Entry, cause| {
        let removal = match cause {
            RemovalCause::Size => Removal::Evicted,
            RemovalCause::Replaced => Removal::Replaced,
            RemovalCause::Explicit | RemovalCause::Expired => Removal::Explicit,
        };
        listener.on_removal(&key, &entry, removal);
    };
    moka::sync::Cache::builder()
        .max_capacity(budget)
        .weigher(|_key, entry: &Entry| entry.weight)
        .eviction_policy(policy)
        .eviction_listener(report)
        .build_with_hasher(RandomState::default())
}
