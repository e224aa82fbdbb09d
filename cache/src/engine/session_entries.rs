//! The entries that one session has read.

use std::sync::Arc;

use hashbrown::HashTable;

use crate::row::{HashedKey, StoreKey};
use crate::store::{Entry, Slot};

/// Room for a usual page. Growing the table would hash all of its keys again.
const INITIAL_CAPACITY: usize = 28;

#[derive(Default)]
pub(crate) struct SessionEntries {
    slots: HashTable<Arc<Slot>>,
}

impl SessionEntries {
    /// Makes room for `additional` entries.
    pub(crate) fn reserve(&mut self, additional: usize) {
        if self.slots.capacity() == 0 {
            self.slots = HashTable::with_capacity(additional.max(INITIAL_CAPACITY));
        } else {
            self.slots.reserve(additional, hash_of);
        }
    }

    #[inline]
    pub(crate) fn get(&self, key: HashedKey<'_>) -> Option<&Entry> {
        let slot = self.slots.find(key.hash, |slot| key.is(&slot.key))?;
        Some(&slot.entry)
    }

    /// Adds the `slot` of `key`, which must not have been seen.
    #[inline]
    pub(crate) fn add_new(&mut self, key: HashedKey<'_>, slot: Arc<Slot>) {
        self.slots.insert_unique(key.hash, slot, hash_of);
    }

    /// What has been seen already stays, so that a session gives the same answer each time.
    pub(crate) fn add_unless_seen(&mut self, key: StoreKey, entry: Entry) {
        if self.get(key.hashed()).is_none() {
            let slot = Slot::new(key, entry);
            self.slots.insert_unique(hash_of(&slot), slot, hash_of);
        }
    }

    pub(crate) fn remove(&mut self, key: HashedKey<'_>) {
        if let Ok(found) = self.slots.find_entry(key.hash, |slot| key.is(&slot.key)) {
            found.remove();
        }
    }

    /// In no order.
    pub(crate) fn slots(&self) -> impl Iterator<Item = &Slot> {
        self.slots.iter().map(|slot| &**slot)
    }

    pub(crate) fn clear(&mut self) {
        self.slots.clear();
    }
}

fn hash_of(slot: &Arc<Slot>) -> u64 {
    slot.key.hashed().hash
}
