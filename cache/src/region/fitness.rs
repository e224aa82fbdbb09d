//! What the catalog allows for a region at present. `catalog/` finds that out, and sets it.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::Mutex;

use crate::diagnosis::Diagnosis;

pub(crate) struct Fitness {
    /// Whether reads may use the store. Otherwise each session reads from the database by itself.
    pub(crate) is_cached: Flag,
    /// Whether only identical keys are equal in the database, so that a tag names one entry.
    pub(crate) has_exact_keys: Flag,
    /// Whether a unique index vouches that no two rows have one key.
    pub(crate) has_unique_keys: Flag,
    /// Whether the table itself lacks a working trigger.
    pub(crate) lacks_triggers: Flag,
    pub(crate) diagnosis: Mutex<Diagnosis>,
}

impl Fitness {
    /// That of a region with nothing amiss.
    pub(super) fn healthy(region: &'static str) -> Self {
        Self {
            is_cached: Flag(true.into()),
            has_exact_keys: Flag(true.into()),
            has_unique_keys: Flag(true.into()),
            lacks_triggers: Flag(false.into()),
            diagnosis: Mutex::new(Diagnosis::healthy(region)),
        }
    }
}

pub(crate) struct Flag(AtomicBool);

impl Flag {
    pub(crate) fn get(&self) -> bool {
        self.0.load(SeqCst)
    }

    pub(crate) fn set(&self, value: bool) {
        self.0.store(value, SeqCst);
    }
}
