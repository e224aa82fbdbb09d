//! Grouping transaction types: the overlap-aware best fit decreasing of section 3.1.3 of the thesis.

use std::cmp::Reverse;

use crate::policy::{Group, WorkingSet};

/// A transaction type's position in the catalog, and what it reads.
pub type Item = (usize, WorkingSet);

impl Group {
    fn absorb(&mut self, types: &[usize], working_set: &WorkingSet) {
        self.types.extend(types);
        self.types.sort_unstable();
        self.working_set.absorb(working_set);
    }
}

/// Packs `items` into bins of `capacity` bytes. An item larger than that has a bin to itself.
pub fn pack(items: &[Item], capacity: u64) -> Vec<Group> {
    let mut items: Vec<_> = items.iter().collect();
    items.sort_by_key(|(position, working_set)| (Reverse(working_set.bytes()), *position));
    let mut bins = Vec::<Group>::new();
    for (position, working_set) in items {
        let fitting = bins
            .iter_mut()
            .filter(|bin| bin.working_set.bytes_with(working_set) <= capacity);
        // The most content in common, then the least room left.
        let best = fitting.min_by_key(|bin| {
            Reverse((
                bin.working_set.shared_with(working_set),
                bin.working_set.bytes_with(working_set),
            ))
        });
        match best {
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

/// At most `servers` groups. Types without traffic shape none: they join the one most like them.
pub fn plan(busy: &[Item], idle: &[Item], capacity: u64, servers: usize) -> Vec<Group> {
    let (busy, idle) = if busy.is_empty() {
        (idle, &[][..])
    } else {
        (busy, idle)
    };
    let mut groups = pack(busy, capacity);
    while groups.len() > servers.max(1) {
        let pairs = (0..groups.len()).flat_map(|right| (0..right).map(move |left| (left, right)));
        let likeness = |(left, right): (usize, usize)| {
            likeness(&groups[left].working_set, &groups[right].working_set)
        };
        let Some((left, right)) = pairs.max_by_key(|pair| likeness(*pair)) else {
            break;
        };
        let merged = groups.remove(right);
        groups[left].absorb(&merged.types, &merged.working_set);
    }
    for (position, working_set) in idle {
        let nearest = groups
            .iter_mut()
            .max_by_key(|group| likeness(&group.working_set, working_set));
        nearest
            .into_iter()
            .for_each(|group| group.absorb(&[*position], &WorkingSet::default()));
    }
    groups.sort_by(|left, right| left.types.cmp(&right.types));
    groups
}

/// Greater for more overlap, then for a smaller union.
pub(super) fn likeness(left: &WorkingSet, right: &WorkingSet) -> (u64, Reverse<u64>) {
    (
        (left.overlap(right) * 1e9) as u64,
        Reverse(left.bytes_with(right)),
    )
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    fn items(sizes: &[u64], reads: &[BTreeSet<usize>]) -> Vec<Item> {
        let set = |classes: &BTreeSet<usize>| {
            classes
                .iter()
                .map(|&class| (class.to_string(), sizes[class]))
                .collect()
        };
        reads
            .iter()
            .map(|classes| WorkingSet(set(classes)))
            .enumerate()
            .collect()
    }

    fn types(groups: &[Group]) -> Vec<&[usize]> {
        groups.iter().map(|group| &*group.types).collect()
    }

    #[test]
    fn overlap_outranks_a_tighter_fit() {
        let items = items(
            &[60, 50, 30, 10],
            &[[0, 2].into(), [1, 3].into(), [3].into()],
        );
        assert_eq!(types(&pack(&items, 100)), [&[0][..], &[1, 2]]);
    }

    #[test]
    fn too_few_servers_merge_the_groups_that_overlap_most() {
        let items = items(
            &[100, 100, 100, 20],
            &[[0].into(), [1, 3].into(), [2].into(), [1].into()],
        );
        assert_eq!(types(&plan(&items, &[], 90, 3)), [&[0][..], &[1, 3], &[2]]);
    }

    #[test]
    fn an_idle_type_holds_no_server() {
        let items = items(&[100, 100, 500], &[[0].into(), [1].into(), [1, 2].into()]);
        assert_eq!(
            types(&plan(&items[..2], &items[2..], 100, 3)),
            [&[0][..], &[1, 2]]
        );
    }

    fn applications() -> impl Strategy<Value = (Vec<u64>, Vec<BTreeSet<usize>>)> {
        (
            prop::collection::vec(0..100u64, 8),
            prop::collection::vec(prop::collection::btree_set(0..8usize, 0..5), 0..14),
        )
    }

    fn placed(groups: &[Group]) -> Vec<usize> {
        let mut placed: Vec<_> = groups
            .iter()
            .flat_map(|group| group.types.clone())
            .collect();
        placed.sort_unstable();
        placed
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn every_type_is_placed_once((sizes, reads) in applications(), capacity in 0..300u64, servers in 1..6usize, busy in 0..14usize) {
            let (items, all): (_, Vec<_>) = (items(&sizes, &reads), (0..reads.len()).collect());
            prop_assert_eq!(&placed(&pack(&items, capacity)), &all);
            let (busy, idle) = items.split_at(busy.min(items.len()));
            let groups = plan(busy, idle, capacity, servers);
            prop_assert_eq!(&placed(&groups), &all);
            prop_assert!(groups.len() <= servers);
        }

        #[test]
        fn shared_classes_count_once((sizes, reads) in applications(), capacity in 0..300u64) {
            for bin in pack(&items(&sizes, &reads), capacity) {
                let classes: BTreeSet<_> = bin.types.iter().flat_map(|&position| &reads[position]).collect();
                prop_assert_eq!(bin.working_set.bytes(), classes.iter().map(|&&class| sizes[class]).sum::<u64>());
            }
        }

        #[test]
        fn only_an_oversized_type_overfills_a_bin((sizes, reads) in applications(), capacity in 0..300u64) {
            for bin in pack(&items(&sizes, &reads), capacity) {
                prop_assert!(bin.working_set.bytes() <= capacity || bin.types.len() == 1);
            }
        }
    }
}
