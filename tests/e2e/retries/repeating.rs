//! Which requests are sent again after a failure, and which never are.

use std::time::{Duration, Instant};

use tokio::sync::mpsc;
use tokio::task::yield_now;

use crate::support::{Message, Origin, Proxied, Wire, metric, state_of};

/// A search is safe to repeat even as a POST, and a bid is not even as a GET. An item's page says
/// nothing about methods.
const TYPES: &str = "
    [[types]]
    name = 'Search'
    routes = ['/search']
    methods = ['GET', 'POST']
    read_only = true

    [[types]]
    name = 'Item'
    routes = ['/item']
    read_only = true

    [[types]]
    name = 'StoreBid'
    routes = ['/bid']
";

/// With this, only a request can find out that a server has gone.
pub(super) const NO_CHECKS: &str = "[health]\ninterval = '1h'\n";

/// What became of a request that first went to a server which read it and died.
struct Outcome {
    response: Message,
    /// How many requests the second, healthy server got.
    repeats: usize,
}

async fn send_to_a_dying_server(request: &str) -> Outcome {
    let dying = Origin::dying().await;
    let healthy = Origin::echo().await;
    let proxied = Proxied::start(&[&dying, &healthy], TYPES).await;

    let response = proxied.exchange(request).await;

    assert_eq!(dying.request_count(), 1, "{request}");
    Outcome {
        response,
        repeats: healthy.request_count(),
    }
}

#[tokio::test]
async fn a_request_that_may_have_run_is_repeated_only_if_it_is_safe() {
    let page = "GET /page HTTP/1.1\nHost: a\n\n";
    let search = "POST /search HTTP/1.1\nHost: a\nContent-Length: 4\n\nbody";
    for (request, echo) in [(page, "/page"), (search, "body")] {
        let outcome = send_to_a_dying_server(request).await;
        assert_eq!(outcome.repeats, 1, "{request}");
        assert_eq!(outcome.response.subject(), "200", "{request}");
        assert_eq!(outcome.response.body, echo);
    }

    let may_write = [
        "POST /page HTTP/1.1\nHost: a\nContent-Length: 4\n\nbody",
        "PUT /page HTTP/1.1\nHost: a\nContent-Length: 0\n\n",
        "GET /bid HTTP/1.1\nHost: a\n\n",
        // The route outranks the type that a client claims.
        "GET /bid?transactionType=Search HTTP/1.1\nHost: a\n\n",
    ];
    for request in may_write {
        let outcome = send_to_a_dying_server(request).await;
        assert_eq!(outcome.repeats, 0, "{request}");
        assert_eq!(outcome.response.subject(), "502", "{request}");
    }
}

#[tokio::test]
async fn a_read_only_type_that_names_no_method_has_only_its_safe_requests_repeated() {
    for (method, repeats) in [("GET", 1), ("POST", 0), ("PUT", 0), ("DELETE", 0)] {
        let request = format!("{method} /item HTTP/1.1\nHost: a\nContent-Length: 0\n\n");

        let outcome = send_to_a_dying_server(&request).await;

        assert_eq!(outcome.repeats, repeats, "{method}");
    }
}

#[tokio::test]
async fn a_slow_post_runs_once() {
    let silent = Origin::silent().await;
    let healthy = Origin::echo().await;
    let proxied = Proxied::start(&[&silent, &healthy], "[timeouts]\nresponse = '500ms'").await;

    let request = "POST / HTTP/1.1\nHost: a\nContent-Length: 4\n\nbody";
    let response = proxied.exchange(request).await;

    assert_eq!(response.subject(), "504");
    assert_eq!(silent.request_count(), 1);
    assert_eq!(healthy.request_count(), 0);
}

#[tokio::test]
async fn a_write_that_was_never_sent_goes_elsewhere_with_its_body() {
    let gone = Origin::echo().await;
    let healthy = Origin::echo().await;
    let proxied = Proxied::start(&[&gone, &healthy], NO_CHECKS).await;
    let gone_name = gone.address.clone();
    drop(gone);
    // This lets the dropped server's port close.
    yield_now().await;

    // The balancer keeps no copy of a body this large, so it must not have begun to read it.
    let body = "0123456789".repeat(50_000);
    let length = body.len();
    let request = format!("POST / HTTP/1.1\nHost: a\nContent-Length: {length}\n\n{body}");
    let response = proxied.exchange(&request).await;

    // `assert_eq!` would print a megabyte.
    assert!(response.body == body, "{}", response.start);
    assert_eq!(state_of(&proxied.balancer, &gone_name).await, "ejected");
}

/// The balancer reads a small response whole before it passes any of it on, so it can still retry.
#[tokio::test]
async fn a_server_that_dies_halfway_through_a_page_costs_no_read() {
    let dying = Origin::closing_after("HTTP/1.1 200 OK\nContent-Length: 100\n\nhalf").await;
    let healthy = Origin::echo().await;
    let proxied = Proxied::start(&[&dying, &healthy], "").await;

    let response = proxied.get("/page").await;

    assert_eq!(response.body, "/page");
}

/// Answers one request, and closes the connection at the worst time: just as the next arrives.
async fn close_at_the_second_request(head: Message, wire: Wire) -> Option<Wire> {
    let mut wire = Origin::echo_script(head, wire).await?;
    wire.head().await;
    None
}

/// Any server may close a kept connection. So sending again on a new one is no retry, which needs
/// no budget, and no failure of the server's.
#[tokio::test]
async fn a_server_that_closes_kept_connections_costs_no_safe_request() {
    let origin = Origin::scripted(close_at_the_second_request).await;
    let proxied = Proxied::start(&[&origin], "[limits]\nretry_burst = 0").await;
    let browse = async || {
        for _ in 0..20 {
            assert_eq!(proxied.get("/page").await.body, "/page");
        }
    };

    // With several clients the pool holds several connections, each of which is about to close.
    tokio::join!(browse(), browse(), browse(), browse());

    assert_eq!(metric(&proxied.balancer, "calb_member_failures").await, 0.0);
}

#[tokio::test]
async fn retries_stop_when_their_budget_is_spent() {
    let first = Origin::dying().await;
    let second = Origin::dying().await;
    let one_retry_ever = "[limits]\nretry_burst = 1\nretry_percent = 0";
    let proxied = Proxied::start(&[&first, &second], one_retry_ever).await;

    for _ in 0..3 {
        assert_eq!(proxied.get("/").await.subject(), "502");
    }

    let attempts = first.request_count() + second.request_count();
    assert_eq!(attempts, 4, "three requests and one retry");
}

/// gunicorn closes a connection that has been idle for 2 s. A write that met that close would fail.
#[tokio::test]
async fn an_idle_connection_is_closed_before_gunicorn_would_close_it() {
    let (sender, mut idle_times) = mpsc::unbounded_channel();
    let origin = Origin::scripted(move |head, wire| {
        let sender = sender.clone();
        async move {
            let mut wire = Origin::echo_script(head, wire).await?;
            let answered = Instant::now();
            wire.line().await;
            sender.send(answered.elapsed()).unwrap();
            None
        }
    })
    .await;
    let proxied = Proxied::start(&[&origin], "").await;

    proxied.get("/").await;

    let idle_time = idle_times.recv().await.unwrap();
    assert!(idle_time < Duration::from_secs(2), "{idle_time:?}");
}
