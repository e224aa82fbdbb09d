//! Tests of `lard`, `lard-type` and `lard-extended`.

use super::support::{begin, begin_many, count_by_server, of_type, router, serve};
use crate::policy::Request;

/// A request for `target` on a connection whose first request went to `handler`.
fn on_connection_of(handler: usize, target: &str) -> Request<'_> {
    Request {
        handler: Some(handler),
        ..Request::unclassified(target)
    }
}

#[test]
fn a_target_stays_in_place_until_a_miss_elsewhere_is_cheaper() {
    let cases = [
        ("lard", Request::unclassified("/hot")),
        ("lard-type", of_type(1)),
    ];
    for (policy, request) in cases {
        let mut router = router(policy, &[1; 3]);

        let first_80 = begin_many(&mut router, request, 80);
        let next = begin(&mut router, request);

        let first_server = first_80[0];
        assert_eq!(first_80, [first_server; 80], "{policy}");
        assert_ne!(next, first_server, "{policy}");
    }
}

#[test]
fn extended_lard_stays_with_the_connection_until_its_miss_queue_is_long() {
    let mut router = router("lard-extended", &[1; 3]);
    let holder = serve(&mut router, Request::unclassified("/1"));
    let congested = (holder + 1) % 3;
    let other = (holder + 2) % 3;
    // At the paper's load, its thresholds apply as they stand.
    for server in &mut router.servers {
        server.in_flight = 60;
    }
    router.servers[congested].miss_queue = 5;
    router.servers[other].miss_queue = 4;

    let chosen = serve(&mut router, on_connection_of(congested, "/1"));
    assert_eq!(chosen, holder, "a miss is dear at the handler");

    let chosen = serve(&mut router, on_connection_of(congested, "/nobody-has-it"));
    assert_eq!(chosen, congested, "it would be a miss anywhere");

    let chosen = serve(&mut router, on_connection_of(other, "/1"));
    assert_eq!(chosen, other, "a miss is cheap at the handler");

    router.servers[other].miss_queue = 50;
    let chosen = serve(&mut router, on_connection_of(other, "/1"));
    assert_eq!(chosen, other, "the handler has it cached");

    router.servers[holder].in_flight = 100;
    let chosen = serve(&mut router, on_connection_of(congested, "/1"));
    assert_eq!(chosen, other, "it is the cheaper of the two that have it");
}

#[test]
fn extended_lard_spreads_a_few_connections_that_all_begin_at_one_page() {
    for servers in [2, 3, 6] {
        let mut router = router("lard-extended", &vec![1; servers]);

        let handlers = begin_many(&mut router, Request::unclassified("/"), 24);

        let connections = count_by_server(&router, &handlers);
        let busiest = connections.iter().max().unwrap();
        assert!(*busiest <= 36 / servers, "{connections:?}");
    }
}
