//! Tests of routing by a WARD plan.

use super::support::{count_by_server, serve_url, serve_urls, tuned_router, url};
use crate::policy::ward::Plan;
use crate::policy::{Router, Tuning};

const PLANNED_URLS: usize = 100;

/// The balancer beside the server `local`, one of four. Its plan gives the even URLs to server 2,
/// and the odd ones to server 1.
fn node(local: usize) -> Router {
    let mut plan = Plan::new(vec!["s2".into(), "s1".into()]);
    for number in 0..PLANNED_URLS {
        plan.place(&url(number), number % 2);
    }
    let tuning = Tuning {
        ward_plan: plan.into(),
        ..Tuning::default()
    };
    let mut router = tuned_router("ward", &[1; 4], &tuning);
    router.local = Some(local);
    router
}

#[test]
fn the_core_and_the_unknown_are_served_locally_and_the_rest_by_plan() {
    for local in [0, 3] {
        let mut node = node(local);
        let unplanned = PLANNED_URLS;

        assert_eq!(serve_url(&mut node, 0), 2);
        assert_eq!(serve_url(&mut node, 1), 1);
        assert_eq!(serve_url(&mut node, unplanned), local);
    }
}

#[test]
fn all_nodes_spread_a_failed_members_part_in_the_same_way() {
    let mut first_node = node(0);
    let mut second_node = node(3);
    first_node.servers[2].is_up = false;
    second_node.servers[2].is_up = false;

    let by_first = serve_urls(&mut first_node, 0..PLANNED_URLS);
    let by_second = serve_urls(&mut second_node, 0..PLANNED_URLS);

    assert_eq!(by_first, by_second);
    let counts = count_by_server(&first_node, &by_first);
    let servers_used = counts.iter().filter(|&&count| count > 0).count();
    assert_eq!(servers_used, 3);
}
