//! Members and balancers that join, fail, restart and leave.

use std::time::{Duration, Instant};

use axum::Router;
use calb_member::Member;
use calb_testkit::{eventually, get};
use rustix::process::Signal;
use tokio::net::TcpListener;
use tokio::time::sleep;

use super::load::{HEARTBEAT, browsing, item_page, under_load};
use crate::support::{Calb, Rubis, TOKEN, metric, number, state_of, status_of, until_state};

/// Waits until the load reaches `member`.
async fn until_it_serves(member: &Calb) {
    let before = metric(member, "calb_app_requests").await;
    let has_served = async || metric(member, "calb_app_requests").await > before + 10.0;
    eventually("the member gets requests", has_served).await;
}

#[tokio::test]
async fn no_read_is_lost_while_servers_die_restart_and_join_behind_two_balancers() {
    let rubis = Rubis::tiny();
    let by_type = Calb::balancer("--policy calb").await;
    let by_entity = Calb::balancer("--policy calb-entity").await;
    let balancers = [&by_type, &by_entity];
    let mut members = rubis.members(3, &balancers).await;

    let events = async {
        // A server is killed, and comes back under the same name.
        members[0].signal(Signal::KILL);
        for balancer in balancers {
            let is_out = async || state_of(balancer, "app-0").await != "up";
            eventually("the dead server is out", is_out).await;
        }
        members[0] = rubis.member(0, &balancers).await;

        // Each server in turn is stopped in an orderly way and restarted. It leaves the balancers
        // before it stops, so no request even needs a second try.
        let retries_before = metric(&by_type, "calb_retries").await;
        for (number, member) in members.iter_mut().enumerate() {
            member.signal(Signal::TERM);
            assert!(member.ended().await.success());
            assert_eq!(state_of(&by_type, &format!("app-{number}")).await, "gone");

            *member = rubis.member(number, &balancers).await;
            until_it_serves(member).await;
        }
        let retries = metric(&by_type, "calb_retries").await;
        assert_eq!(retries, retries_before, "a drained server fails no request");

        // A fourth server joins.
        let newcomer = rubis.member(3, &balancers).await;
        until_it_serves(&newcomer).await;
    };
    under_load(&balancers, 8, browsing, events).await;
}

#[tokio::test]
async fn a_frozen_server_is_out_within_5_seconds_and_returns_slowly() {
    let rubis = Rubis::tiny();
    let balancer = Calb::balancer("--policy round-robin").await;
    let members = rubis.members(2, &[&balancer]).await;
    let frozen = &members[0];
    let healthy = &members[1];

    let events = async {
        // Its sockets stay open, so only the missing heartbeats give it away. The sleep is the time
        // limit under test.
        frozen.signal(Signal::STOP);
        sleep(Duration::from_secs(5)).await;
        assert_eq!(state_of(&balancer, "app-0").await, "down");
        // Each client soon had a read waiting there, so the load goes on only if those have moved.
        until_it_serves(healthy).await;

        frozen.signal(Signal::CONT);
        until_state(&balancer, "app-0", "up").await;
        let status = status_of(&balancer).await;
        assert!(number(&status["members"][0], "readiness") < 1.0, "{status}");
        until_it_serves(frozen).await;
    };
    under_load(&[&balancer], 4, browsing, events).await;
}

#[tokio::test]
async fn after_a_balancer_restart_service_is_back_within_2_heartbeats() {
    let rubis = Rubis::tiny();
    let old = Calb::balancer("").await;
    let _members = rubis.members(2, &[&old]).await;
    // The old balancer serves first, so that the new one must bind ports that were just in use.
    under_load(&[&old], 4, browsing, async {}).await;
    let on_the_same_ports = format!(
        "balancer --listen {} --admin-listen {}",
        old.address(),
        old.admin_url.trim_start_matches("http://")
    );

    drop(old);
    let new = Calb::start(&on_the_same_ports).await;
    let restarted_at = Instant::now();

    // The new balancer knows no member until a heartbeat comes. The time is taken before each
    // request, so that a slow answer does not count against it.
    eventually("service is back", async || {
        let asked_after = restarted_at.elapsed();
        let status = get(format!("{}{}", new.url, item_page(5))).await.status;
        if status == 200 {
            return true;
        }
        assert_eq!(status, 503, "after {asked_after:?}");
        assert!(asked_after < 2 * HEARTBEAT, "503 after {asked_after:?}");
        false
    })
    .await;
}

/// A GET is taken to be safe to repeat, unless a member has declared it as a type that writes.
#[tokio::test]
async fn a_write_sent_as_get_to_a_server_that_dies_is_not_repeated() {
    // The answer to a bid's commit begins with this notice, which tells it from the feed's commits.
    const COMMITTING: &str = "committing a bid";

    let rubis = Rubis::tiny();
    rubis.database.psql(&format!(
        "CREATE FUNCTION announce() RETURNS trigger LANGUAGE plpgsql
            AS $$ BEGIN RAISE NOTICE '{COMMITTING}'; RETURN NULL; END $$;
        CREATE CONSTRAINT TRIGGER announce AFTER INSERT ON bids INITIALLY DEFERRED
            FOR EACH ROW EXECUTE FUNCTION announce()"
    ));
    let balancer = Calb::balancer("--policy round-robin").await;
    let item = rubis.auction(1);
    let (link, linked_url) = rubis.database.link().await;
    let flags = |name| format!("--classic --name {name} --balancer {}", balancer.admin_url);
    let doomed = Rubis::server_at(&linked_url, &flags("app-0")).await;
    until_state(&balancer, "app-0", "up").await;

    // The database will commit the bid, and the server will be killed before it hears so. A spare
    // server joins in between: too late to get the bid at first, but in time to get it again.
    link.hold_next(COMMITTING);
    let bid = get(format!(
        "{}/PHP/StoreBid.php?itemId={item}&userId=2&minBid=11&maxQty=1&bid=12&maxBid=13&qty=1",
        balancer.url
    ));
    let replace_the_server = async {
        link.until_holding().await;
        let spare = rubis.server(&flags("app-1")).await;
        until_state(&balancer, "app-1", "up").await;
        doomed.signal(Signal::KILL);
        spare
    };
    let (reply, spare) = tokio::join!(bid, replace_the_server);

    assert_eq!(reply.status, 502);
    assert_eq!(metric(&spare, "calb_app_requests").await, 0.0);
    let count_bids = format!("SELECT count(*) FROM bids WHERE item_id = {item}");
    assert_eq!(rubis.database.psql(&count_bids), "1");
}

#[tokio::test]
async fn any_axum_app_can_join_undeploy_deploy_and_leave() {
    let balancer = Calb::balancer("").await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let member = Member::builder()
        .name("app")
        .balancer(&balancer.admin_url)
        .token(TOKEN.parse().unwrap())
        .join(listener.local_addr().unwrap())
        .await
        .unwrap();
    let app = Router::new()
        .fallback(async || "hello")
        .layer(member.layer());
    tokio::spawn(axum::serve(listener, app).into_future());

    until_state(&balancer, "app", "up").await;
    assert_eq!(get(&balancer.url).await.status, 200);

    member.undeploy();
    until_state(&balancer, "app", "undeployed").await;
    assert_eq!(get(&balancer.url).await.status, 503);

    member.deploy([]).unwrap();
    until_state(&balancer, "app", "up").await;
    assert_eq!(get(&balancer.url).await.status, 200);

    member.drain().await;
    until_state(&balancer, "app", "gone").await;
    assert_eq!(get(&balancer.url).await.status, 503);
}
