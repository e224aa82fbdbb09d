//! The maps that hold the entries and evict them within the budget.
//!
//! A map knows nothing of expiry or invalidation. It returns whatever it holds.
//!
//! - `kind.rs`: `Eviction`, by which the application chooses a map.
//! - `clock_pro.rs`: the default map.
//! - `lfu.rs`: the map that evicts by frequency.
//! - this file: one interface over those two and moka, which does LRU and TinyLFU.
//!
//! A new way to evict is a variant of `Eviction`, a file like `lfu.rs`, and a variant of `Map`. The
//! compiler does not miss it in lists: search for `WeightedLfu` and `weighted-lfu` to find those in
//! `from_str`, the tests, the commands' help and the manual.

mod clock_pro;
mod kind;
mod lfu;

use std::sync::Arc;

use foldhash::quality::RandomState;
use moka::notification::RemovalCause;
use moka::policy::EvictionPolicy;

use self::clock_pro::ClockPro;
pub use self::clock_pro::expected_entries;
pub use self::kind::Eviction;
use self::lfu::{Lfu, Worth};
use super::entry::Entry;
use super::slot::{Removal, RemovalListener, Slot, SlotSearch};
use crate::row::{HashedKey, StoreKey};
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

    /// Gives each of `searches` the slot of its key, if there is one.
    #[inline]
    pub(super) fn get_each(&self, searches: &mut [SlotSearch<'_>]) {
        switch_point();
        match self {
            Self::Moka(map) => get_one_by_one(searches, |key| get_from_moka(map, key)),
            Self::ClockPro(map) => map.get_each(searches),
            Self::Lfu(map) => get_one_by_one(searches, |key| map.get(key)),
        }
    }

    /// The entry of `key`, which gains no popularity by this. moka has no such call, so there that
    /// holds only for a key that is absent.
    pub(super) fn peek(&self, key: &StoreKey) -> Option<Entry> {
        switch_point();
        let slot = match self {
            Self::Moka(map) if map.contains_key(key) => return map.get(key),
            Self::Moka(_) => return None,
            Self::ClockPro(map) => map.peek(key.hashed())?,
            Self::Lfu(map) => map.peek(key.hashed())?,
        };
        Some(slot.entry.clone())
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

    /// All that it holds, in no order. No lock is held while the caller has a slot.
    pub(super) fn slots(&self) -> Box<dyn Iterator<Item = Arc<Slot>> + '_> {
        match self {
            Self::Moka(map) => {
                let to_slot = |(key, entry)| Slot::new(Arc::unwrap_or_clone(key), entry);
                Box::new(map.iter().map(to_slot))
            }
            Self::ClockPro(map) => Box::new(map.slots()),
            Self::Lfu(map) => Box::new(map.slots()),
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

fn get_one_by_one(
    searches: &mut [SlotSearch<'_>],
    get: impl Fn(HashedKey<'_>) -> Option<Arc<Slot>>,
) {
    for search in searches {
        if search.is_wanted {
            search.slot = get(search.key);
        }
    }
}

/// moka holds keys and entries apart, so each read makes a slot of its own, and no heat builds up.
fn get_from_moka(map: &Moka, key: HashedKey<'_>) -> Option<Arc<Slot>> {
    let key = key.to_key();
    let entry = map.get(&key)?;
    Some(Slot::new(key, entry))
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
