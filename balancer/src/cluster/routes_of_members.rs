//! Merges what the members have learnt of their routes.
//!
//! Each member sees only a part of the requests, so two may find different keys. The choice among
//! them depends on the reports alone, and not on their order. So all balancers make the same one.

use std::collections::{BTreeMap, BTreeSet};

use calb_wire::{LearntRoute, MAX_LEARNT_ROUTES};

use crate::policy::learn::RouteTable;

/// A route of the `earlier` table stays while no member reports it. Otherwise its pages would move
/// twice whenever the members are restarted.
pub(super) fn merge<'a>(
    reported: impl Iterator<Item = &'a LearntRoute>,
    earlier: &'a RouteTable,
) -> Vec<&'a LearntRoute> {
    let mut votes = BTreeMap::<_, usize>::new();
    for learnt in reported {
        *votes.entry(learnt).or_default() += 1;
    }
    // The best come last. Among equals, those are the ones with an entity, and then the finer ones.
    let mut ranked = Vec::from_iter(votes);
    ranked.sort_by_key(|&(learnt, votes)| (votes, learnt.class.is_some(), learnt.key.len()));

    let mut by_route = BTreeMap::new();
    let best_first = ranked.into_iter().rev().map(|(learnt, _)| learnt);
    for learnt in best_first.chain(earlier.routes()) {
        if by_route.len() < MAX_LEARNT_ROUTES {
            by_route.entry(&learnt.route).or_insert(learnt);
        }
    }
    by_route.into_values().collect()
}

/// The classes of entities that have pages, which members are to name in their responses.
pub(super) fn classes(table: &RouteTable) -> Vec<String> {
    let classes = table.routes().filter_map(|learnt| learnt.class.clone());
    BTreeSet::from_iter(classes).into_iter().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn learnt(route: &str, key: &str, class: Option<&str>) -> LearntRoute {
        LearntRoute {
            route: route.to_owned(),
            key: vec![key.to_owned()],
            class: class.map(str::to_owned),
            ..LearntRoute::default()
        }
    }

    #[test]
    fn the_majority_wins_and_then_an_entity_in_any_order_and_old_routes_stay() {
        let earlier = RouteTable::new([learnt("/a", "old", None), learnt("/c", "old", None)]);
        let mut reported = [
            learnt("/a", "x", None),
            learnt("/a", "x", None),
            learnt("/a", "y", Some("users")),
            learnt("/b", "id", None),
            learnt("/b", "id", Some("items")),
        ];
        let expected = [
            learnt("/a", "x", None),
            learnt("/b", "id", Some("items")),
            learnt("/c", "old", None),
        ];

        for _ in 0..reported.len() {
            reported.rotate_left(1);
            assert_eq!(merge(reported.iter(), &earlier), Vec::from_iter(&expected));
        }
    }
}
