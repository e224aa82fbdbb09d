//! The keys of one load, its start, and its result.

use crate::row::{KeyValue, StoreKey};
use crate::store::{Entry, LoadStart, Store};

pub(crate) type KeyedEntries = Vec<(StoreKey, Entry)>;

/// Distinct keys of one region, which one statement or one question loads. For a query, it is
/// exactly one key.
pub(crate) struct Batch<'a> {
    pub(crate) region: usize,
    pub(crate) keys: &'a [KeyValue],
    pub(crate) start: &'a BatchStart,
}

/// The start of a load, in each of the regions that it stores into.
pub(crate) struct BatchStart {
    pub(super) wanted: LoadStart,
    /// For lists of ids, the start in the region of their entities.
    pub(super) elements: Option<LoadStart>,
}

impl BatchStart {
    /// Whether the load will know some of its tags only at its end.
    pub(crate) fn has_late_tags(&self) -> bool {
        self.wanted
            .derived
            .as_ref()
            .is_some_and(|derived| derived.has_late_tags())
    }

    /// Notes that a load of `keys` begins now.
    pub(crate) fn now(store: &Store, region: usize, keys: &[KeyValue]) -> Self {
        let element_region = store.regions[region].elements;
        Self {
            elements: element_region.map(|elements| store.start_load(elements, None)),
            wanted: store.start_load(region, keys.first()),
        }
    }
}

/// What a load has got.
pub(crate) struct Loaded {
    /// An entry for each key of the batch, in their order.
    pub(crate) wanted: KeyedEntries,
    /// The entities that came along with any lists of ids.
    pub(crate) elements: KeyedEntries,
}

impl Loaded {
    /// Stores each entry that no invalidation has overtaken since `start`.
    pub(crate) fn put_into(&self, store: &Store, start: &BatchStart) {
        // The elements go first, so that whoever finds a list finds its entities too.
        if let Some(elements_start) = &start.elements {
            for (key, entry) in &self.elements {
                store.put(key, entry, elements_start);
            }
        }
        for (key, entry) in &self.wanted {
            store.put(key, entry, &start.wanted);
        }
    }
}
