//! The second level: one map for all regions, and the rules for what may enter and stay.

mod entries;
mod guards;
mod tags;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use hashlink::LinkedHashMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use self::entries::{Entries, Removal};
use self::guards::{Guards, Stamp};
use self::tags::{Tag, Tags};
use crate::Eviction;
use crate::key::{KeyValue, StoreKey};
use crate::region::{Consistency, Region};
use crate::size::{HeapSize, allocation, shared_allocation};
use crate::source::{Value, Weighed};

/// A node and a table slot in a capped region's own LRU order.
const CAP_OVERHEAD: usize = 72;

#[derive(Clone)]
pub(crate) struct Entry {
    pub(crate) value: Value,
    pub(crate) weight: u32,
    generation: u32,
    /// Boxed, because most entries have none.
    limits: Option<Arc<Limits>>,
}

struct Limits {
    expires: Option<Instant>,
    tags: Vec<Arc<Tag>>,
}

/// Taken before a load's statement is sent. It tells whether an invalidation came since.
pub(crate) struct Ticket {
    stamp: Stamp,
    started: Instant,
    generation: u32,
    tags: Vec<Arc<Tag>>,
}

/// A capped region's keys, least recently used first.
type Recency = Mutex<LinkedHashMap<KeyValue, ()>>;

pub(crate) struct Store {
    entries: Entries,
    pub(crate) entry_overhead: usize,
    pub(crate) regions: Arc<[Region]>,
    pub(crate) budget: u64,
    recency: Arc<[Option<Recency>]>,
    guards: Guards,
    tags: Tags,
    holds_void_entries: AtomicBool,
}

impl Store {
    pub(crate) fn new(regions: Arc<[Region]>, budget: u64, eviction: Eviction) -> Self {
        let recency: Arc<[_]> =
            regions.iter().map(|region| region.options.cap.map(|_| Recency::default())).collect();
        let (listed_regions, listed_recency) = (regions.clone(), recency.clone());
        let on_removal = move |key: &StoreKey, entry: &Entry, removal| {
            let counters = &listed_regions[key.region].counters;
            counters.entries.fetch_sub(1, Relaxed);
            counters.bytes.fetch_sub(entry.weight.into(), Relaxed);
            counters.evictions.fetch_add((removal == Removal::Evicted).into(), Relaxed);
            if let Some(recency) =
                listed_recency[key.region].as_ref().filter(|_| removal != Removal::Replaced)
            {
                recency.lock().remove(&key.value);
            }
        };
        let (entries, entry_overhead) =
            (Entries::new(budget, eviction, Arc::new(on_removal)), eviction.entry_overhead());
        let (guards, tags) = (Guards::new(), Tags::default());
        Self {
            entries,
            entry_overhead,
            regions,
            budget,
            recency,
            guards,
            tags,
            holds_void_entries: false.into(),
        }
    }

    pub(crate) fn get(&self, key: &StoreKey) -> Option<Entry> {
        let entry = self.entries.get(key).filter(|entry| self.is_valid(key, entry))?;
        if let Some(recency) = &self.recency[key.region] {
            recency.lock().to_back(&key.value);
        }
        Some(entry)
    }

    /// As `get`, but an absent key does not count as asked for a second time.
    pub(crate) fn peek(&self, key: &StoreKey) -> Option<Entry> {
        self.entries.may_contain(key).then(|| self.get(key)).flatten()
    }

    fn is_valid(&self, key: &StoreKey, entry: &Entry) -> bool {
        entry.generation == self.regions[key.region].generation.load(SeqCst)
            && entry.limits.as_ref().is_none_or(|limits| {
                limits.tags.iter().all(|tag| tag.is_intact())
                    && limits.expires.is_none_or(|expires| Instant::now() < expires)
            })
    }

    /// `parameters` are those of a query; other regions have no use for them.
    pub(crate) fn ticket(&self, region: usize, parameters: Option<&KeyValue>) -> Ticket {
        let region = &self.regions[region];
        let tags = parameters.into_iter().flat_map(|parameters| region.tags(parameters));
        Ticket {
            stamp: self.guards.now(),
            started: Instant::now(),
            generation: region.generation.load(SeqCst),
            tags: tags.map(|tag| self.tags.hold(tag)).collect(),
        }
    }

    /// Whether nothing has invalidated `key` since `ticket` was taken.
    pub(crate) fn is_unchanged(&self, key: &StoreKey, ticket: &Ticket) -> bool {
        self.if_unchanged(key, ticket, || ())
    }

    fn if_unchanged(&self, key: &StoreKey, ticket: &Ticket, action: impl FnOnce()) -> bool {
        ticket.generation == self.regions[key.region].generation.load(SeqCst)
            && ticket.tags.iter().all(|tag| tag.is_intact())
            && self.guards.if_unchanged(key, ticket.stamp, action)
    }

    pub(crate) fn entry(
        &self,
        key: &StoreKey,
        loaded: Weighed,
        ticket: &Ticket,
        valid_for: Option<std::time::Duration>,
    ) -> Entry {
        let options = &self.regions[key.region].options;
        let lifetime = [options.ttl, valid_for].into_iter().flatten().min();
        let expires = lifetime.and_then(|lifetime| ticket.started.checked_add(lifetime));
        let mut bytes = self.entry_overhead + key.value.heap_bytes() + loaded.bytes;
        if options.cap.is_some() {
            bytes += CAP_OVERHEAD + key.value.heap_bytes();
        }
        let limits = (expires.is_some() || !ticket.tags.is_empty()).then(|| {
            bytes += shared_allocation(size_of::<Limits>()) + allocation(size_of_val(&*ticket.tags));
            bytes += ticket.tags.iter().map(|tag| tag.bytes()).sum::<usize>();
            Arc::new(Limits { expires, tags: ticket.tags.clone() })
        });
        let weight = bytes.try_into().unwrap_or(u32::MAX);
        Entry { value: loaded.value, weight, generation: ticket.generation, limits }
    }

    /// Stores `entry`, unless an invalidation overtook its load.
    pub(crate) fn put(&self, key: &StoreKey, entry: &Entry, ticket: &Ticket) {
        let Region { options, counters, .. } = &self.regions[key.region];
        let may_appear_unseen =
            options.consistency == Consistency::ReadOnly && matches!(entry.value, Value::Nothing);
        if may_appear_unseen || u64::from(entry.weight) > options.cap.unwrap_or(u64::MAX).min(self.budget) {
            return;
        }
        self.if_unchanged(key, ticket, || {
            counters.puts.fetch_add(1, Relaxed);
            counters.entries.fetch_add(1, Relaxed);
            counters.bytes.fetch_add(entry.weight.into(), Relaxed);
            if let Some(recency) = &self.recency[key.region] {
                recency.lock().insert(key.value.clone(), ());
            }
            self.entries.insert(key.clone(), entry.clone());
        });
        self.enforce_cap(key.region);
    }

    fn enforce_cap(&self, region: usize) {
        let Region { options, counters, .. } = &self.regions[region];
        let (Some(cap), Some(recency)) = (options.cap, &self.recency[region]) else { return };
        while u64::try_from(counters.bytes.load(Relaxed)).is_ok_and(|bytes| bytes > cap) {
            let Some((value, ())) = recency.lock().pop_front() else { return };
            if self.entries.remove(&StoreKey { region, value }) {
                counters.evictions.fetch_add(1, Relaxed);
            }
        }
    }

    pub(crate) fn invalidate(&self, key: &StoreKey) {
        self.guards.invalidate(key, || {
            if self.entries.remove(key) {
                self.regions[key.region].counters.invalidations.fetch_add(1, Relaxed);
            }
        });
    }

    /// Voids the query results that carry `tag`. Returns whether there were any.
    pub(crate) fn invalidate_tag(&self, tag: &str) -> bool {
        self.tags.invalidate(tag)
    }

    pub(crate) fn invalidate_region(&self, region: usize) {
        self.regions[region].generation.fetch_add(1, SeqCst);
        self.regions[region].counters.invalidations.fetch_add(1, Relaxed);
        self.holds_void_entries.store(true, SeqCst);
    }

    pub(crate) fn invalidate_all(&self) {
        (0..self.regions.len()).for_each(|region| self.invalidate_region(region));
    }

    /// Frees what whole-region invalidations left behind, and lets the map catch up on evictions.
    pub(crate) fn tidy(&self) {
        if self.holds_void_entries.swap(false, SeqCst) {
            self.entries.retain(|key, entry| self.is_valid(key, entry));
        }
        self.settle();
    }

    pub(crate) fn settle(&self) {
        self.entries.settle();
    }
}
