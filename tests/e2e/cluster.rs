//! A live cluster of real processes: servers come and go.

use std::cell::Cell;
use std::time::{Duration, Instant};

use calb_testkit::{eventually, get, post};
use futures_util::future::join_all;
use rustix::process::Signal;
use serde_json::{Value, json};
use tokio::time::sleep;

use crate::support::{Calb, Rubis, TOKEN, Wire, metric, state_of};

const HEARTBEAT: Duration = Duration::from_secs(1);

/// The pages of the browsing mix, in about its proportions.
fn browsing(step: usize) -> String {
    match step % 10 {
        0..=2 => format!(
            "/PHP/SearchItemsByCategory.php?category={}",
            step / 10 % 20 + 1
        ),
        3 | 4 => format!(
            "/PHP/SearchItemsByRegion.php?category=6&region={}",
            step / 10 % 62 + 1
        ),
        5..=7 => format!("/PHP/ViewItem.php?itemId={}", step % 1400 + 1),
        8 => format!("/PHP/ViewUserInfo.php?userId={}", step % 400 + 1),
        _ => format!("/PHP/ViewBidHistory.php?itemId={}", step % 1400 + 1),
    }
}

/// Runs `events` while `clients` ask each balancer for `page`s. Every request must succeed.
async fn under_load(
    balancers: &[&Calb],
    clients: usize,
    page: impl Fn(usize) -> String,
    events: impl Future<Output = ()>,
) {
    let (is_done, steps) = (Cell::new(false), Cell::new(0));
    let client = async |balancer: &&Calb| {
        let mut wire = Wire::to(balancer.address()).await;
        while !is_done.get() {
            let response = wire.get(&page(steps.replace(steps.get() + 1))).await;
            assert!(
                response.subject() == "200" && response.body.ends_with("</html>"),
                "{response:?}"
            );
        }
    };
    tokio::join!(
        join_all(balancers.iter().cycle().take(clients).map(client)),
        async {
            eventually("the load runs", async || steps.get() > 100).await;
            events.await;
            is_done.set(true);
        }
    );
}

async fn status(balancer: &Calb) -> Value {
    get(format!("{}/status", balancer.admin_url)).await.json()
}

async fn serves(member: &Calb) {
    let before = metric(member, "calb_app_requests").await;
    eventually("the member gets requests", async || {
        metric(member, "calb_app_requests").await > before + 10.0
    })
    .await;
}

#[tokio::test]
async fn no_read_is_lost_while_servers_die_restart_and_join_behind_two_balancers() {
    let rubis = Rubis::tiny();
    let balancers = [
        &Calb::balancer("--policy calb").await,
        &Calb::balancer("--policy calb-entity").await,
    ];
    let mut members = rubis.members(3, &balancers).await;
    let events = async {
        members[0].signal(Signal::KILL);
        for balancer in balancers {
            eventually("the dead server is out", async || {
                state_of(balancer, "app-0").await != "up"
            })
            .await;
        }
        members[0] = rubis.member(0, &balancers).await;

        let failures = metric(balancers[0], "calb_retries").await;
        for (number, member) in members.iter_mut().enumerate() {
            member.signal(Signal::TERM);
            assert!(member.ended().await.success());
            assert_eq!(
                state_of(balancers[0], &format!("app-{number}")).await,
                "gone"
            );
            *member = rubis.member(number, &balancers).await;
            serves(member).await;
        }
        assert_eq!(
            metric(balancers[0], "calb_retries").await,
            failures,
            "a drained server fails no request"
        );

        serves(&rubis.member(3, &balancers).await).await;
    };
    under_load(&balancers, 8, browsing, events).await;
}

#[tokio::test]
async fn a_frozen_server_is_out_within_5_seconds_and_returns_slowly() {
    let (rubis, balancer) = (Rubis::tiny(), Calb::balancer("--policy round-robin").await);
    let members = rubis.members(2, &[&balancer]).await;
    let events = async {
        members[0].signal(Signal::STOP);
        sleep(Duration::from_secs(5)).await;
        assert_eq!(state_of(&balancer, "app-0").await, "down");
        serves(&members[1]).await;
        members[0].signal(Signal::CONT);
        eventually("it is back", async || {
            state_of(&balancer, "app-0").await == "up"
        })
        .await;
        assert!(
            status(&balancer).await["members"][0]["readiness"]
                .as_f64()
                .unwrap()
                < 1.0
        );
        serves(&members[0]).await;
    };
    under_load(&[&balancer], 4, browsing, events).await;
}

#[tokio::test]
async fn after_a_balancer_restart_service_is_back_within_2_heartbeats() {
    let (rubis, balancer) = (Rubis::tiny(), Calb::balancer("").await);
    let _members = rubis.members(2, &[&balancer]).await;
    let again = format!(
        "balancer --listen {} --admin-listen {}",
        balancer.address(),
        balancer.admin_url.trim_start_matches("http://")
    );
    under_load(&[&balancer], 4, browsing, async {}).await;
    drop(balancer);
    let (balancer, restarted) = (Calb::start(&again).await, Instant::now());
    eventually("service is back", async || {
        let (asked, status) = (
            restarted.elapsed(),
            get(format!("{}{}", balancer.url, browsing(5))).await.status,
        );
        assert!(
            status == 200 || status == 503 && asked < 2 * HEARTBEAT,
            "{status} after {asked:?}"
        );
        status == 200
    })
    .await;
}

#[tokio::test]
async fn a_server_moves_to_the_group_that_the_load_shifts_to_and_stays() {
    let (rubis, config) = (Rubis::tiny(), tempfile::NamedTempFile::new().unwrap());
    std::fs::write(&config, "[routing]\nhold = '1s'").unwrap();
    let balancer = Calb::balancer(&format!(
        "--policy calb-tables --config {}",
        config.path().display()
    ))
    .await;
    let _members = rubis.members(5, &[&balancer]).await;
    let staff = async || {
        let groups = status(&balancer).await["groups"]
            .as_array()
            .unwrap()
            .clone();
        let is_about_users = |group: &&Value| {
            group["types"]
                .as_array()
                .unwrap()
                .contains(&json!("ViewUserInfo"))
        };
        (
            groups.iter().find(is_about_users).unwrap()["members"]
                .as_array()
                .unwrap()
                .len(),
            groups.len(),
        )
    };
    // Two types with nothing much in common, so two groups, whose shares then turn about.
    let has_shifted = Cell::new(false);
    let page = |step: usize| {
        browsing(
            step * 10
                + if step.is_multiple_of(20) == has_shifted.get() {
                    0
                } else {
                    8
                },
        )
    };
    let events = async {
        eventually("the listings have most servers", async || {
            matches!(staff().await, (1 | 2, 2))
        })
        .await;
        has_shifted.set(true);
        eventually("servers have moved over", async || staff().await.0 >= 3).await;
        assert_eq!(
            status(&balancer).await["moves"][0]["reason"],
            "the watchdog moved it by load"
        );
        let mut most = 3;
        for _ in 0..8 {
            sleep(HEARTBEAT).await;
            let (servers, _) = staff().await;
            assert!(
                servers >= std::mem::replace(&mut most, servers),
                "none moves back"
            );
        }
    };
    under_load(&[&balancer], 64, page, events).await;
}

#[tokio::test]
async fn a_write_sent_as_get_to_a_server_that_dies_is_not_repeated() {
    let (rubis, balancer) = (Rubis::tiny(), Calb::balancer("--policy round-robin").await);
    let (item, (link, linked_url)) = (rubis.auction(1), rubis.database.link().await);
    let doomed = Rubis::server_at(
        &linked_url,
        &format!("--classic --name app-0 --balancer {}", balancer.admin_url),
    )
    .await;
    eventually("it is up", async || {
        state_of(&balancer, "app-0").await == "up"
    })
    .await;

    // The server will commit the bid, and be killed before it can say so.
    link.hold_next("C\0\0\0\u{b}COMMIT");
    let bid = get(format!(
        "{}/PHP/StoreBid.php?itemId={item}&userId=2&minBid=11&maxQty=1&bid=12&maxBid=13&qty=1",
        balancer.url
    ));
    let (reply, spare) = tokio::join!(bid, async {
        link.until_holding().await;
        let spare = rubis
            .server(&format!(
                "--classic --name app-1 --balancer {}",
                balancer.admin_url
            ))
            .await;
        eventually("another is up", async || {
            state_of(&balancer, "app-1").await == "up"
        })
        .await;
        doomed.signal(Signal::KILL);
        spare
    });
    assert_eq!(
        (reply.status, metric(&spare, "calb_app_requests").await),
        (502, 0.0)
    );
    assert_eq!(
        rubis
            .database
            .psql(&format!("SELECT count(*) FROM bids WHERE item_id = {item}")),
        "1"
    );
}

#[tokio::test]
async fn any_axum_app_can_join_undeploy_deploy_and_leave() {
    let balancer = Calb::balancer("").await;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let member = calb_member::Member::builder()
        .name("app")
        .balancer(&balancer.admin_url)
        .token(TOKEN.parse().unwrap());
    let member = member.join(listener.local_addr().unwrap()).await.unwrap();
    let app = axum::Router::new()
        .fallback(async || "hello")
        .layer(member.layer());
    tokio::spawn(axum::serve(listener, app).into_future());
    let becomes = async |state: &str, status: u16| {
        eventually(state, async || state_of(&balancer, "app").await == state).await;
        assert_eq!(get(&balancer.url).await.status, status);
    };
    becomes("up", 200).await;
    member.undeploy();
    becomes("undeployed", 503).await;
    member.deploy([]).unwrap();
    becomes("up", 200).await;
    member.drain().await;
    becomes("gone", 503).await;
}

#[tokio::test]
async fn nothing_changes_without_the_token() {
    let (rubis, balancer) = (Rubis::tiny(), Calb::balancer("--policy hash").await);
    let member = rubis.member(0, &[&balancer]).await;
    let (admin, report) = (
        &balancer.admin_url,
        json!({ "name": "stranger", "address": "127.0.0.1:9" }),
    );
    for (url, body) in [
        (format!("{admin}/members"), report.clone()),
        (format!("{admin}/policy"), json!({ "policy": "lard" })),
        (format!("{admin}/members/app-0/drain"), json!(null)),
        (format!("{}/cache/clear", member.admin_url), json!(null)),
    ] {
        assert_eq!(post(&url, &body).send().await.status, 401);
        assert_eq!(
            post(&url, &body).token(&TOKEN[1..]).send().await.status,
            401
        );
    }
    assert_eq!(
        post(format!("{}/members", balancer.url), report)
            .token(TOKEN)
            .send()
            .await
            .status,
        404,
        "not on the public port"
    );
    let impostor = rubis
        .server(&format!("--name impostor --token wrong --balancer {admin}"))
        .await;
    eventually("it is told why", async || impostor.log().contains("401")).await;
    let status = status(&balancer).await;
    assert_eq!(
        (
            &status["policy"],
            status["members"].as_array().unwrap().len(),
            &status["members"][0]["state"]
        ),
        (&json!("hash"), 1, &json!("up"))
    );
    assert!(!(balancer.log() + &member.log() + &status.to_string()).contains(TOKEN));

    assert_eq!(
        post(format!("{admin}/policy"), json!({ "policy": "lard" }))
            .token(TOKEN)
            .send()
            .await
            .json()["policy"],
        "lard"
    );
    for (action, expected) in [("drain", 503), ("enable", 200)] {
        post(format!("{admin}/members/app-0/{action}"), "")
            .token(TOKEN)
            .send()
            .await;
        assert_eq!(get(&balancer.url).await.status, expected);
    }
}

#[tokio::test]
async fn bad_registrations_are_refused_with_a_reason_and_markup_stays_text() {
    let balancer = Calb::balancer("").await;
    let register = async |mut report: Value| {
        report["heartbeat_ms"] = 60_000.into();
        post(format!("{}/members", balancer.admin_url), report)
            .token(TOKEN)
            .send()
            .await
    };
    let name = "<script>alert(\"1\")</script>";
    assert_eq!(
        register(json!({ "name": name, "address": "127.0.0.1:9", "from_a_later_release": 1 }))
            .await
            .status,
        200
    );
    for (report, status, reason) in [
        (
            json!({ "name": "b", "address": "0.0.0.0:9" }),
            400,
            "not an address that one can connect to",
        ),
        (
            json!({ "name": "b", "address": "nonsense" }),
            400,
            "invalid socket address",
        ),
        (
            json!({ "name": "b\n", "address": "127.0.0.1:8" }),
            400,
            "without control characters",
        ),
        (
            json!({ "name": "b", "address": "127.0.0.1:8", "load": 1e9 }),
            400,
            "load must be from 0 to 100",
        ),
        (
            json!({ "name": "b", "address": "127.0.0.1:8", "types": [{ "name": "T", "routes": ["/{"] }] }),
            400,
            "route \"/{\"",
        ),
        (
            json!({ "name": "b", "address": "127.0.0.1:9" }),
            409,
            "the address 127.0.0.1:9 belongs to",
        ),
        (
            json!({ "name": name, "address": "127.0.0.1:8" }),
            409,
            "is taken",
        ),
    ] {
        let reply = register(report).await;
        assert!(
            reply.status == status && reply.text.contains(reason),
            "{reply:?}"
        );
    }
    let page = get(&balancer.admin_url).await.text;
    assert!(page.contains("&lt;script&gt;alert(&quot;1&quot;)") && !page.contains("<script>"));
    assert_eq!(
        metric(
            &balancer,
            r#"calb_member_up{member="<script>alert(\"1\")</script>"}"#
        )
        .await,
        1.0
    );
}

#[tokio::test]
async fn hints_go_to_the_balancer_alone_and_working_sets_are_measured() {
    let (rubis, balancer) = (Rubis::tiny(), Calb::balancer("--policy calb-entity").await);
    let members = rubis.members(3, &[&balancer]).await;
    for server in [&balancer, &members[0]] {
        let reply = calb_testkit::Call::new("GET", format!("{}{}", server.url, browsing(0)))
            .header("calb-entities", "0")
            .send()
            .await;
        assert_eq!((reply.status, reply.header("calb-entities")), (200, None));
    }
    let item_misses = async || {
        join_all(
            members
                .iter()
                .map(|member| metric(member, "calb_cache_misses_total{region=\"items\"}")),
        )
        .await
    };
    let before = item_misses().await;
    for category in 2..6 {
        let listing = get(format!(
            "{}/PHP/SearchItemsByCategory.php?category={category}&nbOfItems=5",
            balancer.url
        ))
        .await
        .text;
        for id in listing
            .split("ViewItem.php?itemId=")
            .skip(1)
            .map(|rest| rest.split('"').next().unwrap())
        {
            get(format!("{}/PHP/ViewItem.php?itemId={id}", balancer.url)).await;
        }
    }
    assert_eq!(
        item_misses().await,
        before,
        "each item's page went where its listing had"
    );

    post(
        format!("{}/policy", balancer.admin_url),
        json!({ "policy": "calb-measured" }),
    )
    .token(TOKEN)
    .send()
    .await;
    under_load(&[&balancer], 2, |step| browsing(step % 5 * 10), async {
        let items = async || status(&balancer).await["groups"][0]["classes"]["items"].as_u64();
        let whole = metric(&members[0], "calb_cache_full_bytes{region=\"items\"}").await as u64;
        eventually("the listings' part of the items is known", async || {
            items()
                .await
                .is_some_and(|bytes| bytes > 0 && bytes < whole / 5)
        })
        .await;
    })
    .await;
}
