//! Tests of `hash`.

use super::support::{begin_many, count_by_server, router, serve, serve_url, serve_urls};
use crate::policy::Request;

#[test]
fn only_the_keys_of_a_lost_server_move() {
    let mut router = router("hash", &[1; 4]);
    let homes = serve_urls(&mut router, 0..1000);

    let lost = 3;
    router.servers[lost].is_up = false;

    for (number, &home) in homes.iter().enumerate() {
        if home != lost {
            assert_eq!(serve_url(&mut router, number), home, "URL {number}");
        }
    }
}

#[test]
fn a_url_stays_at_home_until_that_has_a_real_queue() {
    let mut router = router("hash", &[1; 6]);

    let chosen = begin_many(&mut router, Request::unclassified("/page"), 9);

    let home = chosen[0];
    assert_eq!(chosen[..8], [home; 8]);
    assert_ne!(chosen[8], home);
}

#[test]
fn a_hot_url_spills_over_at_the_bound_and_then_returns() {
    let mut router = router("hash", &[1; 4]);
    router.servers[3].is_up = false;
    let hot = Request::unclassified("/hot");

    let chosen = begin_many(&mut router, hot, 60);

    // Each of the three servers that are up has a fair share of 20.
    let bound = 30;
    let busiest = count_by_server(&router, &chosen).into_iter().max();
    assert_eq!(busiest, Some(bound));

    for &server in &chosen {
        router.finish(server);
    }
    let home = chosen[0];
    assert_eq!(serve(&mut router, hot), home);
}
