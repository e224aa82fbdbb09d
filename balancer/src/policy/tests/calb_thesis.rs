//! Tests of the thesis's variants of `calb`. Each of the three types fills a cache, so at first
//! each has a group of its own.

use std::collections::BTreeSet;

use super::support::{of_type, review_at, router, serve, serve_all};
use crate::policy::{Move, Request, Router, Server};

/// For each group, how many of its servers are up.
fn servers_up_by_group(router: &Router) -> Vec<usize> {
    let is_up = |position: &&usize| router.servers[**position].is_up;
    router
        .groups()
        .iter()
        .map(|group| group.servers.iter().filter(is_up).count())
        .collect()
}

fn distinct(servers: &[usize]) -> BTreeSet<usize> {
    servers.iter().copied().collect()
}

fn assert_none_moved(servers: &[usize], moves: &[Move]) {
    for moved in moves {
        assert!(!servers.contains(&moved.server), "{moves:?}");
    }
}

#[test]
fn requests_fail_over_within_the_group_and_then_to_the_cluster() {
    let mut router = router("calb-tables", &[1; 4]);
    assert_eq!(servers_up_by_group(&router), [2, 1, 1]);
    let group = router.groups()[0].servers.clone();

    let chosen = serve_all(&mut router, [of_type(0); 10]);
    assert_eq!(distinct(&chosen), distinct(&group));

    let after_one_failure = router.route(&of_type(0), &[group[0]]).unwrap();
    assert_eq!(after_one_failure, group[1]);

    let after_both_failed = router.route(&of_type(0), &group).unwrap();
    assert!(!group.contains(&after_both_failed));

    // Those two requests are still in flight, so requests of no type go to the other two servers.
    let chosen = serve_all(&mut router, [Request::default(); 8]);
    assert_eq!(distinct(&chosen).len(), 2);
}

#[test]
fn a_new_server_joins_the_most_loaded_group() {
    let mut router = router("calb-tables", &[1; 3]);
    let busiest = router.groups()[1].servers[0];
    router.servers[busiest].load = 60.0;

    let new = router.servers.len();
    router.servers.push(Server::new("new", 1));
    let moves = review_at(&mut router, 1);

    assert_eq!(moves.len(), 1);
    assert_eq!(router.groups()[1].servers, [busiest, new]);
}

#[test]
fn a_restart_moves_nothing_and_a_loss_merges_two_groups() {
    let mut router = router("calb-tables", &[1; 3]);
    let groups_at_first = router.groups().to_vec();

    // A server is down from second 1 to second 5, and again from second 21 on.
    let is_up_by_second = [
        (1, false),
        (4, false),
        (5, true),
        (20, true),
        (21, false),
        (25, false),
    ];
    for (second, is_up) in is_up_by_second {
        router.servers[2].is_up = is_up;
        assert_eq!(review_at(&mut router, second), [], "at second {second}");
    }
    assert_eq!(router.groups(), groups_at_first);

    let moves_after_the_grace = review_at(&mut router, 27);
    assert_eq!(moves_after_the_grace.len(), 1);
    assert_eq!(servers_up_by_group(&router), [1, 1]);
}

#[test]
fn repacking_leaves_unchanged_groups_their_servers() {
    let mut router = router("calb-tables", &[1; 6]);
    let servers_of_last_type = router.groups()[2].servers.clone();

    // The first two types shrink, so that they fit into one cache.
    for profile in &mut router.catalog.types[..2] {
        profile.tables.0.insert(profile.name.clone(), 40);
    }
    let moves = review_at(&mut router, 1);
    assert_eq!(servers_up_by_group(&router), [4, 2]);
    assert_none_moved(&servers_of_last_type, &moves);

    // The first type goes away, which gives the last one another position.
    router.catalog.types.remove(0);
    let moves = review_at(&mut router, 2);
    assert_none_moved(&servers_of_last_type, &moves);
    let chosen = serve(&mut router, of_type(1));
    assert!(servers_of_last_type.contains(&chosen));
}

#[test]
fn a_type_without_traffic_gives_up_its_server() {
    let mut router = router("calb-tables", &[1; 3]);
    let of_first_two_types = |count: usize| (0..count).map(|number| of_type(number % 2));

    serve_all(&mut router, of_first_two_types(1000));
    review_at(&mut router, 1);

    assert_eq!(router.groups().len(), 2);
    let chosen = serve_all(&mut router, of_first_two_types(10));
    assert_eq!(distinct(&chosen).len(), 3);
}

#[test]
fn measured_working_sets_can_share_a_cache_that_whole_tables_cannot() {
    for (policy, expected_groups) in [("calb-tables", 3), ("calb-measured", 1)] {
        let mut router = router(policy, &[1; 3]);

        for profile in &mut router.catalog.types {
            profile.measured.0.insert(profile.name.clone(), 30);
        }
        review_at(&mut router, 1);

        assert_eq!(router.groups().len(), expected_groups, "{policy}");
    }
}

/// Divides each group's work among its servers, with up to 4 points of noise, and reviews. Returns
/// the number of moves.
fn review_under_load(router: &mut Router, work_by_group: [f32; 3], second: u64) -> usize {
    let groups = router.groups().to_vec();
    for (group, work) in groups.iter().zip(work_by_group) {
        let mean_load = work / group.servers.len() as f32;
        for &position in &group.servers {
            let noise = ((second * 7 + position as u64 * 13) % 9) as f32 - 4.0;
            router.servers[position].load = (mean_load + noise).min(100.0);
        }
    }
    review_at(router, second).len()
}

#[test]
fn servers_follow_a_shift_in_load_and_then_hold_still() {
    let mut router = router("calb-tables", &[1; 6]);
    let even_work = [100.0; 3];
    let shifted_work = [240.0, 50.0, 50.0];

    for second in 0..100 {
        let moves = review_under_load(&mut router, even_work, second);
        assert_eq!(moves, 0, "at second {second}");
    }

    let mut moves = 0;
    for second in 100..600 {
        moves += review_under_load(&mut router, shifted_work, second);
    }
    assert!(moves >= 1);
    // The busy group began with two servers. Every move went to it, and none was undone.
    assert_eq!(router.groups()[0].servers.len(), 2 + moves);
}
