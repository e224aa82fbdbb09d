//! When this server first saw each of the values that clients show it.

use std::hash::Hash;
use std::mem;

use foldhash::HashMap;
use tokio::time::Instant;

/// Up to twice as many values are remembered. One that is forgotten counts as new, which costs a
/// poll and makes no read wrong.
const VALUES_PER_GENERATION: usize = 16_384;

pub(super) struct FirstSeen<T> {
    recent: HashMap<T, Instant>,
    /// These are forgotten when `recent` is next full, unless they are shown again before that.
    older: HashMap<T, Instant>,
}

impl<T: Hash + Eq> FirstSeen<T> {
    pub(super) fn new() -> Self {
        Self {
            recent: HashMap::default(),
            older: HashMap::default(),
        }
    }

    /// When `value` was first seen, which may be now.
    pub(super) fn first_sight(&mut self, value: T) -> Instant {
        if let Some(&first_sight) = self.recent.get(&value) {
            return first_sight;
        }
        let first_sight = self.older.remove(&value).unwrap_or_else(Instant::now);
        if self.recent.len() >= VALUES_PER_GENERATION {
            self.older = mem::take(&mut self.recent);
        }
        self.recent.insert(value, first_sight);
        first_sight
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_of_values_is_bounded_and_spares_one_that_is_in_use() {
        let mut sightings = FirstSeen::new();
        let first_sight = sightings.first_sight(0);

        for other in 1..5 * VALUES_PER_GENERATION {
            sightings.first_sight(other);
            if other % 1000 == 0 {
                assert_eq!(sightings.first_sight(0), first_sight);
            }
        }

        assert!(sightings.recent.len() + sightings.older.len() <= 2 * VALUES_PER_GENERATION);
    }
}
