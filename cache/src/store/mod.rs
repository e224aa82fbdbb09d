//! The second level: one map for all regions, and the rules for what may enter and stay.

mod copies;
mod entries;
mod entry;
mod guards;
mod lfu;
mod tags;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use hashlink::LinkedHashMap;
use parking_lot::Mutex;
use tokio::time::Instant;

use self::copies::Copies;
use self::entries::{Entries, Removal};
use self::entry::Extras;
pub(crate) use self::entry::{Entry, Role, Terms};
use self::guards::{Guards, Stamp};
use self::tags::{Tag, Tags};
use crate::Eviction;
use crate::key::{KeyValue, StoreKey};
use crate::refresh::Schedule;
use crate::region::{Consistency, Region};
use crate::size::{HeapSize, allocation, shared_allocation};
use crate::value::{Value, Weighed};

/// A node and a table slot in a capped region's own LRU order.
const CAP_OVERHEAD: usize = 72;
/// Copies go first once the store is this full. The map begins to evict before it is quite so.
const NEARLY_FULL: f64 = 0.9;
/// They keep this share of the budget, or a full cache would ask a peer even for its hottest entry.
const KEPT_FOR_COPIES: f64 = 0.125;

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
    copies: Arc<Copies>,
    /// By region.
    pub(crate) schedules: Vec<Schedule>,
    guards: Guards,
    tags: Tags,
    holds_void_entries: AtomicBool,
}

impl Store {
    pub(crate) fn new(regions: Arc<[Region]>, budget: u64, eviction: Eviction) -> Self {
        let recency: Arc<[_]> = regions
            .iter()
            .map(|region| region.options.cap.map(|_| Recency::default()))
            .collect();
        let (copies, schedules) = (
            Arc::<Copies>::default(),
            regions.iter().map(|_| Schedule::default()).collect(),
        );
        let (listed_regions, listed_recency, listed_copies) =
            (regions.clone(), recency.clone(), copies.clone());
        let on_removal = move |key: &StoreKey, entry: &Entry, removal| {
            let counters = &listed_regions[key.region].counters;
            counters.entries.fetch_sub(1, Relaxed);
            counters.bytes.fetch_sub(entry.weight.into(), Relaxed);
            counters
                .evictions
                .fetch_add((removal == Removal::Evicted).into(), Relaxed);
            if let Some(recency) = listed_recency[key.region]
                .as_ref()
                .filter(|_| removal != Removal::Replaced)
            {
                recency.lock().remove(&key.value);
            }
            if entry.is_copy() {
                listed_copies.remove(key, entry.weight, removal == Removal::Replaced);
            }
        };
        let (entries, entry_overhead) = (
            Entries::new(budget, eviction, Arc::new(on_removal)),
            eviction.entry_overhead(),
        );
        let (guards, tags) = (Guards::new(), Tags::default());
        Self {
            entries,
            entry_overhead,
            regions,
            budget,
            recency,
            copies,
            schedules,
            guards,
            tags,
            holds_void_entries: false.into(),
        }
    }

    pub(crate) fn get(&self, key: &StoreKey) -> Option<Entry> {
        let entry = self
            .entries
            .get(key)
            .filter(|entry| self.is_valid(key, entry))?;
        if let Some(recency) = &self.recency[key.region] {
            recency.lock().to_back(&key.value);
        }
        if entry.is_copy() {
            self.copies.count_read(key);
        }
        if let Some((renewal, policy)) = entry
            .renewal()
            .zip(self.regions[key.region].options.refresh)
        {
            renewal.hit(policy);
        }
        Some(entry)
    }

    /// As `get`, but it does not count as a read.
    pub(crate) fn peek(&self, key: &StoreKey) -> Option<Entry> {
        self.entries
            .peek(key)
            .filter(|entry| self.is_valid(key, entry))
    }

    /// As `peek`, also if it has expired.
    pub(crate) fn peek_at_any_age(&self, key: &StoreKey) -> Option<Entry> {
        self.entries
            .peek(key)
            .filter(|entry| self.is_intact(key, entry))
    }

    fn is_intact(&self, key: &StoreKey, entry: &Entry) -> bool {
        entry.generation == self.regions[key.region].generation.load(SeqCst)
            && entry
                .extras
                .as_ref()
                .is_none_or(|extras| extras.tags.iter().all(|tag| tag.is_intact()))
    }

    fn is_valid(&self, key: &StoreKey, entry: &Entry) -> bool {
        self.is_intact(key, entry)
            && entry
                .expires()
                .is_none_or(|expires| Instant::now() < expires)
    }

    /// `parameters` are those of a query; other regions have no use for them.
    pub(crate) fn ticket(&self, region: usize, parameters: Option<&KeyValue>) -> Ticket {
        let region = &self.regions[region];
        let tags = parameters
            .into_iter()
            .flat_map(|parameters| region.tags(parameters));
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
        Terms {
            valid_for,
            role,
            renewal,
        }: Terms,
    ) -> Entry {
        let options = &self.regions[key.region].options;
        let lifetime = [options.ttl, valid_for].into_iter().flatten().min();
        let expires = lifetime.and_then(|lifetime| ticket.started.checked_add(lifetime));
        let mut bytes = self.entry_overhead + key.value.heap_bytes() + loaded.bytes;
        if options.cap.is_some() {
            bytes += CAP_OVERHEAD + key.value.heap_bytes();
        }
        if role == Role::Copy {
            bytes += copies::OVERHEAD + key.value.heap_bytes();
        }
        let extras =
            (expires.is_some() || !ticket.tags.is_empty() || role != Role::Own).then(|| {
                bytes +=
                    shared_allocation(size_of::<Extras>()) + allocation(size_of_val(&*ticket.tags));
                bytes += ticket.tags.iter().map(|tag| tag.bytes()).sum::<usize>();
                bytes += renewal.as_ref().map_or(0, |renewal| renewal.bytes());
                Arc::new(Extras {
                    expires,
                    tags: ticket.tags.clone(),
                    role,
                    renewal,
                })
            });
        let weight = bytes.try_into().unwrap_or(u32::MAX);
        Entry {
            value: loaded.value,
            weight,
            generation: ticket.generation,
            extras,
        }
    }

    /// Stores `entry`, unless an invalidation overtook its load.
    pub(crate) fn put(&self, key: &StoreKey, entry: &Entry, ticket: &Ticket) {
        let Region {
            options, counters, ..
        } = &self.regions[key.region];
        let may_appear_unseen =
            options.consistency == Consistency::ReadOnly && matches!(entry.value, Value::Nothing);
        let is_too_large =
            u64::from(entry.weight) > options.cap.unwrap_or(u64::MAX).min(self.budget);
        if may_appear_unseen || is_too_large || entry.role() == Role::Passing {
            return;
        }
        self.evict_copies_for(entry.weight);
        self.if_unchanged(key, ticket, || {
            counters.puts.fetch_add(1, Relaxed);
            counters.entries.fetch_add(1, Relaxed);
            counters.bytes.fetch_add(entry.weight.into(), Relaxed);
            if let Some(recency) = &self.recency[key.region] {
                recency.lock().insert(key.value.clone(), ());
            }
            // A result that the clock ends sooner than the TTL would gain nothing by a renewal.
            let has_whole_ttl = |expires: &Instant| options.ttl == Some(*expires - ticket.started);
            if entry.is_copy() {
                self.copies.add(key, entry.weight);
            } else if self.copies.bytes() > 0 {
                self.copies.unlist(key);
            }
            if let Some(expires) = options
                .refresh
                .and(entry.expires())
                .filter(has_whole_ttl)
                .filter(|_| !entry.is_copy())
            {
                self.schedules[key.region].add(expires, &key.value);
            }
            self.entries.insert(key.clone(), entry.clone());
        });
        self.enforce_cap(key.region);
    }

    fn enforce_cap(&self, region: usize) {
        let Region {
            options, counters, ..
        } = &self.regions[region];
        let (Some(cap), Some(recency)) = (options.cap, &self.recency[region]) else {
            return;
        };
        while u64::try_from(counters.bytes.load(Relaxed)).is_ok_and(|bytes| bytes > cap) {
            let Some((value, ())) = recency.lock().pop_front() else {
                return;
            };
            self.evict(&StoreKey { region, value });
        }
    }

    /// A copy can be had again from its home. The last one only from the database.
    fn evict_copies_for(&self, weight: u32) {
        let (budget, bytes) = (self.budget as f64, |region: &Region| {
            region.counters.bytes.load(Relaxed) as f64
        });
        while self.copies.bytes() as f64 > KEPT_FOR_COPIES * budget
            && self.regions.iter().map(bytes).sum::<f64>() + f64::from(weight)
                > NEARLY_FULL * budget
            && let Some(key) = self.copies.pop_least_recent()
        {
            self.evict(&key);
        }
    }

    pub(crate) fn evict(&self, key: &StoreKey) {
        self.regions[key.region]
            .counters
            .evictions
            .fetch_add(self.entries.remove(key).into(), Relaxed);
    }

    pub(crate) fn copy_bytes(&self) -> u64 {
        self.copies.bytes()
    }

    pub(crate) fn take_copy_reads(&self, limit: usize) -> Vec<(StoreKey, u32)> {
        self.copies.take_reads(limit)
    }

    pub(crate) fn invalidate(&self, key: &StoreKey) {
        self.guards.invalidate(key, || {
            if self.entries.remove(key) {
                self.regions[key.region]
                    .counters
                    .invalidations
                    .fetch_add(1, Relaxed);
            }
        });
    }

    /// Voids the query results that carry `tag`. Returns whether there were any.
    pub(crate) fn invalidate_tag(&self, tag: &str) -> bool {
        self.tags.invalidate(tag)
    }

    pub(crate) fn invalidate_region(&self, region: usize) {
        self.regions[region].generation.fetch_add(1, SeqCst);
        self.regions[region]
            .counters
            .invalidations
            .fetch_add(1, Relaxed);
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
