//! Tests of `calb`. Each of the three types fills a cache, so each has a group of its own.

use proptest::prelude::*;

use super::support::{count_by_server, of_type, review_at, router, serve, serve_all};
use crate::policy::{Router, Server};

/// Serves about 2,000 requests for each server, of the three types in the proportions of `mix`, and
/// then reviews. Returns the requests of each server, and the number of moves.
fn serve_for_a_second(router: &mut Router, mix: [usize; 3], second: u64) -> (Vec<usize>, usize) {
    let mut cycle = Vec::new();
    for (position, count) in mix.into_iter().enumerate() {
        cycle.extend(vec![of_type(position); count]);
    }
    let cycles = 2000 * router.servers.len() / cycle.len();
    let chosen = serve_all(router, cycle.repeat(cycles));
    let moves = review_at(router, second).len();
    (count_by_server(router, &chosen), moves)
}

/// Serves `mix` until the layout has had time to follow. Returns each server's last requests.
fn settle(router: &mut Router, mix: [usize; 3]) -> Vec<usize> {
    for second in 1..12 {
        serve_for_a_second(router, mix, second);
    }
    serve_for_a_second(router, mix, 12).0
}

fn servers_by_group(router: &Router) -> Vec<Vec<usize>> {
    let groups = router.groups().iter();
    groups.map(|group| group.servers.clone()).collect()
}

fn servers_of_type(router: &Router, position: usize) -> &[usize] {
    let mut groups = router.groups().iter();
    let group = groups.find(|group| group.types.contains(&position));
    &group.unwrap().servers
}

#[test]
fn quiet_groups_share_a_server_so_that_a_busy_one_gets_two() {
    let mut router = router("calb", &[1; 3]);

    let requests = settle(&mut router, [4, 1, 1]);

    assert!(
        requests.iter().all(|&own| own.abs_diff(2000) < 100),
        "{requests:?}"
    );
    assert_eq!(servers_of_type(&router, 0).len(), 2);
    assert_eq!(servers_of_type(&router, 1), servers_of_type(&router, 2));
}

#[test]
fn a_wobble_in_the_traffic_moves_nothing() {
    let mut router = router("calb", &[1; 3]);
    settle(&mut router, [10, 10, 10]);

    for (second, mix) in (13..60).zip([[11, 10, 9], [9, 10, 11]].into_iter().cycle()) {
        let (_, moves) = serve_for_a_second(&mut router, mix, second);
        assert_eq!(moves, 0, "at second {second}");
    }
}

#[test]
fn a_restart_moves_nothing_and_a_loss_is_made_up_for() {
    let mut router = router("calb", &[1; 3]);
    let at_first = servers_by_group(&router);
    let lost = servers_of_type(&router, 0)[0];

    for (second, is_up) in [(1, false), (4, false), (5, true), (21, false), (25, false)] {
        router.servers[lost].is_up = is_up;
        assert_eq!(review_at(&mut router, second), [], "at second {second}");
        assert_eq!(serve(&mut router, of_type(0)) == lost, is_up);
    }
    assert_eq!(servers_by_group(&router), at_first);

    assert_ne!(review_at(&mut router, 27), []);
    assert!(!servers_by_group(&router).concat().contains(&lost));
}

#[test]
fn a_new_server_leaves_the_others_the_types_that_they_have_cached() {
    let mut router = router("calb", &[1; 6]);
    settle(&mut router, [1, 1, 1]);
    let before = servers_by_group(&router);

    router.servers.push(Server::new("new", 1));
    review_at(&mut router, 13);

    let after = servers_by_group(&router);
    assert!(after.concat().contains(&6));
    for (old, new) in before.iter().zip(&after) {
        assert!(old.iter().all(|server| new.contains(server)), "{after:?}");
    }
}

#[test]
fn a_server_whose_requests_are_costly_is_relieved_and_then_left_alone() {
    let mut router = router("calb", &[1; 3]);
    let overloaded = servers_of_type(&router, 0)[0];

    let mut late_moves = 0;
    for second in 1..60 {
        let (requests, moves) = serve_for_a_second(&mut router, [1, 1, 1], second);
        for (position, server) in router.servers.iter_mut().enumerate() {
            let load_per_request = if position == overloaded { 0.05 } else { 0.02 };
            server.load = (requests[position] as f32 * load_per_request).min(100.0);
        }
        if second > 30 {
            late_moves += moves;
        }
    }

    let load = router.servers[overloaded].load;
    assert!((40.0..=80.0).contains(&load), "{load}");
    assert_eq!(late_moves, 0);
}

proptest! {
    #![proptest_config(calb_testkit::seeded(12))]

    #[test]
    fn no_server_gets_a_quarter_more_than_its_share(
        mix in [1..30usize, 0..30usize, 0..30usize],
        weights in prop::collection::vec(1..4u32, 2..6),
    ) {
        let mut router = router("calb", &weights);

        let requests = settle(&mut router, mix);

        let all_requests: usize = requests.iter().sum();
        let all_weights: u32 = weights.iter().sum();
        for (&own, &weight) in requests.iter().zip(&weights) {
            let share = all_requests as f64 * f64::from(weight) / f64::from(all_weights);
            prop_assert!(own as f64 <= 1.25 * share, "{requests:?}");
        }
    }
}
