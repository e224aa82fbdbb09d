//! Servers that health checks or their own answers take out, and that come back.

use std::time::Duration;

use calb_testkit::{Link, get};
use futures_util::future::join_all;
use tokio::task::yield_now;
use tokio::time::timeout;

use super::repeating::NO_CHECKS;
use crate::support::{Calb, Origin, Proxied, metric, state_of, status_of, until_state};

#[tokio::test]
async fn with_no_server_the_answer_is_503() {
    // This balancer has never had a server.
    let balancer = Calb::balancer("").await;
    let reply = get(&balancer.url).await;
    assert_eq!(reply.status, 503);
    assert_eq!(reply.header("retry-after"), Some("1"));

    // This one learns only from the request that its one server has gone.
    let origin = Origin::echo().await;
    let proxied = Proxied::start(&[&origin], NO_CHECKS).await;
    drop(origin);
    // This lets the dropped server's port close.
    yield_now().await;
    assert_eq!(proxied.get("/").await.subject(), "503");
}

#[tokio::test]
async fn a_backend_by_name_is_checked_out_and_returns_with_a_slow_start() {
    let origin = Origin::echo().await;
    let address = origin.address.clone();
    let name = address.replace("127.0.0.1", "localhost");
    // The slow start is so long that the server's share stays at its least for the whole test.
    let config = format!(
        "[health]
        interval = '50ms'
        slow_start = '1h'

        [[backends]]
        address = '{name}'"
    );
    let proxied = Proxied::start(&[], &config).await;
    assert_eq!(proxied.get("/page").await.body, "/page");

    drop(origin);
    until_state(&proxied.balancer, &name, "down").await;

    let _restarted = Origin::scripted_at(&address, Origin::echo_script).await;
    until_state(&proxied.balancer, &name, "up").await;
    let status = status_of(&proxied.balancer).await;
    assert_eq!(status["members"][0]["readiness"], 0.1);
    assert_eq!(proxied.get("/page").await.body, "/page");
}

/// If every server answers 500, the cause is probably one that they share, and ejecting them all
/// would only make it worse.
#[tokio::test]
async fn server_errors_eject_a_server_but_never_most_of_them() {
    let error = "HTTP/1.1 500 Broken\nContent-Length: 0\n\n";
    let origins = join_all((0..4).map(|_| Origin::canned(error))).await;
    let backends: Vec<_> = origins.iter().collect();
    let proxied = Proxied::start(&backends, NO_CHECKS).await;
    let mut wire = proxied.connect().await;

    for _ in 0..200 {
        assert_eq!(wire.get("/").await.subject(), "500");
    }
    assert_eq!(metric(&proxied.balancer, "calb_member_up").await, 2.0);

    // The two that are still up stop altogether.
    let mut ejected = Vec::new();
    for origin in origins {
        if state_of(&proxied.balancer, &origin.address).await == "ejected" {
            ejected.push(origin);
        } else {
            drop(origin);
        }
    }
    // This lets the dropped servers' ports close.
    yield_now().await;
    assert_eq!(
        wire.get("/").await.subject(),
        "500",
        "with the others gone, an ejected server answers"
    );
}

#[tokio::test]
async fn a_backend_that_freezes_hands_on_the_reads_that_wait_there() {
    let frozen = Origin::echo().await;
    let healthy = Origin::echo().await;
    // The backend behind the link is listed first, so it gets the request.
    let link = Link::to(frozen.address.parse().unwrap()).await;
    let config = format!(
        "[health]
        interval = '100ms'
        timeout = '500ms'

        [[backends]]
        address = '{}'",
        link.address()
    );
    let proxied = Proxied::start(&[&healthy], &config).await;

    // The time limit is well below the response timeout of 60 s, so only the failed health checks
    // can end the wait.
    link.stall();
    let response = timeout(Duration::from_secs(20), proxied.get("/page")).await;

    assert_eq!(response.unwrap().body, "/page");
    assert_eq!(frozen.request_count(), 0);
    assert_eq!(metric(&proxied.balancer, "calb_retries").await, 1.0);
}
