//! How requests are spread over servers: by weight, by turns, by load and during a slow start.

use super::support::{
    begin, begin_many, count_by_server, greatest_error, review_at, router, serve_urls, url,
};
use crate::policy::Request;

#[test]
fn weights_are_honoured() {
    let policies = [
        "round-robin",
        "random",
        "least-connections",
        "least-loaded",
        "hash",
    ];
    for policy in policies {
        let mut router = router(policy, &[1, 2, 5]);

        let mut chosen = Vec::new();
        for number in 0..8000 {
            chosen.push(begin(&mut router, Request::unclassified(&url(number))));
        }

        let counts = count_by_server(&router, &chosen);
        let error = greatest_error(&counts, &[1000, 2000, 5000]);
        assert!(error < 150, "{policy}: {counts:?}");
    }
}

#[test]
fn an_idle_cluster_is_used_evenly() {
    for policy in ["round-robin", "least-connections", "least-loaded", "lard"] {
        let mut router = router(policy, &[1; 3]);

        let chosen = serve_urls(&mut router, 0..300);

        assert_eq!(count_by_server(&router, &chosen), [100; 3], "{policy}");
    }
}

#[test]
fn least_loaded_does_not_stampede_between_reports() {
    let mut router = router("least-loaded", &[1; 3]);
    router.servers[0].load = 20.0;
    router.servers[1].load = 30.0;
    router.servers[2].load = 90.0;

    // With nothing in flight, the two servers with similar loads take turns.
    let one_at_a_time = serve_urls(&mut router, 0..100);
    assert_eq!(count_by_server(&router, &one_at_a_time), [50, 50, 0]);

    // Requests that stay in flight are spread in proportion to what each server has to spare.
    let all_at_once = begin_many(&mut router, Request::default(), 160);
    let counts = count_by_server(&router, &all_at_once);
    let spare_capacities = [80, 70, 10];
    let error = greatest_error(&counts, &spare_capacities);
    assert!(error <= 1, "{counts:?}");
}

#[test]
fn a_slow_start_gets_its_part_unless_nobody_else_is_left() {
    let mut router = router("round-robin", &[1; 2]);
    let ready = 0;
    let starting = 1;
    router.servers[starting].readiness = 0.2;
    review_at(&mut router, 0);

    // It takes part in a fifth of the decisions, and wins half of those.
    let chosen = serve_urls(&mut router, 0..1000);
    let received = count_by_server(&router, &chosen)[starting];
    assert!((50..150).contains(&received), "{received}");

    for _ in 0..50 {
        assert_eq!(router.route(&Request::default(), &[ready]), Some(starting));
    }
}
