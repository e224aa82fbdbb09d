//! What is sent again, and what never is.

use std::time::Duration;

use calb_testkit::{eventually, get};

use crate::support::{Calb, Message, Origin, Proxied, Wire, metric, state_of};

const TYPES: &str = "
[[types]]
name = 'Search'
routes = ['/search']
read_only = true

[[types]]
name = 'StoreBid'
routes = ['/bid']
";
/// So that only requests find out that a server has gone.
const NO_CHECKS: &str = "[health]\ninterval = '1h'\n";

#[tokio::test]
async fn a_request_that_may_have_run_is_repeated_only_if_it_is_safe() {
    for (request, is_repeated) in [
        ("GET /page HTTP/1.1\nHost: a\n\n", true),
        (
            "POST /search HTTP/1.1\nHost: a\nContent-Length: 4\n\nbody",
            true,
        ),
        (
            "POST /page HTTP/1.1\nHost: a\nContent-Length: 4\n\nbody",
            false,
        ),
        ("PUT /page HTTP/1.1\nHost: a\nContent-Length: 0\n\n", false),
        ("GET /bid HTTP/1.1\nHost: a\n\n", false),
        (
            "GET /bid?transactionType=Search HTTP/1.1\nHost: a\n\n",
            false,
        ),
    ] {
        let (dying, healthy) = (Origin::dying().await, Origin::echo().await);
        let response = Proxied::start(&[&dying, &healthy], TYPES)
            .await
            .exchange(request)
            .await;
        assert_eq!(
            (dying.heads().len(), healthy.heads().len()),
            (1, is_repeated.into()),
            "{request}"
        );
        assert_eq!(response.subject(), if is_repeated { "200" } else { "502" });
        assert!(!is_repeated || request.contains(&response.body));
    }
}

#[tokio::test]
async fn a_slow_post_runs_once() {
    let (silent, healthy) = (Origin::silent().await, Origin::echo().await);
    let proxied = Proxied::start(&[&silent, &healthy], "[timeouts]\nresponse = '500ms'").await;
    assert_eq!(
        proxied
            .exchange("POST / HTTP/1.1\nHost: a\nContent-Length: 4\n\nbody")
            .await
            .subject(),
        "504"
    );
    assert_eq!((silent.heads().len(), healthy.heads().len()), (1, 0));
}

#[tokio::test]
async fn a_write_that_was_never_sent_goes_elsewhere_with_its_body() {
    let (gone, healthy) = (Origin::echo().await, Origin::echo().await);
    let proxied = Proxied::start(&[&gone, &healthy], NO_CHECKS).await;
    let name = gone.address.clone();
    drop(gone);
    tokio::task::yield_now().await;
    let body = "0123456789".repeat(50_000);
    assert!(
        proxied
            .exchange(&format!(
                "POST / HTTP/1.1\nHost: a\nContent-Length: {}\n\n{body}",
                body.len()
            ))
            .await
            .body
            == body
    );
    assert_eq!(state_of(&proxied.balancer, &name).await, "ejected");
}

#[tokio::test]
async fn a_server_that_dies_halfway_through_a_page_costs_no_read() {
    let half = async |_, mut wire: Wire| {
        wire.send("HTTP/1.1 200 OK\nContent-Length: 100\n\nhalf")
            .await
            .then_some(None)?
    };
    let (dying, healthy) = (Origin::scripted(half).await, Origin::echo().await);
    assert_eq!(
        Proxied::start(&[&dying, &healthy], "")
            .await
            .get("/page")
            .await
            .body,
        "/page"
    );
}

#[tokio::test]
async fn a_server_that_closes_kept_connections_costs_no_safe_request() {
    // The worst timing: it closes just as the next request arrives.
    let script = async |head: Message, wire| {
        Origin::echo_script(head, wire)
            .await?
            .head()
            .await
            .and(None)
    };
    let origin = Origin::scripted(script).await;
    let proxied = Proxied::start(&[&origin], "[limits]\nretry_burst = 0").await;
    let browse = async || {
        for _ in 0..20 {
            assert_eq!(proxied.get("/page").await.body, "/page");
        }
    };
    tokio::join!(browse(), browse(), browse(), browse());
    assert_eq!(metric(&proxied.balancer, "calb_member_failures").await, 0.0);
}

#[tokio::test]
async fn retries_stop_when_their_budget_is_spent() {
    let origins = [Origin::dying().await, Origin::dying().await];
    let proxied = Proxied::start(
        &[&origins[0], &origins[1]],
        "[limits]\nretry_burst = 1\nretry_percent = 0",
    )
    .await;
    for _ in 0..3 {
        assert_eq!(proxied.get("/").await.subject(), "502");
    }
    assert_eq!(origins[0].heads().len() + origins[1].heads().len(), 4);
}

#[tokio::test]
async fn with_no_server_the_answer_is_503() {
    let balancer = Calb::balancer("").await;
    let reply = get(&balancer.url).await;
    assert_eq!(
        (reply.status, reply.header("retry-after")),
        (503, Some("1"))
    );

    let origin = Origin::echo().await;
    let proxied = Proxied::start(&[&origin], NO_CHECKS).await;
    drop(origin);
    tokio::task::yield_now().await;
    assert_eq!(proxied.get("/").await.subject(), "503");
}

#[tokio::test]
async fn a_backend_by_name_is_checked_out_and_returns_with_a_slow_start() {
    let origin = Origin::echo().await;
    let (address, name) = (
        origin.address.clone(),
        origin.address.replace("127.0.0.1", "localhost"),
    );
    let config =
        format!("[health]\ninterval = '50ms'\nslow_start = '1h'\n[[backends]]\naddress = '{name}'");
    let proxied = Proxied::start(&[], &config).await;
    assert_eq!(proxied.get("/page").await.body, "/page");
    drop(origin);
    eventually("it is down", async || {
        state_of(&proxied.balancer, &name).await == "down"
    })
    .await;
    let _again = Origin::scripted_at(&address, Origin::echo_script).await;
    eventually("it is up", async || {
        state_of(&proxied.balancer, &name).await == "up"
    })
    .await;
    assert_eq!(
        get(format!("{}/status", proxied.balancer.admin_url))
            .await
            .json()["members"][0]["readiness"],
        0.1
    );
    assert_eq!(proxied.get("/page").await.body, "/page");
}

#[tokio::test]
async fn server_errors_eject_a_server_but_never_most_of_them() {
    let failing = async |_, mut wire: Wire| {
        wire.send("HTTP/1.1 500 Broken\nContent-Length: 0\n\n")
            .await
            .then_some(wire)
    };
    let origins = futures_util::future::join_all([failing; 4].map(Origin::scripted)).await;
    let proxied = Proxied::start(&origins.iter().collect::<Vec<_>>(), NO_CHECKS).await;
    let mut wire = proxied.connect().await;
    for _ in 0..200 {
        assert_eq!(wire.get("/").await.subject(), "500");
    }
    assert_eq!(metric(&proxied.balancer, "calb_member_up").await, 2.0);

    let mut ejected = Vec::new();
    for origin in origins {
        if state_of(&proxied.balancer, &origin.address).await == "ejected" {
            ejected.push(origin);
        }
    }
    tokio::task::yield_now().await;
    assert_eq!(
        wire.get("/").await.subject(),
        "500",
        "with the others gone, an ejected server answers"
    );
}

#[tokio::test]
async fn entities_follow_their_listing_and_a_hot_one_spills_over_and_returns() {
    let script = async |head: Message, mut wire: Wire| {
        let page = head
            .subject()
            .strip_prefix("/list?page=")
            .filter(|_| head.header("calb-entities").is_some());
        let hints = page
            .map(|page| format!("Calb-Entities: things=a+{page},b+{page}\n"))
            .unwrap_or_default();
        let port = wire.0.get_ref().local_addr().unwrap().port().to_string();
        wire.send(&format!(
            "HTTP/1.1 200 OK\n{hints}Content-Length: {}\n\n{port}",
            port.len()
        ))
        .await
        .then_some(wire)
    };
    let origins = futures_util::future::join_all([script; 3].map(Origin::scripted)).await;
    let config = "policy = 'calb-entity'
        [[types]]\nname = 'List'\nroutes = ['/list']\nkey_parameters = ['page']
        [[types]]\nname = 'Thing'\nroutes = ['/things/{id}']\nmain_entity = { class = 'things', parameter = 'id' }";
    let proxied = Proxied::start(&origins.iter().collect::<Vec<_>>(), config).await;
    let mut wire = proxied.connect().await;
    for page in 0..20 {
        let home = wire.get(&format!("/list?page={page}")).await.body;
        assert_eq!(wire.get(&format!("/things/b%20{page}")).await.body, home);
    }

    let home = wire.get("/things/hot").await.body;
    let before = origins
        .iter()
        .map(|origin| origin.heads().len())
        .collect::<Vec<_>>();
    for step in 0..2400 {
        wire.get(&if step % 2 == 0 {
            "/things/hot".to_owned()
        } else {
            format!("/things/{step}")
        })
        .await;
    }
    assert!(
        origins
            .iter()
            .zip(before)
            .all(|(origin, before)| origin.heads().len() - before <= 1000)
    );
    for _ in 0..600 {
        wire.get("/elsewhere").await;
    }
    assert_eq!(wire.get("/things/hot").await.body, home);
}

#[tokio::test]
async fn a_backend_that_freezes_hands_on_the_reads_that_wait_there() {
    let (frozen, healthy) = (Origin::echo().await, Origin::echo().await);
    let link = calb_testkit::Link::to(frozen.address.parse().unwrap()).await;
    let config = format!(
        "[health]\ninterval = '100ms'\ntimeout = '500ms'\n[[backends]]\naddress = '{}'",
        link.address()
    );
    let proxied = Proxied::start(&[&healthy], &config).await;
    link.stall();
    let answer = tokio::time::timeout(Duration::from_secs(20), proxied.get("/page"))
        .await
        .unwrap();
    assert_eq!(
        (
            answer.body.as_str(),
            frozen.heads().len(),
            metric(&proxied.balancer, "calb_retries").await
        ),
        ("/page", 0, 1.0)
    );
}
