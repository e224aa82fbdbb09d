//! Tests of `hbd`.

use super::support::{
    CACHE_BYTES, count_by_server, greatest_error, review_at, serve_all, serve_url, serve_urls,
    tuned_router, url,
};
use crate::policy::{Request, Router, Tuning, ZoneHandover};

const LOCAL: usize = 0;
const REMOTE: usize = 1;

/// The balancer beside the server `LOCAL`, one of four.
fn node(zone_handover: ZoneHandover) -> Router {
    let tuning = Tuning {
        zone_handover,
        ..Tuning::default()
    };
    let mut router = tuned_router("hbd", &[1; 4], &tuning);
    router.local = Some(LOCAL);
    router
}

/// Requests 100 URLs once each, and returns the numbers of those in the zone of `REMOTE`.
fn find_remote_urls(router: &mut Router) -> Vec<usize> {
    let owners = serve_urls(router, 0..100);
    (0..owners.len())
        .filter(|&number| owners[number] == REMOTE)
        .collect()
}

#[test]
fn a_failed_zone_goes_to_one_neighbour_or_all_are_divided_anew() {
    let cases = [
        (ZoneHandover::Neighbour, [0, 1000, 1000, 2000]),
        (ZoneHandover::Redivide, [0, 1333, 1333, 1333]),
    ];
    for (handover, expected_counts) in cases {
        let mut router = node(handover);
        let before = serve_urls(&mut router, 0..4000);

        let failed = 3;
        router.servers[failed].is_up = false;
        review_at(&mut router, 0);
        let after = serve_urls(&mut router, 0..4000);

        let mut counts = count_by_server(&router, &after);
        counts.sort_unstable();
        let error = greatest_error(&counts, &expected_counts);
        assert!(error < 100, "{handover:?}: {counts:?}");

        let other_urls_moved = before
            .iter()
            .zip(&after)
            .any(|(&before, &after)| before != failed && after != before);
        assert_eq!(other_urls_moved, handover == ZoneHandover::Redivide);
    }
}

#[test]
fn hot_targets_are_served_locally_within_a_quarter_of_the_cache() {
    let mut router = node(ZoneHandover::default());
    let remote_urls = find_remote_urls(&mut router);
    let quarter = CACHE_BYTES / 4;

    let too_large = url(remote_urls[0]);
    let too_large = Request::unclassified(&too_large);
    router.weigh(&too_large, quarter + 1);
    assert_eq!(serve_all(&mut router, [too_large; 5]), [REMOTE; 5]);

    // It has had one request already, and is local from its fifth.
    let fitting = url(remote_urls[1]);
    let fitting = Request::unclassified(&fitting);
    router.weigh(&fitting, quarter);
    let chosen = serve_all(&mut router, [fitting; 5]);
    assert_eq!(chosen, [REMOTE, REMOTE, REMOTE, LOCAL, LOCAL]);
}

#[test]
fn nothing_is_forwarded_from_the_upper_valve_until_below_the_lower() {
    let mut router = node(ZoneHandover::default());
    let remote_url = find_remote_urls(&mut router)[2];

    // The valves are at 70 and 90.
    let steps = [
        (89.0, REMOTE),
        (90.0, LOCAL),
        (70.0, LOCAL),
        (69.0, REMOTE),
        (80.0, REMOTE),
    ];
    for (load, expected) in steps {
        router.servers[REMOTE].load = load;
        review_at(&mut router, 0);
        assert_eq!(serve_url(&mut router, remote_url), expected, "at {load}");
    }
}
