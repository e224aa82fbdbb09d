//! The entries of all regions in one map, and the rules for what may enter and stay.
//!
//! There are three ways to invalidate, and each has its own record, which outlives the entries:
//!
//! | What is invalidated | The record | Its entries are |
//! |---|---|---|
//! | One key | The key's stripe in `guards.rs` | removed at once |
//! | The query results with one tag | The tag's flag in `tags.rs` | refused by every read |
//! | A whole region | The region's generation | refused by every read |
//!
//! A [`LoadStart`] notes all three before a load asks for its rows. `engine/load/mod.rs` explains why that
//! keeps stale rows from being served.
//!
//! - `budget.rs`: how much the store may hold.
//! - `guards.rs`: when each key was last invalidated.
//! - `tags.rs`: the flags that query results share.
//! - `renewal.rs`: the version and the credits that an entry carries from load to load.
//! - `schedule.rs`: a region's entries in the order in which they expire.
//! - `entry.rs`: what is held for one key.
//! - `slot.rs`: what the maps have in common.
//! - `eviction/`: the maps, which choose what goes when the budget is spent.
//! - `copies.rs`: the copies of other servers' entries.
//! - `ledger.rs`: the counters and orders that follow what enters and leaves the map.
//! - this file: `Store`.

mod budget;
mod copies;
mod entry;
mod eviction;
mod guards;
mod ledger;
mod renewal;
mod schedule;
mod slot;
mod tags;

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use tokio::time::Instant;

pub use self::budget::Budget;
pub use self::copies::must_evict_copy;
use self::entry::Extras;
pub(crate) use self::entry::{Entry, EntryOptions, Role};
use self::eviction::Map;
pub use self::eviction::{Eviction, expected_entries};
use self::guards::{Guards, KeyLock, Stamp};
pub use self::ledger::EXTRA_BYTES_OF_A_COPY;
use self::ledger::Ledger;
pub(crate) use self::renewal::Renewal;
use self::schedule::Schedule;
pub(crate) use self::slot::{Slot, SlotSearch};
use self::tags::{HeldTags, Tag, Tags};
use crate::region::{Consistency, Derived, Filter, JoinValues, Regions, RowChange};
use crate::row::{HeapSize, KeyValue, StoreKey, Value, Weighed};
use crate::sync::AtomicBool;

/// How far invalidations had got when a load began. It tells whether another has come since.
pub(crate) struct LoadStart {
    stamp: Stamp,
    generation: u32,
    /// For a query. Holding them keeps them listed, so that an invalidation finds them.
    tags: HeldTags,
    /// What the tags were made by, and what the late ones will be made by.
    pub(crate) derived: Option<Arc<Derived>>,
    /// An entry's lifetime counts from here, since its row may have changed right afterwards.
    time: Instant,
}

pub(crate) struct Store {
    map: Map,
    pub(crate) entry_overhead: usize,
    pub(crate) regions: Arc<Regions>,
    pub(crate) budget: u64,
    ledger: Arc<Ledger>,
    /// One for each declared region. It stays empty unless the region has a refresh policy.
    pub(crate) schedules: Vec<Schedule>,
    guards: Guards,
    tags: Tags,
    /// Whether a whole region was invalidated since the last [`free_invalid`](Self::free_invalid).
    holds_old_generations: AtomicBool,
}

impl Store {
    pub(crate) fn new(regions: Regions, budget: u64, eviction: Eviction) -> Self {
        let regions = Arc::new(regions);
        let ledger = Arc::new(Ledger::new(regions.clone()));
        Self {
            map: Map::new(budget, eviction, ledger.clone()),
            entry_overhead: eviction.entry_overhead(),
            schedules: regions
                .declared
                .iter()
                .map(|_| Schedule::default())
                .collect(),
            regions,
            budget,
            ledger,
            guards: Guards::new(),
            tags: Tags::default(),
            holds_old_generations: AtomicBool::new(false),
        }
    }

    /// Gives each of `searches` the slot of its key, whether or not its entry is valid.
    /// [`admit_read`](Self::admit_read) must agree before a slot is used.
    #[inline]
    pub(crate) fn find_each(&self, searches: &mut [SlotSearch<'_>]) {
        self.map.get_each(searches);
    }

    /// Whether the entry in `slot` has neither expired nor been invalidated. If so, this counts as
    /// a read of it.
    #[inline]
    pub(crate) fn admit_read(&self, slot: &Slot) -> bool {
        let Slot { key, entry, .. } = slot;
        if !self.is_valid(key, entry) {
            return false;
        }

        slot.count_read();
        self.ledger.record_read(key, entry);
        if let Some(renewal) = entry.renewal()
            && let Some(policy) = self.regions[key.region].options.refresh
        {
            renewal.record_hit(policy);
        }
        true
    }

    /// The slots of all valid entries, in no order. That takes a pass over the whole map.
    pub(crate) fn slots(&self) -> impl Iterator<Item = Arc<Slot>> {
        let slots = self.map.slots();
        slots.filter(|slot| self.is_valid(&slot.key, &slot.entry))
    }

    /// The entry for `key`, unless it has expired or been invalidated. It does not count as a read.
    pub(crate) fn peek(&self, key: &StoreKey) -> Option<Entry> {
        let entry = self.map.peek(key);
        entry.filter(|entry| self.is_valid(key, entry))
    }

    /// As [`peek`](Self::peek), but it also returns an entry that has expired.
    pub(crate) fn peek_at_any_age(&self, key: &StoreKey) -> Option<Entry> {
        let entry = self.map.peek(key);
        entry.filter(|entry| self.is_intact(key.region, entry.generation, entry.tags()))
    }

    fn is_valid(&self, key: &StoreKey, entry: &Entry) -> bool {
        self.is_intact(key.region, entry.generation, entry.tags()) && !entry.has_expired()
    }

    /// Whether `region` is still at `generation`, and none of `tags` has been invalidated.
    fn is_intact(&self, region: usize, generation: u32, tags: &[Arc<Tag>]) -> bool {
        generation == self.regions[region].generation.load(SeqCst)
            && tags.iter().all(|tag| tag.is_intact())
    }

    /// Notes the start of a load. The load must not ask for its rows before this returns.
    ///
    /// Only a query needs its key, as `parameters`, because its tags depend on them.
    pub(crate) fn start_load(&self, region: usize, parameters: Option<&KeyValue>) -> LoadStart {
        let region = &self.regions[region];
        let stamp = self.guards.now();
        let time = Instant::now();
        let generation = region.generation.load(SeqCst);
        // This is read after the generation, which is raised after any change to it.
        let derived = region
            .derives_dependencies()
            .then(|| region.cacheability.derived())
            .flatten();
        let mut texts = Vec::new();
        if let Some(parameters) = parameters {
            texts.extend(region.declared_tags(parameters));
            texts.extend(derived.iter().flat_map(|own| own.early_tags(parameters)));
        }
        LoadStart {
            stamp,
            generation,
            tags: texts.into_iter().map(|text| self.tags.hold(text)).collect(),
            derived,
            time,
        }
    }

    /// The tags of `start`, and the late ones that follow from `joins`.
    ///
    /// Each late one is held first and checked second, while an invalidation records it first and
    /// clears its flag second. So whichever way the two overlap, one of them sees the other.
    fn all_tags(&self, key: &StoreKey, start: &LoadStart, joins: &JoinValues) -> HeldTags {
        let mut tags = start.tags.clone();
        for text in start
            .derived
            .iter()
            .flat_map(|own| own.late_tags(&key.value, joins))
        {
            let tag = self.tags.hold(text.clone());
            let is_overtaken = self
                .guards
                .lock_if_unchanged(text.as_str(), start.stamp)
                .is_none();
            tags.push(if is_overtaken {
                self.tags.invalidated()
            } else {
                tag
            });
        }
        tags.shrink_to_fit();
        tags
    }

    /// Whether `key` has been invalidated since `start`, in any of the three ways.
    pub(crate) fn is_overtaken(&self, key: &StoreKey, start: &LoadStart) -> bool {
        self.lock_unless_overtaken(key, start).is_none()
    }

    fn lock_unless_overtaken(&self, key: &StoreKey, start: &LoadStart) -> Option<KeyLock<'_>> {
        if !self.is_intact(key.region, start.generation, &start.tags) {
            return None;
        }
        self.guards.lock_if_unchanged(key, start.stamp)
    }

    /// Makes the entry for a value that a load has got, and works out what it weighs.
    pub(crate) fn new_entry(
        &self,
        key: &StoreKey,
        loaded: Weighed,
        start: &LoadStart,
        options: EntryOptions<'_>,
    ) -> Entry {
        let region_options = &self.regions[key.region].options;
        let lifetime = match (region_options.ttl, options.valid_for) {
            (Some(ttl), Some(valid_for)) => Some(ttl.min(valid_for)),
            (ttl, valid_for) => ttl.or(valid_for),
        };
        let expires = lifetime.and_then(|lifetime| start.time.checked_add(lifetime));

        let mut bytes = self.entry_overhead + key.value.heap_bytes() + loaded.bytes;
        bytes += self.ledger.bytes_for(key, options.role);

        let tags = self.all_tags(key, start, options.joins);
        let mut extras = None;
        if expires.is_some() || !tags.is_empty() || options.role != Role::Own {
            let needed = Extras {
                expires,
                tags,
                role: options.role,
                renewal: options.renewal,
            };
            bytes += needed.bytes();
            extras = Some(Arc::new(needed));
        }

        Entry {
            value: loaded.value,
            weight: bytes.try_into().unwrap_or(u32::MAX),
            generation: start.generation,
            extras,
        }
    }

    /// Stores `entry`, unless it may not be kept or an invalidation has overtaken its load.
    pub(crate) fn put(&self, key: &StoreKey, entry: &Entry, start: &LoadStart) {
        if !self.may_keep(key, entry) {
            return;
        }
        self.evict_copies_for(entry.weight);

        // The lock is held from the check until the entry is in the map. An invalidation of the
        // key therefore comes either before the check, or after the insertion, which it undoes.
        if let Some(_key_lock) = self.lock_unless_overtaken(key, start) {
            self.ledger.record_put(key, entry);
            self.schedule_renewal(key, entry, start);
            self.map.insert(key.clone(), entry.clone());
        }

        while let Some(victim) = self.ledger.pop_beyond_cap(key.region) {
            self.evict(&victim);
        }
    }

    fn may_keep(&self, key: &StoreKey, entry: &Entry) -> bool {
        let options = &self.regions[key.region].options;
        // Nothing would tell a read-only region that the row has been added.
        let may_appear_unseen =
            options.consistency == Consistency::ReadOnly && matches!(entry.value, Value::Nothing);
        let room = options.cap.unwrap_or(u64::MAX).min(self.budget);
        let fits = u64::from(entry.weight) <= room;
        fits && !may_appear_unseen && entry.role() != Role::Transient && entry.has_intact_tags()
    }

    fn schedule_renewal(&self, key: &StoreKey, entry: &Entry, start: &LoadStart) {
        let options = &self.regions[key.region].options;
        if options.refresh.is_none() || entry.is_copy() {
            return;
        }
        let Some(expires) = entry.expires() else {
            return;
        };
        // A query's result that `valid_until` ends before the TTL would be renewed only to end at
        // the same moment.
        let lives_whole_ttl = options.ttl == Some(expires - start.time);
        if lives_whole_ttl {
            self.schedules[key.region].add(expires, &key.value);
        }
    }

    /// Makes room for `weight` bytes at the cost of copies.
    fn evict_copies_for(&self, weight: u32) {
        let bytes_after_put = || self.ledger.total_bytes() + f64::from(weight);
        while must_evict_copy(self.budget, self.copy_bytes(), bytes_after_put)
            && let Some(victim) = self.ledger.copies.pop_least_recent()
        {
            self.evict(&victim);
        }
    }

    /// Drops an entry that is not wrong, only unwanted. Loads of `key` under way are unaffected.
    pub(crate) fn evict(&self, key: &StoreKey) {
        let was_there = self.map.remove(key);
        if was_there {
            let counters = &self.regions[key.region].counters;
            counters.evictions.add(1);
        }
    }

    /// The share of the budget that is in use.
    pub(crate) fn fullness(&self) -> f64 {
        self.ledger.total_bytes() / self.budget as f64
    }

    pub(crate) fn copy_bytes(&self) -> u64 {
        self.ledger.copies.bytes()
    }

    /// How often each copy was read since the last call, of the `limit` most recently read.
    pub(crate) fn take_copy_reads(&self, limit: usize) -> Vec<(StoreKey, u32)> {
        self.ledger.copies.take_reads(limit)
    }

    /// Drops the entry for `key`, and overtakes the loads of it that are under way.
    pub(crate) fn invalidate(&self, key: &StoreKey) {
        let _key_lock = self.guards.lock_and_invalidate(key);
        let was_there = self.map.remove(key);
        if was_there {
            let counters = &self.regions[key.region].counters;
            counters.invalidations.add(1);
        }
    }

    /// Invalidates the query results and loads that hold `tag`. Returns whether there were any.
    pub(crate) fn invalidate_tag(&self, tag: &str) -> bool {
        self.tags.invalidate(tag)
    }

    /// Invalidates the results and loads that mind `change` by `filter`. Returns whether any held
    /// one of its tags.
    pub(crate) fn invalidate_rows(&self, filter: &Filter, change: &RowChange<'_>) -> bool {
        let mut was_held = false;
        for tag in filter.tags_of(change) {
            if filter.is_late {
                drop(self.guards.lock_and_invalidate(tag.as_str()));
            }
            was_held |= self.tags.invalidate(&tag);
        }
        was_held
    }

    /// Invalidates all entries and loads of `region`, in constant time.
    pub(crate) fn invalidate_region(&self, region: usize) {
        let region = &self.regions[region];
        region.generation.fetch_add(1, SeqCst);
        region.counters.invalidations.add(1);
        self.holds_old_generations.store(true, SeqCst);
    }

    pub(crate) fn invalidate_all(&self) {
        for region in 0..self.regions.len() {
            self.invalidate_region(region);
        }
    }

    /// Frees the entries that the invalidation of a whole region has left in the map, if any.
    /// That takes a pass over all entries.
    pub(crate) fn free_invalid(&self) {
        if self.holds_old_generations.swap(false, SeqCst) {
            for slot in self.map.slots() {
                // A newer entry that has just replaced this one goes too, which only costs a miss.
                if !self.is_valid(&slot.key, &slot.entry) {
                    self.map.remove(&slot.key);
                }
            }
        }
        self.run_pending_evictions();
    }

    /// Lets a map that evicts late catch up.
    pub(crate) fn run_pending_evictions(&self) {
        self.map.run_pending_evictions();
    }
}
