//! The policies, driven through the router as the proxy drives them.

use std::collections::{BTreeMap, BTreeSet};

use calb_wire::hint::entity_hash;
use proptest::prelude::*;

use super::*;

fn router(policy: &str, weights: &[u32]) -> Router {
    tuned_router(policy, weights, &Tuning::default())
}

fn tuned_router(policy: &str, weights: &[u32], tuning: &Tuning) -> Router {
    let mut router = Router::new(policy.parse().unwrap(), tuning);
    router.servers = weights
        .iter()
        .enumerate()
        .map(|(at, &weight)| Server::new(&format!("s{at}"), weight))
        .collect();
    // Three types that each fill a cache with a class of their own.
    let profile = |name: &str| {
        let tables = WorkingSet(BTreeMap::from([(name.to_owned(), 100)]));
        TypeProfile {
            name: name.to_owned(),
            tables,
            measured: WorkingSet::default(),
        }
    };
    router.catalog = Catalog {
        types: ["a", "b", "c"].map(profile).into(),
        capacity: 100,
    };
    router.review(Duration::ZERO);
    router
}

fn serve(router: &mut Router, request: Request<'_>) -> usize {
    router
        .route(&request, &[])
        .inspect(|&server| router.finish(server))
        .unwrap()
}

fn url(router: &mut Router, number: usize) -> usize {
    serve(router, Request::unclassified(&format!("/{number}")))
}

fn of_type(position: usize) -> Request<'static> {
    Request {
        transaction_type: Some(position),
        ..Request::default()
    }
}

fn item(id: usize) -> Request<'static> {
    Request {
        key: Key::Entity(entity_hash("items", &id.to_string())),
        ..Request::default()
    }
}

fn shares(servers: usize, chosen: impl Iterator<Item = usize>) -> Vec<usize> {
    chosen.fold(vec![0; servers], |mut counts, server| {
        counts[server] += 1;
        counts
    })
}

fn staff(router: &Router) -> Vec<usize> {
    router
        .groups()
        .iter()
        .map(|group| {
            group
                .servers
                .iter()
                .filter(|&&at| router.servers[at].is_up)
                .count()
        })
        .collect()
}

#[test]
fn weights_are_honoured() {
    for policy in [
        "round-robin",
        "random",
        "least-connections",
        "least-loaded",
        "hash",
    ] {
        let mut router = router(policy, &[1, 2, 5]);
        let held = (0..8000).map(|number| {
            router
                .route(&Request::unclassified(&format!("/{number}")), &[])
                .unwrap()
        });
        let counts = shares(3, held);
        assert!(
            counts
                .iter()
                .zip([1000, 2000, 5000])
                .all(|(count, due)| count.abs_diff(due) < 150),
            "{policy}: {counts:?}"
        );
    }
}

#[test]
fn an_idle_cluster_is_used_evenly() {
    for policy in ["round-robin", "least-connections", "least-loaded", "lard"] {
        let mut router = router(policy, &[1; 3]);
        assert_eq!(
            shares(3, (0..300).map(|number| url(&mut router, number))),
            [100; 3],
            "{policy}"
        );
    }
}

#[test]
fn least_loaded_does_not_stampede_between_reports() {
    let mut router = router("least-loaded", &[1; 3]);
    [20.0, 30.0, 90.0]
        .iter()
        .zip(&mut router.servers)
        .for_each(|(load, server)| server.load = *load);
    assert_eq!(
        shares(3, (0..100).map(|number| url(&mut router, number))),
        [50, 50, 0]
    );
    let held = shares(
        3,
        (0..160).map(|_| router.route(&Request::default(), &[]).unwrap()),
    );
    assert!(
        held.iter()
            .zip([80, 70, 10])
            .all(|(count, spare)| count.abs_diff(spare) <= 1),
        "{held:?}"
    );
}

#[test]
fn hash_moves_only_the_keys_of_a_lost_server_and_spills_a_hot_one() {
    let mut router = router("hash", &[1; 4]);
    let before: Vec<_> = (0..1000).map(|number| url(&mut router, number)).collect();
    router.servers[3].is_up = false;
    assert!(
        (0..1000).all(|number| before[number] == 3 || url(&mut router, number) == before[number])
    );

    let held: Vec<_> = (0..60)
        .map(|_| router.route(&Request::unclassified("/hot"), &[]).unwrap())
        .collect();
    assert_eq!(shares(4, held.iter().copied()).into_iter().max(), Some(30));
    held.iter().for_each(|&server| router.finish(server));
    assert_eq!(serve(&mut router, Request::unclassified("/hot")), held[0]);
}

#[test]
fn lard_keeps_a_target_in_place_until_a_miss_elsewhere_is_cheaper() {
    for (policy, request) in [
        ("lard", Request::unclassified("/hot")),
        ("lard-type", of_type(1)),
    ] {
        let mut router = router(policy, &[1; 3]);
        let held: Vec<_> = (0..81)
            .map(|_| router.route(&request, &[]).unwrap())
            .collect();
        assert!(
            held[..80].iter().all(|&server| server == held[0]),
            "{policy}"
        );
        assert_ne!(held[80], held[0], "{policy}");
    }
}

#[test]
fn a_slow_start_gets_its_part_unless_nobody_else_is_left() {
    let mut router = router("round-robin", &[1; 2]);
    router.servers[1].readiness = 0.2;
    router.review(Duration::ZERO);
    assert!((50..150).contains(&shares(2, (0..1000).map(|number| url(&mut router, number)))[1]));
    assert!((0..50).all(|_| router.route(&Request::default(), &[0]) == Some(1)));
}

#[test]
fn calb_fails_over_within_the_group_and_then_to_the_cluster() {
    let mut router = router("calb", &[1; 4]);
    assert_eq!(staff(&router), [2, 1, 1]);
    let group = router.groups()[0].servers.clone();
    assert_eq!(
        (0..10)
            .map(|_| serve(&mut router, of_type(0)))
            .collect::<BTreeSet<_>>(),
        group.iter().copied().collect()
    );
    assert_eq!(router.route(&of_type(0), &group[..1]), Some(group[1]));
    assert!(
        router
            .route(&of_type(0), &group)
            .is_some_and(|server| !group.contains(&server))
    );
    assert_eq!(
        (0..8)
            .map(|_| serve(&mut router, Request::default()))
            .collect::<BTreeSet<_>>()
            .len(),
        2,
        "two are busy"
    );
}

#[test]
fn a_new_server_joins_the_most_loaded_group() {
    let mut router = router("calb", &[1; 3]);
    let busiest = router.groups()[1].servers[0];
    router.servers[busiest].load = 60.0;
    router.servers.push(Server::new("new", 1));
    assert_eq!(router.review(Duration::from_secs(1)).len(), 1);
    assert_eq!(router.groups()[1].servers, [busiest, 3]);
}

#[test]
fn a_restart_moves_nothing_and_a_loss_merges_two_groups() {
    let mut router = router("calb", &[1; 3]);
    let before = router.groups().to_vec();
    for (second, is_up) in [
        (1, false),
        (4, false),
        (5, true),
        (20, true),
        (21, false),
        (25, false),
    ] {
        router.servers[2].is_up = is_up;
        assert_eq!(router.review(Duration::from_secs(second)), []);
    }
    assert_eq!(router.groups(), before);
    assert_eq!(router.review(Duration::from_secs(27)).len(), 1);
    assert_eq!(staff(&router), [1, 1]);
}

#[test]
fn repacking_leaves_unchanged_groups_their_servers() {
    let mut router = router("calb", &[1; 6]);
    let untouched = router.groups()[2]
        .servers
        .iter()
        .copied()
        .collect::<BTreeSet<_>>();
    router.catalog.types[..2]
        .iter_mut()
        .for_each(|profile| profile.tables.0.values_mut().for_each(|bytes| *bytes = 40));
    let moves = router.review(Duration::from_secs(1));
    assert_eq!(staff(&router), [4, 2]);
    assert!(
        moves.iter().all(|moved| !untouched.contains(&moved.server)),
        "{moves:?}"
    );

    router.catalog.types.remove(0);
    let moves = router.review(Duration::from_secs(2));
    assert!(
        moves.iter().all(|moved| !untouched.contains(&moved.server)),
        "{moves:?}"
    );
    assert!(untouched.contains(&serve(&mut router, of_type(1))));
}

#[test]
fn a_type_without_traffic_gives_up_its_server() {
    let mut router = router("calb", &[1; 3]);
    (0..1000).for_each(|number| _ = serve(&mut router, of_type(number % 2)));
    router.review(Duration::from_secs(1));
    assert_eq!(router.groups().len(), 2);
    assert_eq!(
        (0..10)
            .map(|number| serve(&mut router, of_type(number % 2)))
            .collect::<BTreeSet<_>>()
            .len(),
        3
    );
}

#[test]
fn measured_working_sets_can_share_a_cache_that_whole_tables_cannot() {
    for (policy, groups) in [("calb-tables", 3), ("calb-measured", 1)] {
        let mut router = router(policy, &[1; 3]);
        router
            .catalog
            .types
            .iter_mut()
            .for_each(|profile| _ = profile.measured.0.insert(profile.name.clone(), 30));
        router.review(Duration::from_secs(1));
        assert_eq!(router.groups().len(), groups);
    }
}

#[test]
fn servers_follow_a_shift_in_load_and_then_hold_still() {
    let mut router = router("calb", &[1; 6]);
    let mut moves = 0;
    for second in 0..600 {
        let demand = if second < 100 {
            [100.0; 3]
        } else {
            [240.0, 50.0, 50.0]
        };
        for (group, demand) in router.groups().to_vec().iter().zip(demand) {
            for &at in &group.servers {
                let noise = ((second * 7 + at as u64 * 13) % 9) as f32 - 4.0;
                router.servers[at].load = (demand / group.servers.len() as f32 + noise).min(100.0);
            }
        }
        moves += router.review(Duration::from_secs(second)).len();
        assert!(second >= 100 || moves == 0);
    }
    assert_eq!(router.groups()[0].servers.len(), 2 + moves);
    assert!(moves >= 1);
}

/// Listing `number` names items `20 * number` and the 19 after.
fn list(router: &mut Router, number: usize) -> usize {
    let listing = Request {
        key: Key::Parameters(entity_hash("listing", &number.to_string())),
        ..Request::default()
    };
    let ids: Vec<_> = (20 * number..20 * number + 20)
        .map(|id| id.to_string())
        .collect();
    router.observe(&listing, format!("items={}", ids.join(",")).as_bytes());
    serve(router, listing)
}

#[test]
fn entities_follow_their_listing_also_onto_a_new_server() {
    let mut router = router("calb-entity", &[1; 3]);
    let before: Vec<_> = (0..1000).map(|number| list(&mut router, number)).collect();
    assert!((0..1000).all(|number| serve(&mut router, item(20 * number + 7)) == before[number]));

    router.servers.push(Server::new("new", 1));
    router.review(Duration::from_secs(1));
    let after: Vec<_> = (0..1000)
        .map(|number| serve(&mut router, item(20 * number + 7)))
        .collect();
    assert!(
        before
            .iter()
            .zip(&after)
            .all(|(before, after)| after == before || *after == 3)
    );
    assert!((200..300).contains(&shares(4, after.iter().copied())[3]));
    assert!((0..1000).all(|number| list(&mut router, number) == after[number]));
}

#[test]
fn a_hot_entity_spills_over_alone_and_then_returns() {
    for servers in [3, 6] {
        let mut router = router("calb-entity", &vec![1; servers]);
        let homes: Vec<_> = (0..5000).map(|id| serve(&mut router, item(id))).collect();
        let crowd: Vec<_> = (0..40_000)
            .map(|step| if step % 2 == 0 { 0 } else { step / 2 % 5000 })
            .collect();
        let chosen: Vec<_> = crowd
            .iter()
            .map(|&id| serve(&mut router, item(id)))
            .collect();
        let busiest = shares(servers, chosen.iter().copied())
            .into_iter()
            .max()
            .unwrap();
        assert!(busiest * servers <= 46_000, "{busiest} of {servers}");
        assert!(
            crowd
                .iter()
                .zip(&chosen)
                .all(|(&id, &server)| id == 0 || server == homes[id])
        );

        (0..30_000).for_each(|step| _ = serve(&mut router, item(step % 5000)));
        assert_eq!(serve(&mut router, item(0)), homes[0]);
    }
}

#[test]
fn a_server_that_falls_behind_sheds_keys() {
    let mut router = router("calb-entity", &[1; 3]);
    for id in 0..3000 {
        let server = router.route(&item(id), &[]).unwrap();
        if server != 0 {
            router.finish(server);
        }
    }
    assert!(
        router.servers[0].in_flight < 30,
        "{}",
        router.servers[0].in_flight
    );
}

#[test]
fn extended_lard_stays_with_the_connection_until_its_miss_queue_is_long() {
    let mut router = router("lard-extended", &[1; 3]);
    let holder = url(&mut router, 1);
    let [first, second] = [1, 2].map(|step| (holder + step) % 3);
    let on = |handler, target| Request {
        handler: Some(handler),
        ..Request::unclassified(target)
    };
    (
        router.servers[first].miss_queue,
        router.servers[second].miss_queue,
    ) = (5, 4);
    assert_eq!(serve(&mut router, on(first, "/1")), holder);
    assert_eq!(serve(&mut router, on(first, "/nobody-has-it")), first);
    assert_eq!(serve(&mut router, on(second, "/1")), second);
    router.servers[second].miss_queue = 50;
    assert_eq!(
        serve(&mut router, on(second, "/1")),
        second,
        "it is cached there now"
    );
    (
        router.servers[holder].in_flight,
        router.servers[second].in_flight,
    ) = (100, 60);
    assert_eq!(
        serve(&mut router, on(first, "/1")),
        second,
        "the cheaper holder"
    );
}

#[test]
fn ward_serves_the_core_and_the_unknown_locally_and_the_rest_by_plan() {
    let mut plan = ward::Plan::new(vec!["s2".into(), "s1".into()]);
    (0..100).for_each(|number| plan.place(&format!("/{number}"), number % 2));
    let tuning = Tuning {
        ward_plan: plan.into(),
        ..Tuning::default()
    };
    let mut nodes = [0, 3].map(|local| {
        let mut router = tuned_router("ward", &[1; 4], &tuning);
        router.local = Some(local);
        assert_eq!(
            [0, 1, 100].map(|number| url(&mut router, number)),
            [2, 1, local]
        );
        router.servers[2].is_up = false;
        router
    });
    let [first, second] = nodes
        .each_mut()
        .map(|node| (0..100).map(|number| url(node, number)).collect::<Vec<_>>());
    assert!(
        first == second
            && shares(4, first.into_iter())
                .iter()
                .filter(|count| **count > 0)
                .count()
                == 3
    );
}

fn hbd_node(handover: ZoneHandover) -> Router {
    let mut router = tuned_router(
        "hbd",
        &[1; 4],
        &Tuning {
            zone_handover: handover,
            ..Tuning::default()
        },
    );
    router.local = Some(0);
    router
}

#[test]
fn hbd_hands_a_failed_zone_to_one_neighbour_or_divides_anew() {
    for (handover, expected) in [
        (ZoneHandover::Neighbour, [0, 1000, 1000, 2000]),
        (ZoneHandover::Redivide, [0, 1333, 1333, 1333]),
    ] {
        let mut router = hbd_node(handover);
        let before: Vec<_> = (0..4000).map(|number| url(&mut router, number)).collect();
        router.servers[3].is_up = false;
        router.review(Duration::ZERO);
        let after: Vec<_> = (0..4000).map(|number| url(&mut router, number)).collect();
        let mut counts = shares(4, after.iter().copied());
        counts.sort_unstable();
        assert!(
            counts
                .iter()
                .zip(expected)
                .all(|(count, due)| count.abs_diff(due) < 100),
            "{counts:?}"
        );
        let is_undisturbed = before
            .iter()
            .zip(&after)
            .all(|(before, after)| before == after || *before == 3);
        assert_eq!(is_undisturbed, handover == ZoneHandover::Neighbour);
    }
}

#[test]
fn hbd_keeps_hot_targets_within_a_quarter_of_the_cache_and_obeys_the_valves() {
    let mut router = hbd_node(ZoneHandover::default());
    let remote: Vec<_> = (0..100)
        .filter(|&number| url(&mut router, number) == 1)
        .collect();
    // The cache is 100 bytes.
    for (number, bytes, expected) in [(remote[0], 26, 1), (remote[1], 25, 0)] {
        router.weigh(&Request::unclassified(&format!("/{number}")), bytes);
        assert_eq!(
            [(); 5].map(|()| url(&mut router, number)),
            [1, 1, 1, expected, expected]
        );
    }
    for (load, expected) in [(89.0, 1), (90.0, 0), (70.0, 0), (69.0, 1), (80.0, 1)] {
        router.servers[1].load = load;
        router.review(Duration::ZERO);
        assert_eq!(url(&mut router, remote[2]), expected, "{load}");
    }
}

proptest! {
    #![proptest_config(calb_testkit::seeded(60))]

    #[test]
    fn every_policy_finds_a_usable_server_if_there_is_one(steps in prop::collection::vec((0..8usize, 0..6usize, 0..40usize), 1..80)) {
        for kind in PolicyKind::all() {
            let mut router = router(kind.name, &[1, 3, 1, 2, 1, 1]);
            for (second, &(action, server, number)) in steps.iter().enumerate() {
                match action {
                    0 | 1 => router.servers[server].is_up ^= true,
                    2 => router.servers[server] = Server::new(&number.to_string(), 1),
                    3 => router.servers[server].load = number as f32 * 2.5,
                    4 if number < 3 => drop(router.catalog.types.pop()),
                    _ => router.servers[server].in_flight += number as u32 * 4,
                }
                router.local = Some(number % 7);
                router.review(Duration::from_secs(second as u64));
                let request = Request { target: "/", transaction_type: Some(number % 5), handler: Some(number % 8), ..item(number) };
                let usable: Vec<_> = (0..6).filter(|&at| at != server && router.servers[at].is_up).collect();
                let chosen = router.route(&request, &[server]);
                prop_assert!(chosen.map_or(usable.is_empty(), |chosen| usable.contains(&chosen)), "{kind:?}");
            }
        }
    }
}
