//! The near cache: decoded values in this process, which Redis tells us to drop when they change.
//!
//! An invalidation can overtake a read. Redis answers a read, the key changes, and we handle the
//! invalidation before the reader gets to run. It finds nothing to drop, and the reader would then
//! keep the old value. So a reader notes the count of invalidations before it asks Redis, and its
//! value is kept only if the key has had none since. Keys share a fixed number of slots for that,
//! so at worst a value is not kept that could have been.

use std::hash::BuildHasher;
use std::time::{Duration, Instant};

use foldhash::fast::RandomState;
use parking_lot::Mutex;
use quick_cache::Weighter;
use quick_cache::sync::{Cache, DefaultLifecycle};

use super::encoding::Decoded;
use crate::rivals::key::Key;
use crate::rivals::value::Value;

/// How long a value stays in Redis, and how long a copy of it stays here. A copy needs a limit of
/// its own, because Redis tells of an expired key only once it has come across it.
///
/// It outlasts a comparison. The policies take turns there, so a shorter one would run out while
/// Redis waits for its turn, and cause misses that a busy site would hardly notice.
pub(super) const LIFETIME: Duration = Duration::from_secs(3600);

const SLOTS: usize = 4096;

/// quick_cache's links and table, and its share of the memory of evicted keys.
const BOOKKEEPING_BYTES: usize = 48;
/// quick_cache wants to know how many entries to expect.
const TYPICAL_ENTRY_BYTES: u64 = 384;
const MAX_EXPECTED_ENTRIES: u64 = 1 << 28;

pub(super) struct Near {
    entries: Cache<Key, Entry, ByBytes, RandomState>,
    /// Entries are added and removed only under this lock. Reading them does not take it.
    invalidations: Mutex<Invalidations>,
    hasher: RandomState,
}

#[derive(Clone)]
struct Entry {
    value: Value,
    bytes: usize,
    expires: Instant,
}

#[derive(Clone)]
struct ByBytes;

impl Weighter<Key, Entry> for ByBytes {
    fn weight(&self, key: &Key, entry: &Entry) -> u64 {
        let name_bytes = match key {
            Key::Login(name) | Key::RegionNamed(name) => name.len(),
            _ => 0,
        };
        (size_of::<(Key, Entry)>() + BOOKKEEPING_BYTES + name_bytes + entry.bytes) as u64
    }
}

struct Invalidations {
    count: u64,
    /// For each slot, the count at the last invalidation of one of its keys.
    last: Vec<u64>,
    /// Whether Redis would tell us of a change.
    are_arriving: bool,
}

/// The count of invalidations before a read.
#[derive(Clone, Copy)]
pub(super) struct ReadStart(u64);

impl Near {
    /// It keeps nothing until it is told to [`resume`](Self::resume).
    pub(super) fn new(budget_bytes: u64) -> Self {
        let expected_entries = (budget_bytes / TYPICAL_ENTRY_BYTES).clamp(1, MAX_EXPECTED_ENTRIES);
        let entries = Cache::with(
            expected_entries as usize,
            budget_bytes,
            ByBytes,
            RandomState::default(),
            DefaultLifecycle::default(),
        );
        let invalidations = Invalidations {
            count: 0,
            last: vec![0; SLOTS],
            are_arriving: false,
        };
        Self {
            entries,
            invalidations: Mutex::new(invalidations),
            hasher: RandomState::default(),
        }
    }

    pub(super) fn bytes(&self) -> u64 {
        self.entries.weight()
    }

    pub(super) fn get(&self, key: &Key, now: Instant) -> Option<Value> {
        let entry = self.entries.get(key)?;
        (now < entry.expires).then_some(entry.value)
    }

    pub(super) fn start_read(&self) -> ReadStart {
        ReadStart(self.invalidations.lock().count)
    }

    /// Keeps what a read from Redis has found, unless it may have changed since its `start`.
    pub(super) fn keep(&self, key: &Key, decoded: &Decoded, start: ReadStart) {
        let entry = Entry {
            value: decoded.value.clone(),
            bytes: decoded.bytes,
            expires: Instant::now() + LIFETIME,
        };
        let invalidations = self.invalidations.lock();
        if invalidations.are_arriving && invalidations.last[self.slot_of(key)] <= start.0 {
            self.entries.insert(key.clone(), entry);
        }
    }

    pub(super) fn invalidate(&self, key: &Key) {
        let mut invalidations = self.invalidations.lock();
        invalidations.count += 1;
        invalidations.last[self.slot_of(key)] = invalidations.count;
        self.entries.remove(key);
    }

    pub(super) fn invalidate_all(&self) {
        self.empty(&mut self.invalidations.lock());
    }

    /// Empties the cache, and keeps it empty. Invalidations may be lost from now on.
    pub(super) fn suspend(&self) {
        let mut invalidations = self.invalidations.lock();
        invalidations.are_arriving = false;
        self.empty(&mut invalidations);
    }

    /// Keeps what is read from now on. A read that is under way may have missed an invalidation.
    pub(super) fn resume(&self) {
        let mut invalidations = self.invalidations.lock();
        invalidations.are_arriving = true;
        self.empty(&mut invalidations);
    }

    fn empty(&self, invalidations: &mut Invalidations) {
        invalidations.count += 1;
        invalidations.last.fill(invalidations.count);
        self.entries.clear();
    }

    fn slot_of(&self, key: &Key) -> usize {
        self.hasher.hash_one(key) as usize % SLOTS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KEY: Key = Key::User(1);

    /// Whether a value is kept if `meanwhile` happens during its read.
    fn is_kept(meanwhile: fn(&Near)) -> bool {
        let near = Near::new(1 << 20);
        near.resume();
        let start = near.start_read();
        meanwhile(&near);
        let value = Value::NOTHING;
        near.keep(&KEY, &Decoded { value, bytes: 0 }, start);
        near.get(&KEY, Instant::now()).is_some()
    }

    #[test]
    fn a_read_that_an_invalidation_may_have_overtaken_is_not_kept() {
        assert!(is_kept(|_| {}));
        assert!(!is_kept(|near| near.invalidate(&KEY)));
        assert!(!is_kept(Near::invalidate_all));
        assert!(!is_kept(Near::suspend));
        assert!(!is_kept(Near::resume));
    }
}
