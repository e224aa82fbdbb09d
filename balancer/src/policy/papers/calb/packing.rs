//! Packs transaction types into groups that each fit a cache, by section 3.1.3 of the thesis.
//!
//! This is bin packing, in which a bin is a cache and an item is a type's working set. It differs
//! from the usual problem in that items overlap: a class that two types of a group read is cached
//! once. The method is best fit decreasing, adapted to that. Items are taken from the largest down,
//! because small ones are easier to fit into the gaps. Of the bins that an item fits into, it goes
//! to the one that already holds most of it, which keeps a class from being cached in many groups.
//!
//! [`plan`] adds two steps to the thesis, which assumes a server for every bin:
//!
//! - While there are more groups than servers, the two that are most alike are merged. The result
//!   may not fit a cache.
//! - Types without traffic are left out of the packing, since a group of their own would take a
//!   server and leave it idle. Afterwards each joins the group that is most like it.

use std::cmp::Reverse;

use crate::policy::shared::{Group, WorkingSet};

/// A transaction type's position in the catalog, and what it reads.
pub type Item = (usize, WorkingSet);

/// Groups the `busy` and the `idle` types for caches of `capacity` bytes.
///
/// There are at most as many groups as `servers`, or one if that is 0. They are in the order of
/// their types, so that two plans with the same groups are equal. They have no servers yet.
pub fn plan(busy: &[Item], idle: &[Item], capacity: u64, servers: usize) -> Vec<Group> {
    // With no busy type there would be no group for the idle ones to join, so they are packed.
    if busy.is_empty() && !idle.is_empty() {
        return plan(idle, &[], capacity, servers);
    }

    let mut groups = pack(busy, capacity);
    while groups.len() > servers.max(1) {
        merge_most_alike(&mut groups);
    }

    for (position, working_set) in idle {
        let most_alike = groups
            .iter_mut()
            .max_by_key(|group| Likeness::of(&group.working_set, working_set));
        if let Some(group) = most_alike {
            // A type without traffic takes no room in the group's cache.
            group.absorb(&[*position], &WorkingSet::default());
        }
    }

    groups.sort_by(|left, right| left.types.cmp(&right.types));
    groups
}

/// Packs `items` into bins of `capacity` bytes. An item that is larger has a bin to itself.
pub fn pack(items: &[Item], capacity: u64) -> Vec<Group> {
    let mut largest_first: Vec<&Item> = items.iter().collect();
    largest_first.sort_by_key(|(position, working_set)| (Reverse(working_set.bytes()), *position));

    let mut bins = Vec::new();
    for (position, working_set) in largest_first {
        match best_bin(&mut bins, working_set, capacity) {
            Some(bin) => bin.absorb(&[*position], working_set),
            None => bins.push(Group {
                types: vec![*position],
                working_set: working_set.clone(),
                servers: Vec::new(),
            }),
        }
    }
    bins
}

/// Of the bins that `item` fits into, the one that has most in common with it. Among equals it is
/// the one that would be fullest, and then the first.
fn best_bin<'a>(bins: &'a mut [Group], item: &WorkingSet, capacity: u64) -> Option<&'a mut Group> {
    bins.iter_mut()
        .filter(|bin| bin.working_set.bytes_with(item) <= capacity)
        .min_by_key(|bin| {
            let in_common = bin.working_set.shared_with(item);
            let filled = bin.working_set.bytes_with(item);
            (Reverse(in_common), Reverse(filled))
        })
}

/// Merges the two groups that are most alike, if there are two.
fn merge_most_alike(groups: &mut Vec<Group>) {
    let pairs = (0..groups.len()).flat_map(|later| (0..later).map(move |earlier| (earlier, later)));
    let most_alike = pairs.max_by_key(|&(earlier, later)| {
        Likeness::of(&groups[earlier].working_set, &groups[later].working_set)
    });
    if let Some((earlier, later)) = most_alike {
        let merged = groups.remove(later);
        groups[earlier].absorb(&merged.types, &merged.working_set);
    }
}

/// How well two working sets go together in one cache. The fields are compared in order, and
/// greater is better.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Likeness {
    /// A whole number, because floating-point numbers have no total order.
    overlap_billionths: u64,
    smaller_union: Reverse<u64>,
}

impl Likeness {
    pub(super) fn of(left: &WorkingSet, right: &WorkingSet) -> Self {
        Self {
            overlap_billionths: (left.overlap(right) * 1e9) as u64,
            smaller_union: Reverse(left.bytes_with(right)),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    /// Classes and types are known by their positions here.
    #[derive(Debug)]
    struct Application {
        class_bytes: Vec<u64>,
        /// For each type, the classes that it reads.
        reads: Vec<BTreeSet<usize>>,
    }

    impl Application {
        fn items(&self) -> Vec<Item> {
            let sized = |&class: &usize| (class.to_string(), self.class_bytes[class]);
            self.reads
                .iter()
                .map(|classes| WorkingSet(classes.iter().map(sized).collect()))
                .enumerate()
                .collect()
        }

        /// The size of all the classes that any of `types` reads.
        fn bytes_read_by(&self, types: &[usize]) -> u64 {
            let classes: BTreeSet<usize> = types
                .iter()
                .flat_map(|&position| self.reads[position].iter().copied())
                .collect();
            classes.iter().map(|&class| self.class_bytes[class]).sum()
        }
    }

    fn types_by_group(groups: &[Group]) -> Vec<Vec<usize>> {
        groups.iter().map(|group| group.types.clone()).collect()
    }

    /// The types of all the groups, in order, each as often as it was placed.
    fn placed_types(groups: &[Group]) -> Vec<usize> {
        let mut placed = types_by_group(groups).concat();
        placed.sort_unstable();
        placed
    }

    #[test]
    fn overlap_outranks_a_tighter_fit() {
        // Type 2 would fill the bin of type 0 exactly, but type 1 reads its class already.
        let application = Application {
            class_bytes: vec![60, 50, 30, 10],
            reads: vec![[0, 2].into(), [1, 3].into(), [3].into()],
        };

        let groups = pack(&application.items(), 100);

        assert_eq!(types_by_group(&groups), [vec![0], vec![1, 2]]);
    }

    #[test]
    fn too_few_servers_merge_the_groups_that_overlap_most() {
        // No type fits a cache, so there are four bins. Only types 1 and 3 share a class.
        let application = Application {
            class_bytes: vec![100, 100, 100, 20],
            reads: vec![[0].into(), [1, 3].into(), [2].into(), [1].into()],
        };

        let groups = plan(&application.items(), &[], 90, 3);

        assert_eq!(types_by_group(&groups), [vec![0], vec![1, 3], vec![2]]);
    }

    #[test]
    fn an_idle_type_holds_no_server() {
        let application = Application {
            class_bytes: vec![100, 100, 500],
            reads: vec![[0].into(), [1].into(), [1, 2].into()],
        };
        let items = application.items();
        let (busy, idle) = items.split_at(2);

        let groups = plan(busy, idle, 100, 3);

        assert_eq!(types_by_group(&groups), [vec![0], vec![1, 2]]);
    }

    fn any_application() -> impl Strategy<Value = Application> {
        const CLASSES: usize = 8;
        let class_bytes = prop::collection::vec(0..100u64, CLASSES);
        let classes_of_a_type = prop::collection::btree_set(0..CLASSES, 0..5);
        let reads = prop::collection::vec(classes_of_a_type, 0..14);
        (class_bytes, reads).prop_map(|(class_bytes, reads)| Application { class_bytes, reads })
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn every_type_is_placed_once(
            application in any_application(),
            capacity in 0..300u64,
            servers in 1..6usize,
            busy_types in 0..14usize,
        ) {
            let items = application.items();
            let (busy, idle) = items.split_at(busy_types.min(items.len()));

            let bins = pack(&items, capacity);
            let groups = plan(busy, idle, capacity, servers);

            let every_type: Vec<usize> = (0..items.len()).collect();
            prop_assert_eq!(&placed_types(&bins), &every_type);
            prop_assert_eq!(&placed_types(&groups), &every_type);
            prop_assert!(groups.len() <= servers);
        }

        #[test]
        fn shared_classes_count_once(application in any_application(), capacity in 0..300u64) {
            for bin in pack(&application.items(), capacity) {
                prop_assert_eq!(bin.working_set.bytes(), application.bytes_read_by(&bin.types));
            }
        }

        #[test]
        fn only_an_oversized_type_overfills_a_bin(
            application in any_application(),
            capacity in 0..300u64,
        ) {
            for bin in pack(&application.items(), capacity) {
                if bin.working_set.bytes() > capacity {
                    prop_assert_eq!(bin.types.len(), 1);
                }
            }
        }
    }
}
