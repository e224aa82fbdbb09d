//! One simulated server's cache. It holds sizes, and no values.

use foldhash::fast::FixedState;
use hashlink::LinkedHashMap;
use quick_cache::Weighter;
use quick_cache::unsync::{Cache as ClockPro, DefaultLifecycle};

use crate::trace::Read;

/// The same guess as the entity cache makes.
const TYPICAL_BYTES: u64 = 512;

#[derive(Clone)]
struct BySize;

impl Weighter<u32, u32> for BySize {
    fn weight(&self, _: &u32, bytes: &u32) -> u64 {
        (*bytes).max(1).into()
    }
}

enum Entries {
    Lru {
        sizes: LinkedHashMap<u32, u32, FixedState>,
        bytes: u64,
        budget: u64,
    },
    ClockPro(Box<ClockPro<u32, u32, BySize, FixedState>>),
}

pub(super) struct Cache {
    entries: Entries,
    stored: u64,
}

/// What one request found.
#[derive(Default)]
pub(super) struct Outcome {
    pub(super) hits: u64,
    pub(super) misses: u64,
    pub(super) statements: u64,
    pub(super) loaded_bytes: u64,
    pub(super) evictions: u64,
}

impl Cache {
    pub(super) fn new(budget: u64, is_lru: bool) -> Self {
        let entries = if is_lru || budget == 0 {
            Entries::Lru {
                sizes: LinkedHashMap::default(),
                bytes: 0,
                budget,
            }
        } else {
            let items = (budget / TYPICAL_BYTES).clamp(1, 1 << 24) as usize;
            let cache = ClockPro::with(
                items,
                budget,
                BySize,
                FixedState::default(),
                DefaultLifecycle::default(),
            );
            Entries::ClockPro(Box::new(cache))
        };
        Self { entries, stored: 0 }
    }

    pub(super) fn holds(&self, object: u32) -> bool {
        match &self.entries {
            Entries::Lru { sizes, .. } => sizes.contains_key(&object),
            Entries::ClockPro(cache) => cache.contains_key(&object),
        }
    }

    /// As a session does: one statement for a region's misses, and none for what a list brought.
    pub(super) fn read(&mut self, reads: &[Read]) -> Outcome {
        let (mut outcome, mut brought, evicted) = (Outcome::default(), Vec::new(), self.evicted());
        for of_region in reads.chunk_by(|left, right| left.region == right.region) {
            let missed = of_region.iter().filter(|read| !self.touch_or_store(read));
            let (misses, bytes) = missed.fold((0, 0), |(count, bytes), read| {
                (count + 1, bytes + u64::from(read.bytes))
            });
            outcome.loaded_bytes += bytes;
            if !brought.contains(&of_region[0].region) {
                outcome.hits += of_region.len() as u64 - misses;
                outcome.misses += misses;
                outcome.statements += misses.min(1);
                brought.extend(of_region[0].brings.filter(|_| misses > 0));
            }
        }
        Outcome {
            evictions: self.evicted() - evicted,
            ..outcome
        }
    }

    fn evicted(&self) -> u64 {
        self.stored
            - match &self.entries {
                Entries::Lru { sizes, .. } => sizes.len() as u64,
                Entries::ClockPro(cache) => cache.len() as u64,
            }
    }

    /// Returns whether it was there.
    fn touch_or_store(&mut self, read: &Read) -> bool {
        match &mut self.entries {
            Entries::ClockPro(cache) if cache.get(&read.object).is_some() => return true,
            Entries::ClockPro(cache) => cache.insert(read.object, read.bytes),
            Entries::Lru {
                sizes,
                bytes,
                budget,
            } => {
                let is_there = sizes.to_back(&read.object).is_some();
                if is_there || u64::from(read.bytes.max(1)) > *budget {
                    return is_there;
                }
                sizes.insert(read.object, read.bytes);
                *bytes += u64::from(read.bytes);
                while *bytes > *budget {
                    *bytes -= sizes.pop_front().map_or(*bytes, |(_, size)| size.into());
                }
            }
        }
        self.stored += 1;
        false
    }
}
