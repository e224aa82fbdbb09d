//! Tests of `calb-entity`.

use calb_wire::hint::entity_hash;

use super::support::{begin, count_by_server, for_item, review_at, router, serve, serve_all};
use crate::policy::{Hints, Key, Request, Router, Server};

const LISTINGS: usize = 1000;
const ITEMS_PER_LISTING: usize = 20;

/// Serves a listing, whose response names items that no other listing has.
fn serve_listing(router: &mut Router, number: usize) -> usize {
    let listing = Request {
        key: Key::Parameters(entity_hash("listing", &number.to_string())),
        ..Request::default()
    };
    let first_item = ITEMS_PER_LISTING * number;
    let items = first_item..first_item + ITEMS_PER_LISTING;
    let ids: Vec<String> = items.map(|id| id.to_string()).collect();
    let hints = format!("items={}", ids.join(","));

    router.observe(&listing, Hints::Header(hints.as_bytes()));
    serve(router, listing)
}

fn serve_every_listing(router: &mut Router) -> Vec<usize> {
    (0..LISTINGS)
        .map(|number| serve_listing(router, number))
        .collect()
}

fn serve_an_item_of_every_listing(router: &mut Router) -> Vec<usize> {
    let items = (0..LISTINGS).map(|number| ITEMS_PER_LISTING * number + 7);
    serve_all(router, items.map(for_item))
}

#[test]
fn entities_follow_their_listing_also_onto_a_new_server() {
    let mut router = router("calb-entity", &[1; 3]);
    let before = serve_every_listing(&mut router);
    assert_eq!(serve_an_item_of_every_listing(&mut router), before);

    let new = router.servers.len();
    router.servers.push(Server::new("new", 1));
    review_at(&mut router, 1);
    let after = serve_an_item_of_every_listing(&mut router);

    for (&before, &after) in before.iter().zip(&after) {
        if after != new {
            assert_eq!(after, before, "an item moved between old servers");
        }
    }
    let about_a_quarter = 200..300;
    let moved = count_by_server(&router, &after)[new];
    assert!(about_a_quarter.contains(&moved), "{moved}");
    assert_eq!(serve_every_listing(&mut router), after);
}

#[test]
fn a_hot_entity_spills_over_alone_and_then_returns() {
    const ITEMS: usize = 5000;
    const HOT: usize = 0;
    const REQUESTS: usize = 40_000;

    for servers in [3, 6] {
        let mut router = router("calb-entity", &vec![1; servers]);
        for server in &mut router.servers {
            server.in_flight = 2;
        }
        let homes = serve_all(&mut router, (0..ITEMS).map(for_item));

        // Every second request is for the hot item.
        let ids: Vec<usize> = (0..REQUESTS / 2)
            .flat_map(|step| [HOT, step % ITEMS])
            .collect();
        let chosen = serve_all(&mut router, ids.iter().copied().map(for_item));

        let busiest = count_by_server(&router, &chosen).into_iter().max().unwrap();
        let bound = REQUESTS * 115 / 100 / servers;
        assert!(busiest <= bound, "{busiest} at one of {servers} servers");
        for (&id, &server) in ids.iter().zip(&chosen) {
            if id != HOT {
                assert_eq!(server, homes[id], "item {id} among {servers} servers");
            }
        }

        let even_traffic = (0..30_000).map(|step| for_item(step % ITEMS));
        serve_all(&mut router, even_traffic);
        assert_eq!(serve(&mut router, for_item(HOT)), homes[HOT]);
    }
}

#[test]
fn a_learnt_key_stays_with_the_first_page_that_leads_to_it_also_after_a_deep_link() {
    let mut router = router("calb-entity", &[1; 3]);
    let page = |number: usize, from: Option<usize>| Request {
        key: Key::Parameters(entity_hash("page", &number.to_string())),
        parent: from.map(|from| entity_hash("page", &from.to_string())),
        ..Request::default()
    };

    for listing in 0..100 {
        let item = listing + 1000;
        let home = serve(&mut router, page(listing, None));
        let no_hints = Hints::Entities(&[]);
        router.observe(&page(item, None), no_hints);
        assert_eq!(serve(&mut router, page(item, Some(listing))), home);
        assert_eq!(
            router.policy.settlements().len(),
            listing,
            "no page has come yet"
        );

        router.observe(&page(item, Some(listing)), no_hints);
        let visits = [Some(listing), None, Some(listing + 1)].map(|from| page(item, from));
        assert_eq!(serve_all(&mut router, visits), [home; 3]);
    }
}

#[test]
fn an_idle_server_keeps_its_keys_however_large_its_share() {
    let mut router = router("calb-entity", &[1; 3]);

    let chosen = serve_all(&mut router, (0..5000).map(|_| for_item(7)));

    assert_eq!(count_by_server(&router, &chosen)[chosen[0]], 5000);
}

#[test]
fn a_server_that_falls_behind_sheds_keys() {
    let mut router = router("calb-entity", &[1; 3]);
    let never_answers = 0;

    for id in 0..3000 {
        let server = begin(&mut router, for_item(id));
        if server != never_answers {
            router.finish(server);
        }
    }

    let waiting = router.servers[never_answers].in_flight;
    assert!(waiting < 30, "{waiting}");
}
