//! What a session has given the application, beyond the entries that it has seen.

use std::sync::Arc;

use foldhash::HashMap;

use super::session_entries::SessionEntries;
use crate::region::Regions;
use crate::row::{IdList, KeyValue, StoreKey, Value};

/// What was answered for a list, so that the session answers the same again.
struct ListAnswer {
    list: Arc<IdList>,
    /// Its elements, if they were not the entities that the session has seen under its ids.
    other_elements: Option<Vec<Value>>,
}

#[derive(Default)]
pub(crate) struct HandedOut {
    lists: Vec<ListAnswer>,
    /// Entities that answer no further read. A write still needs to know how they were.
    entities: Option<HashMap<StoreKey, Value>>,
}

impl HandedOut {
    #[inline]
    pub(crate) fn note_list(&mut self, list: Arc<IdList>, other_elements: Option<Vec<Value>>) {
        // A loop that reads one list again and again must not make this grow.
        let last = self.lists.last();
        if !last.is_some_and(|last| Arc::ptr_eq(&last.list, &list)) {
            self.lists.push(ListAnswer {
                list,
                other_elements,
            });
        }
    }

    /// What was first answered for `list`, if anything. `seen` are the entities that the session has
    /// seen under its ids.
    pub(crate) fn elements_of(&self, list: &Arc<IdList>, seen: &[Value]) -> Option<Vec<Value>> {
        let mut answers = self.lists.iter();
        let answer = answers.find(|own| Arc::ptr_eq(&own.list, list))?;
        Some(answer.other_elements.as_deref().unwrap_or(seen).to_vec())
    }

    pub(crate) fn note_entity(&mut self, key: StoreKey, entity: Value) {
        self.entities.get_or_insert_default().insert(key, entity);
    }

    /// Called when a commit is about to make the session forget all that it has `seen`.
    pub(crate) fn keep_entities_of(&mut self, seen: &SessionEntries, regions: &Regions) {
        self.lists.clear();
        for slot in seen.slots() {
            if regions[slot.key.region].source.is_entity_class() {
                self.note_entity(slot.key.clone(), slot.entry.value.clone());
            }
        }
    }

    /// The values in `region` that are here or in `seen`, with their keys. With a `key`, only its.
    /// The latest come last.
    pub(crate) fn values(
        &self,
        seen: &SessionEntries,
        region: usize,
        key: Option<&KeyValue>,
    ) -> Vec<(StoreKey, Value)> {
        if let Some(key) = key {
            let key = StoreKey::new(region, key.clone());
            let current = seen.get(key.hashed()).map(|entry| &entry.value);
            let value = current.or_else(|| self.entities.as_ref()?.get(&key));
            return Vec::from_iter(value.map(|value| (key.clone(), value.clone())));
        }

        let current = seen.slots().map(|own| (&own.key, &own.entry.value));
        let mut found = Vec::new();
        for (key, value) in self.entities.iter().flatten().chain(current) {
            if key.region == region {
                found.push((key.clone(), value.clone()));
            }
        }
        found
    }

    pub(crate) fn forget(&mut self, key: &StoreKey) {
        if let Some(entities) = &mut self.entities {
            entities.remove(key);
        }
    }
}
