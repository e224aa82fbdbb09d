//! The map that evicts by CLOCK-Pro, on quick_cache.
//!
//! In a large cache, a hit spends most of its time waiting for memory: for the table, for the slot,
//! and for the value. The processor can wait for many keys at once, but not across an atomic
//! operation on memory that it has yet to fetch. quick_cache's concurrent cache makes such an
//! operation for each key, when it clones the slot's pointer. So the shards and their locks are
//! ours, and a batch borrows all of its slots before it clones any.

use std::sync::Arc;

use foldhash::fast::FixedState;
use parking_lot::{RwLock, RwLockReadGuard};
use quick_cache::{Lifecycle, Weighter, unsync};

use crate::row::{HashedKey, StoreKey};
use crate::store::entry::Entry;
use crate::store::slot::{Removal, RemovalListener, SHARDS, Slot, SlotSearch};
use crate::sync::switch_point;

/// quick_cache sizes its memory of evicted keys by the number of entries that it is told to expect.
/// That is worked out from this guess at an entry's weight.
const TYPICAL_WEIGHT: u64 = 512;
/// It numbers its entries with 32 bits, so a budget such as `u64::MAX` must not ask for more.
const MAX_EXPECTED_ENTRIES: u64 = 1 << 28;
/// A small map has fewer shards, so that each has room for at least this many typical entries.
const MIN_ENTRIES_PER_SHARD: usize = 32;
/// The most keys that are looked up under one set of locks, which bounds a writer's wait.
const KEYS_PER_BATCH: usize = 32;

/// How many entries CLOCK-Pro is told to expect within `budget` bytes.
pub fn expected_entries(budget: u64) -> usize {
    (budget / TYPICAL_WEIGHT).clamp(1, MAX_EXPECTED_ENTRIES) as usize
}

/// Slots by the hash of their keys.
type Shard = unsync::Cache<u64, Arc<Slot>, Hooks, FixedState, Hooks>;

pub(crate) struct ClockPro {
    /// Their number is a power of two, and at most [`SHARDS`].
    shards: Box<[RwLock<Shard>]>,
    hooks: Hooks,
}

/// What quick_cache calls to weigh a slot and to report its eviction.
#[derive(Clone)]
struct Hooks {
    listener: Arc<dyn RemovalListener>,
}

impl Hooks {
    fn report(&self, slot: &Slot, removal: Removal) {
        self.listener.on_removal(&slot.key, &slot.entry, removal);
    }
}

impl Weighter<u64, Arc<Slot>> for Hooks {
    fn weight(&self, _hash: &u64, slot: &Arc<Slot>) -> u64 {
        slot.entry.weight.into()
    }
}

impl Lifecycle<u64, Arc<Slot>> for Hooks {
    type RequestState = ();

    fn on_evict(&self, _state: &mut (), _hash: u64, slot: Arc<Slot>) {
        self.report(&slot, Removal::Evicted);
    }
}

impl ClockPro {
    pub(super) fn new(budget: u64, listener: Arc<dyn RemovalListener>) -> Self {
        let entries = expected_entries(budget);
        let mut count = SHARDS;
        while count > 1 && entries.div_ceil(count) < MIN_ENTRIES_PER_SHARD {
            count /= 2;
        }

        let hooks = Hooks { listener };
        let new_shard = || {
            RwLock::new(Shard::with(
                entries.div_ceil(count),
                budget.div_ceil(count as u64),
                hooks.clone(),
                FixedState::default(),
                hooks.clone(),
            ))
        };
        let shards = (0..count).map(|_| new_shard()).collect();
        Self { shards, hooks }
    }

    /// Gives each of `searches` the slot of its key, if there is one.
    #[inline]
    pub(super) fn get_each(&self, searches: &mut [SlotSearch<'_>]) {
        if let [only] = searches
            && only.is_wanted
        {
            let shard = self.shard_of(only.key.hash).read();
            only.take_if_its_own(shard.get(&only.key.hash));
            return;
        }
        for batch in searches.chunks_mut(KEYS_PER_BATCH) {
            self.get_batch(batch);
        }
    }

    /// The loops are apart, so that each is short enough for the processor to run far ahead in it.
    fn get_batch(&self, batch: &mut [SlotSearch<'_>]) {
        let shards = self.lock_shards_of(batch);

        let mut slots = [None; KEYS_PER_BATCH];
        for (slot, search) in slots.iter_mut().zip(&*batch) {
            let hash = search.key.hash;
            if search.is_wanted
                && let Some(shard) = &shards[self.position_of(hash)]
            {
                *slot = shard.get(&hash);
            }
        }
        for slot in slots[..batch.len()].iter().flatten() {
            slot.prefetch();
        }
        for (slot, search) in slots.into_iter().zip(batch) {
            search.take_if_its_own(slot);
        }
    }

    /// Locks the shards that `batch` needs for reading, and returns them by their positions.
    ///
    /// A reader waits behind a waiting writer. So two batches that took their locks in different
    /// orders could each wait for a writer that waits for the other. All take them in one order, and
    /// a writer takes only one.
    fn lock_shards_of(
        &self,
        batch: &[SlotSearch<'_>],
    ) -> [Option<RwLockReadGuard<'_, Shard>>; SHARDS] {
        let mut is_needed = [false; SHARDS];
        for search in batch {
            is_needed[self.position_of(search.key.hash)] |= search.is_wanted;
        }

        let mut guards = [const { None }; SHARDS];
        for (position, shard) in self.shards.iter().enumerate() {
            if is_needed[position] {
                guards[position] = Some(shard.read());
            }
        }
        guards
    }

    pub(super) fn peek(&self, key: HashedKey<'_>) -> Option<Arc<Slot>> {
        self.peek_by_hash(key.hash).filter(|slot| key.is(&slot.key))
    }

    fn peek_by_hash(&self, hash: u64) -> Option<Arc<Slot>> {
        self.shard_of(hash).read().peek(&hash).cloned()
    }

    pub(super) fn insert(&self, key: StoreKey, entry: Entry) {
        let hash = key.hashed().hash;
        // If quick_cache replaced the slot itself, it would report the old one as evicted.
        self.remove_by_hash(hash, Removal::Replaced);
        switch_point();
        let slot = Slot::new(key, entry);
        self.shard_of(hash).write().insert(hash, slot);
    }

    pub(super) fn remove(&self, key: &StoreKey) -> bool {
        self.remove_by_hash(key.hashed().hash, Removal::Explicit)
    }

    fn remove_by_hash(&self, hash: u64, removal: Removal) -> bool {
        let removed = self.shard_of(hash).write().remove(&hash);
        if let Some((_, slot)) = &removed {
            self.hooks.report(slot, removal);
        }
        removed.is_some()
    }

    /// All slots. No lock is held while the caller has one.
    ///
    /// A shard is locked as a whole only while its hashes are copied. They lie side by side, so that
    /// takes a small part of the time that cloning each slot would.
    pub(super) fn slots(&self) -> impl Iterator<Item = Arc<Slot>> {
        let hashes_in = |shard: &RwLock<Shard>| -> Vec<u64> {
            shard.read().iter().map(|(hash, _)| *hash).collect()
        };
        let hashes = self.shards.iter().flat_map(hashes_in);
        hashes.filter_map(|hash| self.peek_by_hash(hash))
    }

    fn shard_of(&self, hash: u64) -> &RwLock<Shard> {
        &self.shards[self.position_of(hash)]
    }

    fn position_of(&self, hash: u64) -> usize {
        hash as usize & (self.shards.len() - 1)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc;
    use std::thread;
    use std::time::Duration;

    use proptest::collection::{hash_set, vec};
    use proptest::prelude::*;

    use super::*;
    use crate::row::KeyValue;
    use crate::store::slot::IgnoreRemovals;

    /// Enough for all shards, and for every entry of these tests.
    const ROOMY: u64 = 1 << 20;

    fn key_of(id: i64) -> StoreKey {
        StoreKey::new(0, KeyValue::Int(id))
    }

    fn put(map: &ClockPro, id: i64) {
        map.insert(key_of(id), Entry::of_weight(1));
    }

    /// Looks up each id that is wanted, and returns the keys of the slots that were found.
    fn find(map: &ClockPro, wishes: &[(i64, bool)]) -> Vec<Option<StoreKey>> {
        let keys: Vec<_> = wishes.iter().map(|(id, _)| key_of(*id)).collect();
        let mut searches = Vec::new();
        for (key, (_, is_wanted)) in keys.iter().zip(wishes) {
            searches.push(SlotSearch::new(key.hashed(), *is_wanted));
        }
        map.get_each(&mut searches);

        let key_found = |search: SlotSearch<'_>| Some(search.slot?.key.clone());
        searches.into_iter().map(key_found).collect()
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(200))]

        #[test]
        fn a_read_of_any_length_finds_exactly_the_wanted_keys_that_are_stored(
            budget in prop::sample::select(&[1000, ROOMY / 16, ROOMY][..]),
            stored in hash_set(0..100i64, 0..80),
            wishes in vec((0..100i64, any::<bool>()), 0..3 * KEYS_PER_BATCH),
        ) {
            let map = ClockPro::new(budget, Arc::new(IgnoreRemovals));
            for &id in &stored {
                put(&map, id);
            }

            let found = find(&map, &wishes);

            for ((id, is_wanted), found) in wishes.into_iter().zip(found) {
                let expected = (is_wanted && stored.contains(&id)).then(|| key_of(id));
                prop_assert!(found == expected, "key {}", id);
            }
            prop_assert_eq!(map.slots().count(), stored.len());
        }
    }

    #[test]
    fn batches_in_opposite_orders_and_writers_never_wait_for_each_other_in_a_circle() {
        const ROUNDS: i64 = 2000;
        let map = Arc::new(ClockPro::new(ROOMY, Arc::new(IgnoreRemovals)));
        let forwards: Vec<_> = (0..20).map(|id| (id, true)).collect();
        let backwards: Vec<_> = forwards.iter().copied().rev().collect();
        let (ended, endings) = mpsc::channel();

        for wishes in [&forwards, &backwards, &forwards, &backwards] {
            let map = map.clone();
            let wishes = wishes.clone();
            let ended = ended.clone();
            thread::spawn(move || {
                for round in 0..ROUNDS {
                    find(&map, &wishes);
                    put(&map, round % 20);
                }
                ended.send(()).unwrap();
            });
        }

        for _ in 0..4 {
            endings.recv_timeout(Duration::from_secs(60)).unwrap();
        }
        assert!(find(&map, &forwards).iter().all(Option::is_some));
    }
}
