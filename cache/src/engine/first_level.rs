//! The first level: what one request has read, in front of the second level.
//!
//! It works on keys and values of any type. `Session` adds the types.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::{HashMap, HashSet};
use parking_lot::{MappedMutexGuard, Mutex, MutexGuard};

use super::handed_out::HandedOut;
use super::load::{KeyedEntries, ValueReader};
use super::second_level::{Route, SecondLevel};
use super::session_entries::SessionEntries;
use crate::cooperation::Cooperation;
use crate::db::Database;
use crate::error::Error;
use crate::feed::Commit;
use crate::row::{HashedKey, KeyValue, StoreKey, Value};
use crate::store::{Entry, Slot, SlotSearch, Store};

pub(crate) struct FirstLevel<D = Database> {
    pub(crate) second_level: Arc<SecondLevel<D>>,
    pub(crate) route: Route,
    /// While this is not zero, a read must wait for a poll. It counts the reasons, so that a poll
    /// cancels none that has come after it began.
    reasons_to_poll: AtomicU32,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// All that has been read since the last commit.
    seen: SessionEntries,
    /// The keys of `seen` that the second level lacked, if they are being noted.
    missed: Option<Vec<StoreKey>>,
    /// How often `seen` has been cleared.
    clearings: u32,
    last_commit: Option<Commit>,
    handed_out: HandedOut,
}

/// The answer to one read, while it is put together.
struct PartialRead {
    /// One for each key. It is [`Value::Nothing`] for those that are still missing.
    values: Vec<Value>,
    /// The positions of the keys that neither level had.
    missing: Vec<usize>,
    /// The session's own, at the time of the look-up.
    clearings: u32,
}

impl<D: ValueReader> FirstLevel<D> {
    pub(crate) fn new(second_level: Arc<SecondLevel<D>>, route: Route) -> Self {
        Self {
            reasons_to_poll: AtomicU32::new(second_level.polls_for_each_read.into()),
            second_level,
            route,
            state: Mutex::default(),
        }
    }

    /// The region of the entity class or declaration of type `T` that has this `name`.
    pub(crate) fn region_of<T: Any>(&self, name: &'static str) -> Result<usize, Error> {
        self.second_level.region_of::<T>(name)
    }

    /// The value of each of `keys`, in their order. They may repeat.
    pub(crate) async fn read(&self, region: usize, keys: &[KeyValue]) -> Result<Vec<Value>, Error> {
        let has_polled = self.reasons_to_poll.load(Relaxed) == 0 || Box::pin(self.poll()).await;
        let uses_store = has_polled && self.uses_store(region);
        let mut read = self.look_up(region, keys, uses_store);
        if read.missing.is_empty() {
            return Ok(read.values);
        }

        // This is boxed, so that the future of a read that hits stays small.
        Box::pin(self.load_missing(&mut read, region, keys, uses_store)).await?;
        Ok(read.values)
    }

    /// Called after a statement that is not known to have written nothing.
    pub(crate) fn poll_before_next_read(&self) {
        self.reasons_to_poll.fetch_add(1, Relaxed);
    }

    /// Forgets all that was read, and returns whether the store reflects every commit so far.
    async fn poll(&self) -> bool {
        let reasons = self.reasons_to_poll.load(Relaxed);
        let has_polled = match &self.second_level.feed {
            Some(feed) => feed.is_fresh() && feed.poll_to_be_sure().await,
            None => true,
        };
        self.forget_reads(&mut self.state.lock());
        if has_polled && !self.second_level.polls_for_each_read {
            let _unless_there_are_more = self
                .reasons_to_poll
                .compare_exchange(reasons, 0, Relaxed, Relaxed);
        }
        has_polled
    }

    #[inline]
    pub(crate) fn uses_store(&self, region: usize) -> bool {
        self.route != Route::Bypass && self.second_level.may_serve(region)
    }

    async fn load_missing(
        &self,
        read: &mut PartialRead,
        region: usize,
        keys: &[KeyValue],
        uses_store: bool,
    ) -> Result<(), Error> {
        let second_level = &self.second_level;
        let regions = &second_level.store.regions;
        if uses_store && self.route == Route::Usual {
            second_level.database.look_at_session(regions).await?;
        }
        let uses_store = uses_store && regions[region].cacheability.may_share(keys);

        let to_load = distinct_keys(keys, &read.missing);
        let counters = &regions[region].counters;
        counters.misses.add(to_load.len() as u64);
        let found = if uses_store {
            second_level.load(region, to_load, self.route).await?
        } else {
            second_level.load_uncached(region, to_load).await?
        };

        self.complete(read, region, keys, found);
        Ok(())
    }

    /// Finds what the two levels hold of `keys`, and remembers the second level's hits.
    fn look_up(&self, region: usize, keys: &[KeyValue], uses_store: bool) -> PartialRead {
        let store = &self.second_level.store;
        let mut state = self.state.lock();
        let seen = &mut state.seen;

        let search_for = |value| {
            let key = HashedKey::new(region, value);
            SlotSearch::new(key, seen.get(key).is_none())
        };
        let mut searches: Vec<_> = keys.iter().map(search_for).collect();
        if uses_store {
            store.find_each(&mut searches);
        }

        // Nearly every slot that was found is a hit. It is cheaper to take all their values in one
        // go, and to correct the exceptions below, than to add them one at a time.
        let mut values: Vec<_> = searches.iter().map(SlotSearch::value).collect();
        let counter_of_reads = self.counter_of_reads(region);
        let mut missing = Vec::new();
        let mut hits = 0;
        seen.reserve(keys.len());
        for (position, SlotSearch { key, slot, .. }) in searches.into_iter().enumerate() {
            // This also finds a key that repeats within `keys`.
            if let Some(entry) = seen.get(key) {
                values[position] = entry.value.clone();
            } else if let Some(slot) = slot
                && store.admit_read(&slot)
            {
                hits += 1;
                self.note_hit(&slot, counter_of_reads);
                seen.add_new(key, slot);
            } else {
                values[position] = Value::Nothing;
                // For a key with a NUL, nothing is the answer already.
                if !key.value.contains_nul() {
                    missing.push(position);
                }
            }
        }

        store.regions[region].counters.hits.add(hits);
        PartialRead {
            values,
            missing,
            clearings: state.clearings,
        }
    }

    #[inline]
    fn note_hit(&self, slot: &Slot, counter_of_reads: Option<&Cooperation>) {
        self.second_level.checker.offer(&slot.key);
        // The reads of a copy are counted at its home.
        if let Some(cooperation) = counter_of_reads
            && !slot.entry.is_copy()
        {
            cooperation.count_own_read(&slot.key);
        }
    }

    /// What counts this session's hits in `region`, if anything does. A peer's reads are counted
    /// when they are answered.
    fn counter_of_reads(&self, region: usize) -> Option<&Cooperation> {
        let cooperation = self.second_level.cooperation.get()?;
        (self.route == Route::Usual && cooperation.shares(region)).then_some(cooperation)
    }

    /// Remembers what a load has `found`, and fills in the values that `read` is missing.
    fn complete(
        &self,
        read: &mut PartialRead,
        region: usize,
        keys: &[KeyValue],
        found: KeyedEntries,
    ) {
        let mut state = self.state.lock();
        let state = &mut *state;

        // If a clone of the session has committed meanwhile, the load may be from before that. It
        // will do for this read, which began earlier, but later reads must not find it.
        let mut for_this_read_only = SessionEntries::default();
        let seen = if state.clearings == read.clearings {
            &mut state.seen
        } else {
            &mut for_this_read_only
        };
        for (key, entry) in found {
            seen.add_unless_seen(key, entry);
        }

        for &position in &read.missing {
            let key = HashedKey::new(region, &keys[position]);
            let Some(entry) = seen.get(key) else {
                continue;
            };
            read.values[position] = entry.value.clone();
            if let Some(missed) = &mut state.missed {
                missed.push(key.to_key());
            }
        }
    }

    pub(crate) fn last_commit(&self) -> Option<Commit> {
        self.state.lock().last_commit
    }

    /// Forgets all that was read, since `commit` may have changed any of it.
    pub(crate) fn record_commit(&self, commit: Commit) {
        let mut state = self.state.lock();
        self.forget_reads(&mut state);
        state.last_commit = Some(commit);
    }

    fn forget_reads(&self, state: &mut State) {
        let regions = &self.second_level.store.regions;
        state.handed_out.keep_entities_of(&state.seen, regions);
        state.seen.clear();
        if let Some(missed) = &mut state.missed {
            missed.clear();
        }
        state.clearings = state.clearings.wrapping_add(1);
    }

    /// The session is locked for as long as this is held.
    #[inline]
    pub(crate) fn handed_out(&self) -> MappedMutexGuard<'_, HandedOut> {
        MutexGuard::map(self.state.lock(), |state| &mut state.handed_out)
    }

    /// The values in `region` that the application has got, as [`HandedOut::values`] gives them.
    pub(crate) fn values_seen(
        &self,
        region: usize,
        key: Option<&KeyValue>,
    ) -> Vec<(StoreKey, Value)> {
        let state = self.state.lock();
        state.handed_out.values(&state.seen, region, key)
    }

    /// Drops `key` from the session.
    pub(crate) fn forget(&self, key: &StoreKey) {
        let mut state = self.state.lock();
        state.seen.remove(key.hashed());
        state.handed_out.forget(key);
    }

    /// All that was read.
    pub(crate) fn entries_seen(&self) -> HashMap<StoreKey, Entry> {
        let state = self.state.lock();
        let slots = state.seen.slots();
        slots
            .map(|slot| (slot.key.clone(), slot.entry.clone()))
            .collect()
    }

    /// From now on, misses are noted for [`Read::was_missed`].
    pub(crate) fn note_misses(&self) {
        self.state.lock().missed.get_or_insert_default();
    }

    /// Calls `visit` with the key of each statement's result, and then as `visit_reads` does.
    pub(crate) fn visit_keys(&self, mut visit: impl FnMut(&StoreKey)) {
        let regions = &self.second_level.store.regions;
        for slot in self.state.lock().seen.slots() {
            if regions[slot.key.region].found.is_some() {
                visit(&slot.key);
            }
        }
        self.visit_reads(|read| visit(read.key));
    }

    /// Calls `visit` for all that was read since the last commit, in no order. The state is locked
    /// meanwhile. In place of a statement's result come the rows that it reads by a primary key.
    pub(crate) fn visit_reads(&self, mut visit: impl FnMut(Read<'_>)) {
        let state = self.state.lock();
        let store = &self.second_level.store;
        let missed = state.missed.as_deref().unwrap_or_default();
        for Slot { key, entry, .. } in state.seen.slots() {
            let mut visit_key = |key: &StoreKey| {
                visit(Read {
                    key,
                    entry,
                    missed,
                    store,
                })
            };
            let region = &store.regions[key.region];
            if region.found.is_none() {
                visit_key(key);
            } else if let Some(derived) = region.cacheability.derived() {
                for &(class, parameter) in &derived.named_rows {
                    visit_key(&StoreKey::new(class, key.value.parts()[parameter].clone()));
                }
            }
        }
    }
}

/// The keys at `positions`, each once, in no order.
fn distinct_keys(keys: &[KeyValue], positions: &[usize]) -> Vec<KeyValue> {
    let distinct: HashSet<_> = positions.iter().map(|&position| &keys[position]).collect();
    distinct.into_iter().cloned().collect()
}

/// One entry that a session has read.
pub struct Read<'a> {
    key: &'a StoreKey,
    entry: &'a Entry,
    missed: &'a [StoreKey],
    store: &'a Store,
}

impl Read<'_> {
    /// The position of its region in [`Stats::regions`](crate::Stats::regions).
    pub fn region(&self) -> usize {
        self.key.region
    }

    /// Its key, as PostgreSQL prints it.
    pub fn key(&self) -> &impl fmt::Display {
        &self.key.value
    }

    /// Its key, if that is a number.
    pub fn number(&self) -> Option<i64> {
        match self.key.value {
            KeyValue::Int(number) => Some(number),
            _ => None,
        }
    }

    /// A hash of its key that is the same on every server.
    pub fn key_hash(&self) -> u64 {
        self.key.value.stable_hash(0)
    }

    /// What it takes of the budget while it is cached.
    pub fn bytes(&self) -> u64 {
        self.entry.weight.into()
    }

    /// Whether the second level lacked it. This is always `false` unless the session notes misses.
    pub fn was_missed(&self) -> bool {
        self.missed.contains(self.key)
    }

    /// Whether it may travel to a peer.
    pub fn is_shared(&self) -> bool {
        self.store.regions[self.key.region].source.packer.is_ok()
    }

    /// If it is a list of ids, the region of the entities that a miss of it brings along.
    pub fn element_region(&self) -> Option<usize> {
        self.store.regions[self.key.region].elements
    }
}
