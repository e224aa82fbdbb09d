//! The map that holds the entries and evicts them: moka, quick_cache for CLOCK-Pro, or our LFU.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::RandomState;
use moka::notification::RemovalCause;
use moka::policy::EvictionPolicy;
use quick_cache::{Lifecycle, Weighter};

use super::Entry;
use super::lfu::Lfu;
use crate::Eviction;
use crate::key::StoreKey;

/// quick_cache sizes its memory of evicted keys by this guess at an entry's weight.
const TYPICAL_WEIGHT: u64 = 512;
/// Each has its own lock and an equal part of the budget, which no entry can exceed.
pub(super) const SHARDS: usize = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Removal {
    Evicted,
    Replaced,
    Asked,
}

pub(super) type Listener = dyn Fn(&StoreKey, &Entry, Removal) + Send + Sync;
/// Its table grows by doubling and holds evicted keys too, so a slot is kept small: a hash and a
/// pointer. The whole key is beside the entry, and is compared on every read.
pub(super) type Slot = Arc<(StoreKey, Entry)>;

pub(super) enum Entries {
    Moka(moka::sync::Cache<StoreKey, Entry, RandomState>),
    Quick {
        slots: quick_cache::sync::Cache<u64, Slot, Hooks, RandomState, Hooks>,
        hasher: RandomState,
        hooks: Hooks,
    },
    Lfu(Lfu),
}

#[derive(Clone)]
pub(super) struct Hooks(Arc<Listener>);

impl Weighter<u64, Slot> for Hooks {
    fn weight(&self, _: &u64, slot: &Slot) -> u64 {
        slot.1.weight.into()
    }
}

impl Lifecycle<u64, Slot> for Hooks {
    type RequestState = ();

    fn on_evict(&self, (): &mut (), _: u64, slot: Slot) {
        self.0(&slot.0, &slot.1, Removal::Evicted);
    }
}

impl Eviction {
    /// What the map allocates for one entry, key included. `tests/memory.rs` holds it to the truth.
    pub(crate) fn entry_overhead(self) -> usize {
        match self {
            Self::Lru | Self::TinyLfu => 296,
            Self::ClockPro | Self::LfuAging | Self::WeightedLfu => 152,
        }
    }
}

impl Entries {
    /// `on_removal` hears of every entry that goes. It must not use the map.
    pub(super) fn new(budget: u64, eviction: Eviction, on_removal: Arc<Listener>) -> Self {
        let policy = match eviction {
            Eviction::Lru => EvictionPolicy::lru(),
            Eviction::TinyLfu => EvictionPolicy::tiny_lfu(),
            Eviction::LfuAging | Eviction::WeightedLfu => {
                return Self::Lfu(Lfu::new(
                    budget,
                    eviction == Eviction::WeightedLfu,
                    on_removal,
                ));
            }
            Eviction::ClockPro => {
                let mut options = quick_cache::OptionsBuilder::new();
                options
                    .weight_capacity(budget)
                    .shards(SHARDS)
                    .estimated_items_capacity((budget / TYPICAL_WEIGHT).clamp(1, 1 << 28) as usize);
                let (options, hooks) = (
                    options.build().expect("both capacities are set"),
                    Hooks(on_removal),
                );
                let slots = quick_cache::sync::Cache::with_options(
                    options,
                    hooks.clone(),
                    RandomState::default(),
                    hooks.clone(),
                );
                return Self::Quick {
                    slots,
                    hasher: RandomState::default(),
                    hooks,
                };
            }
        };
        let listener = move |key: Arc<StoreKey>, entry: Entry, cause| match cause {
            RemovalCause::Size => on_removal(&key, &entry, Removal::Evicted),
            RemovalCause::Replaced => on_removal(&key, &entry, Removal::Replaced),
            RemovalCause::Explicit | RemovalCause::Expired => {
                on_removal(&key, &entry, Removal::Asked)
            }
        };
        let builder = moka::sync::Cache::builder()
            .max_capacity(budget)
            .weigher(|_, entry: &Entry| entry.weight);
        Self::Moka(
            builder
                .eviction_policy(policy)
                .eviction_listener(listener)
                .build_with_hasher(RandomState::default()),
        )
    }

    pub(super) fn get(&self, key: &StoreKey) -> Option<Entry> {
        match self {
            Self::Moka(entries) => entries.get(key),
            Self::Lfu(lfu) => lfu.get(key, true),
            Self::Quick { slots, hasher, .. } => slots
                .get(&hasher.hash_one(key))
                .filter(|slot| slot.0 == *key)
                .map(|slot| slot.1.clone()),
        }
    }

    /// As `get`, but the key gains no popularity. With moka, that holds only if it is absent.
    pub(super) fn peek(&self, key: &StoreKey) -> Option<Entry> {
        match self {
            Self::Moka(entries) => entries.contains_key(key).then(|| entries.get(key))?,
            Self::Lfu(lfu) => lfu.get(key, false),
            Self::Quick { slots, hasher, .. } => slots
                .peek(&hasher.hash_one(key))
                .filter(|slot| slot.0 == *key)
                .map(|slot| slot.1.clone()),
        }
    }

    /// No other insertion of `key` may be under way.
    pub(super) fn insert(&self, key: StoreKey, entry: Entry) {
        match self {
            Self::Moka(entries) => entries.insert(key, entry),
            Self::Lfu(lfu) => lfu.insert(key, entry),
            Self::Quick {
                slots,
                hasher,
                hooks,
            } => {
                // Replacing in place would look like an eviction to the hook.
                let hash = hasher.hash_one(&key);
                slots
                    .remove(&hash)
                    .iter()
                    .for_each(|(_, old)| hooks.0(&old.0, &old.1, Removal::Replaced));
                slots.insert(hash, Arc::new((key, entry)));
            }
        }
    }

    /// Returns whether it was there.
    pub(super) fn remove(&self, key: &StoreKey) -> bool {
        match self {
            Self::Moka(entries) => entries.remove(key).is_some(),
            Self::Lfu(lfu) => lfu.remove(key),
            Self::Quick {
                slots,
                hasher,
                hooks,
            } => slots
                .remove(&hasher.hash_one(key))
                .inspect(|(_, old)| hooks.0(&old.0, &old.1, Removal::Asked))
                .is_some(),
        }
    }

    pub(super) fn retain(&self, is_kept: impl Fn(&StoreKey, &Entry) -> bool) {
        let visit = |key: &StoreKey, entry: &Entry| _ = is_kept(key, entry) || self.remove(key);
        match self {
            Self::Moka(entries) => entries.iter().for_each(|(key, entry)| visit(&key, &entry)),
            Self::Lfu(lfu) => lfu.slots().for_each(|slot| visit(&slot.0, &slot.1)),
            Self::Quick { slots, .. } => slots.iter().for_each(|(_, slot)| visit(&slot.0, &slot.1)),
        }
    }

    /// moka evicts late, in batches.
    pub(super) fn settle(&self) {
        if let Self::Moka(entries) = self {
            entries.run_pending_tasks();
        }
    }
}
