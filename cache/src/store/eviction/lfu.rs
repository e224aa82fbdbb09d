//! The map that evicts the least frequently used, by counts that age.
//!
//! Neither moka nor quick_cache chooses its victim by frequency. As in Redis, the victim here is
//! the least valuable of a random sample, so a hit only raises a count and moves nothing. All
//! counts are halved from time to time, or what was popular once would stay for ever.

use std::sync::Arc;

use foldhash::quality::RandomState;
use indexmap::IndexMap;
use parking_lot::{Mutex, MutexGuard};

use crate::row::{HashedKey, StoreKey};
use crate::store::entry::Entry;
use crate::store::slot::{Removal, RemovalListener, SHARDS, Slot};

/// The entries that are compared for one eviction. With fewer, valuable ones would go more often.
const SAMPLE_SIZE: usize = 16;
/// A shard's counts are halved after this many hits for each of its entries.
const HALF_LIFE: usize = 16;
/// The read that missed counts for a new entry.
const INITIAL_COUNT: f32 = 1.0;

/// What an entry is worth keeping for.
#[derive(Clone, Copy)]
pub(super) enum Worth {
    Reads,
    ReadsPerByte,
}

pub(crate) struct Lfu {
    shards: Box<[Mutex<Shard>]>,
    shard_budget: u64,
    worth: Worth,
    listener: Arc<dyn RemovalListener>,
}

#[derive(Default)]
struct Shard {
    /// By the hash of their keys. An `IndexMap` can also be sampled by position.
    slots: IndexMap<u64, CountedSlot, RandomState>,
    bytes: u64,
    hits_since_halving: usize,
}

struct CountedSlot {
    slot: Arc<Slot>,
    count: f32,
}

impl Lfu {
    pub(super) fn new(budget: u64, worth: Worth, listener: Arc<dyn RemovalListener>) -> Self {
        Self {
            shards: (0..SHARDS).map(|_| Mutex::default()).collect(),
            shard_budget: budget / SHARDS as u64,
            worth,
            listener,
        }
    }

    pub(super) fn get(&self, key: HashedKey<'_>) -> Option<Arc<Slot>> {
        let mut shard = self.lock_shard(key.hash);
        let counted = shard.slots.get_mut(&key.hash)?;
        if !key.is(&counted.slot.key) {
            return None;
        }
        counted.count += 1.0;
        let slot = counted.slot.clone();
        shard.age_by_one_hit();
        Some(slot)
    }

    pub(super) fn peek(&self, key: HashedKey<'_>) -> Option<Arc<Slot>> {
        let shard = self.lock_shard(key.hash);
        let slot = &shard.slots.get(&key.hash)?.slot;
        key.is(&slot.key).then(|| slot.clone())
    }

    pub(super) fn insert(&self, key: StoreKey, entry: Entry) {
        let hash = key.hashed().hash;
        let mut shard = self.lock_shard(hash);

        // A renewed entry keeps the count that it has earned.
        let count = match shard.slots.get_index_of(&hash) {
            Some(position) => self.remove_at(&mut shard, position, Removal::Replaced),
            None => INITIAL_COUNT,
        };

        let weight = u64::from(entry.weight);
        if weight > self.shard_budget {
            self.listener.on_removal(&key, &entry, Removal::Evicted);
            return;
        }
        while shard.bytes + weight > self.shard_budget {
            let victim = shard.choose_victim(self.worth);
            self.remove_at(&mut shard, victim, Removal::Evicted);
        }

        let slot = Slot::new(key, entry);
        shard.bytes += weight;
        shard.slots.insert(hash, CountedSlot { slot, count });
    }

    pub(super) fn remove(&self, key: &StoreKey) -> bool {
        let hash = key.hashed().hash;
        let mut shard = self.lock_shard(hash);
        let Some(position) = shard.slots.get_index_of(&hash) else {
            return false;
        };
        self.remove_at(&mut shard, position, Removal::Explicit);
        true
    }

    /// All slots. No lock is held while the caller has one.
    pub(super) fn slots(&self) -> impl Iterator<Item = Arc<Slot>> {
        self.shards.iter().flat_map(|shard| shard.lock().to_vec())
    }

    fn lock_shard(&self, hash: u64) -> MutexGuard<'_, Shard> {
        self.shards[hash as usize % SHARDS].lock()
    }

    /// Removes the slot at `position`, and returns the count that it had.
    fn remove_at(&self, shard: &mut Shard, position: usize, removal: Removal) -> f32 {
        let removed = shard.slots.swap_remove_index(position);
        let (_, CountedSlot { slot, count }) = removed.expect("the position is within the shard");
        shard.bytes -= u64::from(slot.entry.weight);
        self.listener.on_removal(&slot.key, &slot.entry, removal);
        count
    }
}

impl Shard {
    fn age_by_one_hit(&mut self) {
        self.hits_since_halving += 1;
        if self.hits_since_halving < HALF_LIFE * self.slots.len() {
            return;
        }
        self.hits_since_halving = 0;
        for counted in self.slots.values_mut() {
            counted.count /= 2.0;
        }
    }

    /// The position of the least valuable of a random sample. The shard must not be empty.
    fn choose_victim(&self, worth: Worth) -> usize {
        let draw = || rand::random_range(0..self.slots.len());
        let mut victim = draw();
        for _ in 1..SAMPLE_SIZE {
            let other = draw();
            if self.slots[other].worth(worth) < self.slots[victim].worth(worth) {
                victim = other;
            }
        }
        victim
    }

    fn to_vec(&self) -> Vec<Arc<Slot>> {
        let slots = self.slots.values();
        slots.map(|counted| counted.slot.clone()).collect()
    }
}

impl CountedSlot {
    fn worth(&self, worth: Worth) -> f32 {
        match worth {
            Worth::Reads => self.count,
            Worth::ReadsPerByte => self.count / self.slot.entry.weight as f32,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;
    use std::sync::Arc;

    use super::{Entry, Lfu, Worth};
    use crate::row::{KeyValue, StoreKey};
    use crate::store::slot::IgnoreRemovals;

    const BUDGET: u64 = 1_000_000;

    fn lfu(worth: Worth) -> Lfu {
        Lfu::new(BUDGET, worth, Arc::new(IgnoreRemovals))
    }

    /// Reads each of `ids`, and stores what is missing with this `weight`. Returns the hit rate.
    fn read(lfu: &Lfu, ids: Range<i64>, weight: u32) -> f64 {
        let reads = ids.end - ids.start;
        let mut hits = 0;
        for id in ids {
            let key = StoreKey::new(0, KeyValue::Int(id));
            if lfu.get(key.hashed()).is_some() {
                hits += 1;
                continue;
            }
            lfu.insert(key, Entry::of_weight(weight));
        }
        f64::from(hits) / reads as f64
    }

    #[test]
    fn frequent_entries_outlast_a_scan_until_their_counts_have_aged() {
        // The map holds 1,000 entries of this weight, and each scan has 5,000.
        const WEIGHT: u32 = 1000;
        const FAVOURITES: Range<i64> = 0..300;
        const LATER_FAVOURITES: Range<i64> = 10_000..10_300;
        let lfu = lfu(Worth::Reads);

        for _ in 0..10 {
            read(&lfu, FAVOURITES, WEIGHT);
        }
        read(&lfu, 1000..6000, WEIGHT);
        let while_frequent = read(&lfu, FAVOURITES, WEIGHT);
        assert!(while_frequent > 0.95, "{while_frequent}");

        for _ in 0..400 {
            read(&lfu, LATER_FAVOURITES, WEIGHT);
        }
        read(&lfu, 20_000..25_000, WEIGHT);
        let after_ageing = read(&lfu, FAVOURITES, WEIGHT);
        assert!(after_ageing < 0.2, "{after_ageing}");
    }

    /// The hit rate of small entries, beside large ones that fill the budget and are read twice as
    /// often.
    fn hit_rate_of_small_entries(worth: Worth) -> f64 {
        let lfu = lfu(worth);
        let mut in_last_round = 0.0;
        for _ in 0..10 {
            read(&lfu, 0..400, 2500);
            read(&lfu, 0..400, 2500);
            in_last_round = read(&lfu, 1000..3000, 250);
        }
        in_last_round
    }

    #[test]
    fn weighting_prefers_many_small_entries_to_a_few_more_frequent_large_ones() {
        let unweighted = hit_rate_of_small_entries(Worth::Reads);
        let weighted = hit_rate_of_small_entries(Worth::ReadsPerByte);

        assert!(weighted > unweighted + 0.2, "{weighted}, {unweighted}");
    }
}
