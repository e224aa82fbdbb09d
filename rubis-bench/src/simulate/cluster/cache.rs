//! One simulated server's cache. It holds the size of each object, and no values.

use calb_cache::__internals::{EXTRA_BYTES_OF_A_COPY, Forecast, expected_entries, must_evict_copy};
use foldhash::fast::FixedState;
use hashlink::LinkedHashMap;
use quick_cache::Weighter;
use quick_cache::unsync::{self, DefaultLifecycle};

use crate::simulate::trace::Read;

/// What one request found in the cache.
pub(crate) struct Found {
    pub(crate) hits: u64,
    pub(crate) misses: u64,
    pub(crate) statements: u64,
    pub(crate) loaded_bytes: u64,
    pub(crate) evictions: u64,
}

pub(crate) struct Cache {
    entries: Entries,
    budget: u64,
    /// The entries whose home is another server. One that `entries` has evicted by itself stays
    /// listed until it would have been dropped as a copy.
    copies: Lru,
    /// How many entries were ever inserted. Those that are no longer there were evicted.
    insertions: u64,
}

enum Entries {
    Lru(Lru),
    ClockPro(Box<ClockPro>),
}

impl Cache {
    pub(crate) fn new(budget: u64, is_lru: bool) -> Self {
        // A cache without room holds nothing under any eviction.
        let entries = if is_lru || budget == 0 {
            Entries::Lru(Lru::new(budget))
        } else {
            Entries::ClockPro(Box::new(new_clock_pro(budget)))
        };
        Self {
            entries,
            budget,
            copies: Lru::new(u64::MAX),
            insertions: 0,
        }
    }

    /// Whether `object` is cached. This does not count as a use of it.
    pub(crate) fn holds(&self, object: u32) -> bool {
        match &self.entries {
            Entries::Lru(lru) => lru.sizes.contains_key(&object),
            Entries::ClockPro(clock_pro) => clock_pro.contains_key(&object),
        }
    }

    /// Looks up all that a page reads. What is missing is cached at once, although the engine has
    /// yet to spend the time for loading it.
    pub(crate) fn read(&mut self, reads: &[Read]) -> Found {
        let evictions_before = self.evictions();
        let mut forecast = Forecast::default();
        let mut loaded_bytes = 0;

        for of_region in reads.chunk_by(|left, right| left.region == right.region) {
            let mut misses = 0;
            for read in of_region {
                if !self.touch(read.object) {
                    self.insert(read.object, read.bytes);
                    misses += 1;
                    loaded_bytes += u64::from(read.bytes);
                }
            }
            let region = usize::from(of_region[0].region);
            let element_region = of_region[0].element_region.map(usize::from);
            let hits = of_region.len() as u64 - misses;
            forecast.add_read(region, element_region, hits, misses);
        }

        Found {
            hits: forecast.hits,
            misses: forecast.misses,
            statements: forecast.statements,
            loaded_bytes,
            evictions: self.evictions() - evictions_before,
        }
    }

    /// Marks `object` as used, and returns whether it is cached.
    fn touch(&mut self, object: u32) -> bool {
        self.copies.sizes.to_back(&object);
        match &mut self.entries {
            Entries::Lru(lru) => lru.sizes.to_back(&object).is_some(),
            Entries::ClockPro(clock_pro) => clock_pro.get(&object).is_some(),
        }
    }

    /// The share of the budget that is in use.
    pub(crate) fn fullness(&self) -> f64 {
        self.bytes() as f64 / self.budget as f64
    }

    fn bytes(&self) -> u64 {
        match &self.entries {
            Entries::Lru(lru) => lru.bytes,
            Entries::ClockPro(clock_pro) => clock_pro.weight(),
        }
    }

    fn insert(&mut self, object: u32, bytes: u32) {
        self.evict_copies_for(bytes);
        match &mut self.entries {
            Entries::Lru(lru) if !lru.can_hold(bytes) => return,
            Entries::Lru(lru) => lru.insert(object, bytes),
            Entries::ClockPro(clock_pro) => clock_pro.insert(object, bytes),
        }
        self.insertions += 1;
    }

    /// Keeps what a peer has answered for `read`.
    pub(crate) fn insert_copy(&mut self, read: &Read) {
        let bytes = read.bytes.saturating_add(EXTRA_BYTES_OF_A_COPY as u32);
        self.copies.remove(read.object);
        self.insert(read.object, bytes);
        self.copies.insert(read.object, bytes);
    }

    fn evict_copies_for(&mut self, bytes: u32) {
        while let Some((&victim, _)) = self.copies.sizes.front() {
            let bytes_after_put = || self.bytes() as f64 + f64::from(bytes);
            if !must_evict_copy(self.budget, self.copies.bytes, bytes_after_put) {
                return;
            }
            self.drop_copy(victim);
        }
    }

    /// The objects that it has copies of, the most recently read first.
    pub(crate) fn copies(&self) -> Vec<u32> {
        self.copies.sizes.keys().rev().copied().collect()
    }

    pub(crate) fn drop_copy(&mut self, object: u32) {
        self.copies.remove(object);
        match &mut self.entries {
            Entries::Lru(lru) => lru.remove(object),
            Entries::ClockPro(clock_pro) => _ = clock_pro.remove(&object),
        }
    }

    fn evictions(&self) -> u64 {
        let held = match &self.entries {
            Entries::Lru(lru) => lru.sizes.len(),
            Entries::ClockPro(clock_pro) => clock_pro.len(),
        };
        self.insertions - held as u64
    }
}

struct Lru {
    /// The size of each object, the least recently used first.
    sizes: LinkedHashMap<u32, u32, FixedState>,
    bytes: u64,
    budget: u64,
}

impl Lru {
    fn new(budget: u64) -> Self {
        Self {
            sizes: LinkedHashMap::default(),
            bytes: 0,
            budget,
        }
    }

    /// Even an empty object needs a byte, so that a budget of 0 gives no hits.
    fn can_hold(&self, bytes: u32) -> bool {
        u64::from(bytes.max(1)) <= self.budget
    }

    fn insert(&mut self, object: u32, bytes: u32) {
        self.sizes.insert(object, bytes);
        self.bytes += u64::from(bytes);
        while self.bytes > self.budget
            && let Some((_, evicted_bytes)) = self.sizes.pop_front()
        {
            self.bytes -= u64::from(evicted_bytes);
        }
    }

    fn remove(&mut self, object: u32) {
        if let Some(bytes) = self.sizes.remove(&object) {
            self.bytes -= u64::from(bytes);
        }
    }
}

/// The library that the entity cache uses, here from objects to their sizes. Its hasher has a fixed
/// seed, so that every run gives the same result.
type ClockPro = unsync::Cache<u32, u32, BySize, FixedState>;

fn new_clock_pro(budget: u64) -> ClockPro {
    ClockPro::with(
        expected_entries(budget),
        budget,
        BySize,
        FixedState::default(),
        DefaultLifecycle::default(),
    )
}

#[derive(Clone)]
struct BySize;

impl Weighter<u32, u32> for BySize {
    fn weight(&self, _object: &u32, bytes: &u32) -> u64 {
        // The library never evicts an entry that weighs nothing.
        u64::from(*bytes).max(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BUDGET: u64 = 100_000;
    const ENTRY_BYTES: u32 = 1000;

    fn read_of(object: u32, bytes: u32) -> Read {
        Read {
            object,
            bytes,
            region: 0,
            element_region: None,
            page_bucket: None,
        }
    }

    #[test]
    fn a_filling_cache_gives_up_its_least_recently_read_copies_down_to_an_eighth() {
        let mut cache = Cache::new(BUDGET, true);
        let copies = 1000..1050;
        for object in copies.clone() {
            cache.insert_copy(&read_of(object, ENTRY_BYTES - EXTRA_BYTES_OF_A_COPY as u32));
        }
        assert_eq!(cache.fullness(), 0.5);
        cache.read(&[read_of(copies.start, ENTRY_BYTES)]);

        let own = 0..85;
        for object in own.clone() {
            cache.read(&[read_of(object, ENTRY_BYTES)]);
        }

        assert!(own.into_iter().all(|object| cache.holds(object)));
        let kept: Vec<_> = copies.filter(|&object| cache.holds(object)).collect();
        assert_eq!(kept, Vec::from_iter([1000].into_iter().chain(1039..1050)));
    }
}
