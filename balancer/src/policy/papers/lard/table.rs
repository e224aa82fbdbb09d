//! A table of what LARD knows about each target, which forgets the least recently used.

use foldhash::fast::RandomState;
use hashlink::LinkedHashMap;

/// Clients choose the URLs, so without a bound they could fill the balancer's memory. An entry of
/// the basic policy takes about 50 bytes.
const MAX_TARGETS: usize = 500_000;

#[derive(Default)]
pub(super) struct TargetTable<T> {
    /// By the target's hash, with the least recently used at the front.
    entries: LinkedHashMap<u64, T, RandomState>,
}

impl<T: Default + Copy> TargetTable<T> {
    /// What is known of `target`. This does not count as a use.
    pub(super) fn peek(&self, target: u64) -> T {
        self.entries.get(&target).copied().unwrap_or_default()
    }

    /// The entry of `target`, which is made if there is none. It becomes the most recently used.
    pub(super) fn entry(&mut self, target: u64) -> &mut T {
        if self.entries.len() >= MAX_TARGETS && !self.entries.contains_key(&target) {
            self.entries.pop_front();
        }
        // This also moves an existing entry to the back.
        self.entries.entry(target).or_insert_with(T::default)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::policy::papers::lard::mapping::Mapping;

    #[test]
    fn the_table_forgets_the_least_recently_used_beyond_its_bound() {
        let mut table = TargetTable::<Mapping>::default();
        let used_throughout = 0;
        let used_only_at_first = 1;

        for target in 1..MAX_TARGETS as u64 + 100 {
            table.entry(target).add(1);
            table.entry(used_throughout).add(target as usize % 2);
        }

        assert!(table.entries.len() <= MAX_TARGETS);
        assert_eq!(table.entry(used_throughout).servers().count(), 2);
        assert_eq!(table.entry(used_only_at_first).servers().count(), 0);
    }
}
