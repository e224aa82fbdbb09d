//! Names that are made at run time, for the places that take a `&'static str`.

use std::collections::BTreeSet;

use parking_lot::Mutex;

/// Keeps each name once, until the process ends. The caller must bound how many there are.
pub(crate) fn interned(name: &str) -> &'static str {
    static NAMES: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut names = NAMES.lock();
    if let Some(known) = names.get(name) {
        return known;
    }
    let kept = String::leak(name.to_owned());
    names.insert(kept);
    kept
}
