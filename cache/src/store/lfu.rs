//! Least frequently used, with counts that age. Neither moka nor quick_cache chooses its victim by
//! frequency. As in Redis, the victim is the worst of a random sample, so a hit moves nothing.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::RandomState;
use indexmap::IndexMap;
use parking_lot::{Mutex, MutexGuard};

use super::Entry;
use super::entries::{Listener, Removal, SHARDS, Slot};
use crate::key::StoreKey;

const SAMPLE: usize = 16;
/// A shard's counts are halved after this many hits for each of its entries.
const HALF_LIFE: usize = 16;

pub(super) struct Lfu {
    shards: Box<[Mutex<Shard>]>,
    shard_budget: u64,
    /// Whether an entry is worth its count for each of its bytes, or just its count.
    is_weighted: bool,
    hasher: RandomState,
    on_removal: Arc<Listener>,
}

#[derive(Default)]
struct Shard {
    slots: IndexMap<u64, (Slot, f32), RandomState>,
    bytes: u64,
    hits: usize,
}

impl Lfu {
    pub(super) fn new(budget: u64, is_weighted: bool, on_removal: Arc<Listener>) -> Self {
        let shards = (0..SHARDS).map(|_| Mutex::default()).collect();
        Self {
            shards,
            shard_budget: budget / SHARDS as u64,
            is_weighted,
            hasher: RandomState::default(),
            on_removal,
        }
    }

    fn shard(&self, key: &StoreKey) -> (MutexGuard<'_, Shard>, u64) {
        let hash = self.hasher.hash_one(key);
        (self.shards[hash as usize % SHARDS].lock(), hash)
    }

    pub(super) fn get(&self, key: &StoreKey, counts: bool) -> Option<Entry> {
        let (mut shard, hash) = self.shard(key);
        let (slot, count) = shard
            .slots
            .get_mut(&hash)
            .filter(|(slot, _)| slot.0 == *key)?;
        let entry = slot.1.clone();
        if counts {
            *count += 1.0;
            shard.hits += 1;
            if shard.hits >= HALF_LIFE * shard.slots.len() {
                shard.hits = 0;
                shard
                    .slots
                    .values_mut()
                    .for_each(|(_, count)| *count /= 2.0);
            }
        }
        Some(entry)
    }

    pub(super) fn insert(&self, key: StoreKey, entry: Entry) {
        let ((mut shard, hash), weight) = (self.shard(&key), u64::from(entry.weight));
        let earlier = shard
            .slots
            .get_index_of(&hash)
            .and_then(|at| self.take(&mut shard, at, Removal::Replaced));
        if weight > self.shard_budget {
            return (self.on_removal)(&key, &entry, Removal::Evicted);
        }
        while shard.bytes + weight > self.shard_budget {
            let worth = |at: &usize| {
                let (slot, count) = &shard.slots[*at];
                count
                    / if self.is_weighted {
                        slot.1.weight as f32
                    } else {
                        1.0
                    }
            };
            let sample = (0..SAMPLE).map(|_| rand::random_range(0..shard.slots.len()));
            let victim = sample
                .min_by(|left, right| worth(left).total_cmp(&worth(right)))
                .unwrap_or(0);
            self.take(&mut shard, victim, Removal::Evicted);
        }
        shard.bytes += weight;
        shard
            .slots
            .insert(hash, (Arc::new((key, entry)), earlier.unwrap_or(1.0)));
    }

    pub(super) fn remove(&self, key: &StoreKey) -> bool {
        let (mut shard, hash) = self.shard(key);
        shard
            .slots
            .get_index_of(&hash)
            .and_then(|at| self.take(&mut shard, at, Removal::Asked))
            .is_some()
    }

    /// Returns the count it had.
    fn take(&self, shard: &mut Shard, position: usize, removal: Removal) -> Option<f32> {
        let (_, (slot, count)) = shard.slots.swap_remove_index(position)?;
        shard.bytes -= u64::from(slot.1.weight);
        (self.on_removal)(&slot.0, &slot.1, removal);
        Some(count)
    }

    /// No lock is held while the caller has a slot.
    pub(super) fn slots(&self) -> impl Iterator<Item = Slot> {
        let of_shard = |shard: &Mutex<Shard>| -> Vec<_> {
            shard
                .lock()
                .slots
                .values()
                .map(|(slot, _)| slot.clone())
                .collect()
        };
        self.shards.iter().flat_map(of_shard)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::key::KeyValue;
    use crate::value::Value;

    /// Reads each of `keys`, and stores what is missing. Returns the share of hits.
    fn read(lfu: &Lfu, keys: std::ops::Range<i64>, weight: u32) -> f64 {
        let is_hit = |key: &i64| {
            let key = StoreKey {
                region: 0,
                value: KeyValue::Int(*key),
            };
            let entry = Entry {
                value: Value::Nothing,
                weight,
                generation: 0,
                extras: None,
            };
            let is_hit = lfu.get(&key, true).is_some();
            if !is_hit {
                lfu.insert(key, entry);
            }
            is_hit
        };
        keys.clone().filter(is_hit).count() as f64 / keys.count() as f64
    }

    fn lfu(is_weighted: bool) -> Lfu {
        Lfu::new(1_000_000, is_weighted, Arc::new(|_, _, _| ()))
    }

    #[test]
    fn frequent_entries_outlast_a_scan_until_their_counts_have_aged() {
        let lfu = lfu(false);
        (0..10).for_each(|_| _ = read(&lfu, 0..300, 1000));
        read(&lfu, 1000..6000, 1000);
        assert!(read(&lfu, 0..300, 1000) > 0.95);
        (0..400).for_each(|_| _ = read(&lfu, 10_000..10_300, 1000));
        read(&lfu, 20_000..25_000, 1000);
        assert!(read(&lfu, 0..300, 1000) < 0.2);
    }

    #[test]
    fn weighting_prefers_many_small_entries_to_a_few_more_frequent_large_ones() {
        let small_hits = [false, true].map(|is_weighted| {
            let lfu = lfu(is_weighted);
            let round = |_| {
                (
                    read(&lfu, 0..400, 2500),
                    read(&lfu, 0..400, 2500),
                    read(&lfu, 1000..3000, 250),
                )
                    .2
            };
            (0..10).map(round).collect::<Vec<_>>()[9]
        });
        assert!(small_hits[1] > small_hits[0] + 0.2, "{small_hits:?}");
    }
}
