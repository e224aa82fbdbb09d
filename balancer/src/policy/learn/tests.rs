//! The learner on made-up sites.

use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use rand::SeedableRng;
use rand_pcg::Pcg32;

use super::{Learner, RouteTable, Sample, Visit};
use crate::policy::{Key, Request};

const SERVERS: usize = 3;

/// Gives the targets that one visitor asks for, in their order.
type Site = fn(&mut Pcg32) -> Vec<String>;

fn below(limit: u32, rng: &mut Pcg32) -> u32 {
    rand::RngExt::random_range(rng, 0..limit)
}

/// A name without digits for each number.
fn word(number: u32) -> String {
    let letter = |digit: u8| char::from(digit - b'0' + b'a');
    number.to_string().bytes().map(letter).collect()
}

/// The query is the key, and has fields that are constant, determined by another, or unique.
fn auctions(rng: &mut Pcg32) -> Vec<String> {
    let category = below(20, rng);
    let page = below(5, rng);
    let item = 100 * category + 20 * page + below(20, rng);
    let name = word(category);
    let mark = below(u32::MAX, rng);
    vec![
        format!("/list?category={category}&categoryName={name}&page={page}&size=20&m={mark}"),
        format!("/item?id={item}&m={mark}"),
        format!("/bids?item={item}"),
    ]
}

/// The path is the key, and the query only sorts and pages.
fn shop(rng: &mut Pcg32) -> Vec<String> {
    let category = below(40, rng);
    let product = word(10 * category + below(10, rng));
    let sort = below(3, rng);
    let page = below(2, rng);
    vec![
        format!("/c/{}/?sort={sort}&page={page}", word(category)),
        format!("/p/{product}"),
        format!("/p/{product}/reviews?page={page}"),
        format!("/about?ref={sort}"),
    ]
}

/// Made-up URLs of many shapes, which a careless site answers with 200.
fn scanner(rng: &mut Pcg32) -> Vec<String> {
    let mut random = || word(below(u32::MAX, rng));
    vec![
        format!("/{}", random()),
        format!("/{}/{}.php?{}=1", random(), random(), random()),
        format!("/p/{}", random()),
        format!("/p/b?x={}", random()),
        format!("/about?y={}", random()),
        format!("/item?id={}&{}=1", random(), random()),
    ]
}

/// Shows `learner` so many visitors of `site`. Returns how often its table has changed.
fn teach(learner: &mut Learner, site: Site, seed: u64, visitors: u64) -> usize {
    let mut rng = Pcg32::seed_from_u64(seed);
    let mut changes = 0;
    for visitor in 0..visitors {
        let targets = site(&mut rng);
        let mut referrer = None;
        for target in &targets {
            let visit = Visit {
                referrer,
                ..Visit::to(target)
            };
            learner.add(Sample::of(visit, visitor).unwrap());
            referrer = Some(target.as_str());
        }
        changes += usize::from(learner.review(SERVERS, Duration::ZERO));
    }
    changes
}

fn taught(site: Site, seed: u64) -> Learner {
    let mut learner = Learner::default();
    teach(&mut learner, site, seed, 3000);
    learner
}

fn keys(learner: &Learner) -> Vec<String> {
    let table = learner.table();
    let lines = table
        .routes()
        .map(|learnt| format!("{} by {}", learnt.route, learnt.key.join(" ")));
    lines.collect()
}

fn key_of(table: &RouteTable, visit: Visit<'_>) -> Key {
    let mut request = Request::unclassified(visit.target);
    table.add_key(visit, &mut request);
    request.key
}

fn have_one_key(table: &RouteTable, targets: [&str; 2]) -> bool {
    key_of(table, Visit::to(targets[0])) == key_of(table, Visit::to(targets[1]))
}

#[test]
fn before_any_lesson_a_url_goes_by_what_may_choose_its_data() {
    let table = RouteTable::default();

    assert!(have_one_key(&table, ["/p/7", "/p/7/?sort=price"]));
    assert!(have_one_key(&table, ["/a?x=1&y=2", "/%61?y=2&gclid=9&x=1"]));
    assert!(!have_one_key(&table, ["/item?id=1", "/item?id=2"]));
    assert!(!have_one_key(&table, ["/p/7", "/p/8"]));
}

#[test]
fn a_write_has_a_key_only_if_its_url_names_something() {
    let table = taught(shop, 1).table();
    let write = |target| Visit {
        only_reads: false,
        ..Visit::to(target)
    };

    assert_eq!(key_of(&table, write("/graphql")), Key::None);
    assert_eq!(key_of(&table, write("/about")), Key::None);
    let of_page = key_of(&table, Visit::to("/p/b"));
    assert_eq!(key_of(&table, write("/p/b/reviews")), of_page);
}

#[test]
fn each_route_gets_the_coarsest_key_that_spreads_whatever_the_visitors() {
    for seed in 0..5 {
        let expected = ["/bids by item", "/item by id", "/list by category page"];
        assert_eq!(keys(&taught(auctions, seed)), expected, "seed {seed}");

        let expected = [
            "/about by ",
            "/c/{1}/ by 1",
            "/p/{1} by 1",
            "/p/{1}/reviews by 1",
        ];
        assert_eq!(keys(&taught(shop, seed)), expected, "seed {seed}");
    }
}

#[test]
fn the_pages_of_one_row_share_a_key_and_keep_the_one_that_they_had() {
    let table = taught(shop, 1).table();

    assert!(have_one_key(&table, ["/p/b", "/p/b/reviews?page=1"]));
    assert!(have_one_key(&table, ["/c/b/?sort=1", "/c/b/?page=1"]));
    let at_first = key_of(&RouteTable::default(), Visit::to("/p/b"));
    assert_eq!(key_of(&table, Visit::to("/p/b")), at_first);
}

#[test]
fn a_value_that_visitors_carry_along_is_one_key_and_a_new_one_follows_its_listing() {
    let table = taught(auctions, 1).table();
    let listing = "/list?category=1&page=0";
    let parent_of = |target, referrer| {
        let visit = Visit {
            referrer: Some(referrer),
            ..Visit::to(target)
        };
        let mut request = Request::unclassified(target);
        table.add_key(visit, &mut request);
        request.parent.map(Key::Parameters)
    };

    assert!(have_one_key(&table, ["/item?id=7", "/bids?item=7"]));
    let of_listing = Some(key_of(&table, Visit::to(listing)));
    assert_eq!(parent_of("/item?id=100", listing), of_listing);
    assert_eq!(parent_of("/bids?item=100", listing), of_listing);
    assert_eq!(parent_of("/item?id=100", "/item?id=101"), None);
    assert_eq!(parent_of(listing, "/item?id=100"), None);
}

#[test]
fn nothing_follows_a_front_page_or_a_chance_page_or_goes_in_a_circle() {
    let mostly_front: Site = |rng| {
        let page = below(2, rng) * below(30, rng);
        vec![
            format!("/all/{page}"),
            format!("/p/{}", 100 + 10 * page + below(10, rng)),
        ]
    };
    let by_chance: Site = |rng| {
        vec![
            format!("/all/{}", below(50, rng)),
            format!("/p/{}", 100 + below(300, rng)),
        ]
    };
    let there_and_back: Site = |rng| {
        let id = below(100, rng);
        let item = format!("/item/{id}");
        let user = format!("/user/{}", id + 500);
        vec![item.clone(), user, item]
    };
    let links = |site| -> usize {
        let table = taught(site, 1).table();
        table.routes().map(|learnt| learnt.follows.len()).sum()
    };

    assert_eq!(
        [mostly_front, by_chance, there_and_back].map(links),
        [0, 0, 1]
    );
}

#[test]
fn a_route_that_follows_one_listing_also_follows_another_whose_items_never_repeat() {
    let two_listings: Site = |rng| {
        let top = below(30, rng);
        let deep = below(300, rng);
        vec![
            format!("/top/{top}"),
            format!("/p/{}", 1000 + top),
            format!("/deep/{deep}"),
            format!("/p/{}", below(u32::MAX, rng)),
        ]
    };

    let table = taught(two_listings, 1).table();

    assert_eq!(
        table.route_of("/p/1").unwrap().follows,
        ["/deep/{1}", "/top/{1}"]
    );
}

#[test]
fn many_scripts_in_one_folder_are_routes_and_not_a_variable() {
    let scripts: Site = |rng| vec![format!("/{}?id={}", word(below(14, rng)), below(300, rng))];

    let keys = keys(&taught(scripts, 1));

    assert_eq!(keys.len(), 14, "{keys:?}");
    assert!(keys.iter().all(|key| key.ends_with("by id")), "{keys:?}");
}

#[test]
fn one_clients_own_value_is_no_key() {
    let with_sessions: Site = |rng| {
        let session = below(u32::MAX, rng);
        let page = |_| format!("/item?session={session}&id={}", below(200, rng));
        (0..10).map(page).collect()
    };

    assert_eq!(keys(&taught(with_sessions, 1)), ["/item by id"]);
}

#[test]
fn a_field_with_few_values_is_no_key_beside_an_id_that_never_repeats() {
    let huge: Site = |rng| {
        vec![format!(
            "/?action={}&id={}",
            below(2, rng),
            below(u32::MAX, rng)
        )]
    };

    let table = taught(huge, 1).table();

    assert!(!have_one_key(
        &table,
        ["/?action=1&id=1", "/?action=1&id=2"]
    ));
}

#[test]
fn it_settles_and_a_scanner_moves_no_real_page() {
    for site in [auctions, shop] {
        let mut learner = taught(site, 1);
        let before = learner.table();

        assert_eq!(teach(&mut learner, site, 2, 6000), 0);
        teach(&mut learner, scanner, 3, 4000);

        let after = learner.table();
        assert!(after.routes().count() <= before.routes().count() + 1);
        let mut rng = Pcg32::seed_from_u64(4);
        for target in (0..200).flat_map(|_| site(&mut rng)) {
            let visit = Visit::to(&target);
            assert_eq!(key_of(&after, visit), key_of(&before, visit), "{target}");
        }
    }
}

#[test]
fn a_full_table_makes_room_only_from_routes_that_are_out_of_use() {
    let mut learner = Learner::default();
    let old = |number| calb_wire::LearntRoute {
        route: format!("/old{number}"),
        ..Default::default()
    };
    learner.adopt((0..1000).map(old).collect(), Duration::ZERO);
    teach(&mut learner, shop, 1, 500);
    assert_eq!(keys(&learner).len(), calb_wire::MAX_LEARNT_ROUTES);
    assert!(learner.table().route_of("/p/b").is_none());

    learner.study(SERVERS, Duration::from_secs(2 * 24 * 3600));

    assert_eq!(keys(&learner), keys(&taught(shop, 1)));
}

proptest! {
    #![proptest_config(calb_testkit::seeded(100))]

    #[test]
    fn any_urls_give_valid_routes_and_no_panic(targets in vec("/[a1/{}*?&=%;é]{0,9}", 1..12)) {
        let mut learner = Learner::default();
        for (client, target) in (0..600).zip(targets.iter().cycle()) {
            learner.add(Sample::of(Visit::to(target), client).unwrap());
        }

        learner.study(SERVERS, Duration::ZERO);

        // A route that the table had left out would seem new in every lesson.
        prop_assert!(!learner.study(SERVERS, Duration::ZERO));
        let table = learner.table();
        for target in &targets {
            prop_assert_ne!(key_of(&table, Visit::to(target)), Key::None);
        }
    }
}
