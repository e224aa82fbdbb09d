//! Proxying by RFC 9110 and RFC 9112, over real sockets.

use std::sync::Arc;

use calb_testkit::eventually;
use tokio::io::AsyncWriteExt;
use tokio::sync::Notify;

use crate::support::{Message, Origin, Proxied, Wire, metric};

/// Answers every request with the same bytes.
async fn canned(response: &'static str) -> Origin {
    Origin::scripted(move |_, mut wire| async move { wire.send(response).await.then_some(wire) })
        .await
}

#[tokio::test]
async fn each_request_of_a_connection_is_routed_by_itself_and_pipelining_keeps_order() {
    let origins = [Origin::echo().await, Origin::echo().await];
    let proxied = Proxied::start(&[&origins[0], &origins[1]], "").await;
    let mut wire = proxied.connect().await;
    let post = "POST /2 HTTP/1.1\nHost: a\nContent-Length: 3\n\ntwo";
    wire.send(&format!(
        "GET /1 HTTP/1.1\nHost: a\n\n{post}GET /3 HTTP/1.1\nHost: a\n\nGET /4 HTTP/1.1\nHost: a\n\n"
    ))
    .await;
    wire.0.shutdown().await.unwrap();
    for expected in ["/1", "two", "/3", "/4"] {
        assert_eq!(wire.message().await.unwrap().body, expected);
    }
    assert_eq!(
        origins.each_ref().map(|origin| origin.heads().len()),
        [2, 2]
    );
}

#[tokio::test]
async fn a_connection_that_has_rested_loses_no_byte() {
    let origin = Origin::echo().await;
    let proxied = Proxied::start(&[&origin], "").await;
    let (mut wire, rest) = (proxied.connect().await, || {
        tokio::time::sleep(std::time::Duration::from_millis(500))
    });
    let long = format!("/{}", "2".repeat(5000));
    assert_eq!(
        wire.exchange(&format!("GET /1 HTTP/1.1\nHost: a\n\nGET {long} HT"))
            .await
            .body,
        "/1"
    );
    rest().await;
    assert_eq!(wire.exchange("TP/1.1\nHost: a\n\n").await.body, long);
    rest().await;
    assert_eq!(wire.get(&long).await.body, long);
}

#[tokio::test]
async fn the_rest_of_a_body_that_was_answered_early_is_never_taken_for_a_request() {
    let origin = canned("HTTP/1.1 413 Too Much\nContent-Length: 0\n\n").await;
    let proxied = Proxied::start(&[&origin], "").await;
    let (mut wire, inner) = (
        proxied.connect().await,
        "GET /smuggled HTTP/1.1\nHost: a\n\n",
    );
    assert_eq!(
        wire.exchange("POST / HTTP/1.1\nHost: a\nContent-Length: 35\n\n")
            .await
            .start,
        "HTTP/1.1 413 Too Much"
    );
    tokio::time::sleep(std::time::Duration::from_millis(500)).await;
    wire.send(inner).await;
    drop(wire.0.shutdown().await);
    assert_eq!((wire.line().await, origin.heads().len()), (None, 1));
}

#[tokio::test]
async fn hop_by_hop_headers_and_hints_pass_neither_way() {
    let origin = canned(
        "HTTP/1.1 200 OK\nConnection: x-server-only\nX-Server-Only: 1\nKeep-Alive: timeout=5\nUpgrade: h2\n\
        Calb-Entities: items=1\nSet-Cookie: a=1\nSet-Cookie: b=2\nContent-Length: 0\n\n",
    );
    let origin = origin.await;
    let proxied = Proxied::start(&[&origin], "").await;
    let request = "GET / HTTP/1.1\nHost: site\nConnection: X-Mine, host, x-forwarded-for\nX-Mine: 1\nKeep-Alive: 5\nTE: gzip\n\
        Upgrade: h2c\nProxy-Connection: close\nProxy-Authorization: Basic eA==\nCalb-Entities: items=2\nAccept: */*\n\n";
    let names = |message: Message| {
        message
            .headers
            .into_iter()
            .map(|(name, _)| name)
            .collect::<std::collections::BTreeSet<_>>()
    };
    let response = proxied.exchange(request).await;
    assert_eq!(response.header("set-cookie").unwrap(), "a=1, b=2");
    assert!(
        names(response)
            .iter()
            .eq(["content-length", "date", "set-cookie"])
    );
    assert!(names(origin.last()).iter().eq([
        "accept",
        "host",
        "via",
        "x-forwarded-for",
        "x-forwarded-host",
        "x-forwarded-proto"
    ]));
}

#[tokio::test]
async fn only_a_trusted_proxy_may_say_where_a_request_came_from() {
    let origin = Origin::echo().await;
    let request = "GET / HTTP/1.1\nHost: site\nX-Forwarded-For: 192.0.2.1\nX-Forwarded-For: 192.0.2.2\nX-Forwarded-Proto: https\n\
        X-Forwarded-Host: outer\nX_Forwarded_For: 192.0.2.3\nForwarded: for=192.0.2.4\nVia: 1.1 outer\n\n";
    for (trusted, expected) in [
        (
            "'192.0.2.0/24'",
            "127.0.0.1|http|site|-|-|1.1 outer, 1.1 calb",
        ),
        (
            "'127.0.0.1'",
            "192.0.2.1, 192.0.2.2, 127.0.0.1|https|outer|192.0.2.3|for=192.0.2.4|1.1 outer, 1.1 calb",
        ),
    ] {
        Proxied::start(&[&origin], &format!("trusted_proxies = [{trusted}]"))
            .await
            .exchange(request)
            .await;
        let names = [
            "x-forwarded-for",
            "x-forwarded-proto",
            "x-forwarded-host",
            "x_forwarded_for",
            "forwarded",
            "via",
        ];
        assert_eq!(
            names
                .map(|name| origin.last().header(name).unwrap_or("-".into()))
                .join("|"),
            expected
        );
    }
}

#[tokio::test]
async fn head_204_and_304_have_no_body_and_leave_the_connection_usable() {
    for (method, response, length) in [
        (
            "HEAD",
            "HTTP/1.1 200 OK\nContent-Length: 500\n\n",
            Some("500"),
        ),
        (
            "HEAD",
            "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n",
            None,
        ),
        ("GET", "HTTP/1.1 204 No Content\n\n", None),
        ("GET", "HTTP/1.1 304 Not Modified\nETag: \"1\"\n\n", None),
    ] {
        let origin = canned(response).await;
        let proxied = Proxied::start(&[&origin], "").await;
        let mut wire = proxied.connect().await;
        for _ in 0..2 {
            wire.send(&format!("{method} / HTTP/1.1\nHost: a\n\n"))
                .await;
            let head = wire.head().await.unwrap();
            assert_eq!(
                (
                    head.start.as_str(),
                    head.header("content-length").as_deref()
                ),
                (response.lines().next().unwrap(), length)
            );
        }
    }
}

#[tokio::test]
async fn the_server_decides_on_100_continue_and_one_that_ignores_it_gets_the_body() {
    let script = async |head: Message, mut wire: Wire| {
        match head.subject() {
            "/refuses" => {
                return wire
                    .send("HTTP/1.1 413 Content Too Large\nContent-Length: 0\n\n")
                    .await
                    .then_some(wire);
            }
            "/agrees" => wire.send("HTTP/1.1 100 Continue\n\n").await,
            _ => true,
        };
        Origin::echo_script(head, wire).await
    };
    let origin = Origin::scripted(script).await;
    let proxied = Proxied::start(&[&origin], "").await;
    for (target, first) in [("/refuses", "413"), ("/agrees", "100"), ("/ignores", "100")] {
        let mut wire = proxied.connect().await;
        let answer = wire
            .exchange(&format!(
                "PUT {target} HTTP/1.1\nHost: a\nExpect: 100-continue\nContent-Length: 4\n\n"
            ))
            .await;
        assert_eq!(answer.subject(), first, "{target}");
        if first == "100" {
            assert_eq!(wire.exchange("body").await.body, "body");
        }
    }
}

#[tokio::test]
async fn chunked_bodies_and_their_trailers_pass_both_ways() {
    let script = async |head, mut wire: Wire| {
        let request = wire.body_of(head).await?;
        let body = format!("{}{}", request.body, request.header("x-sum")?);
        let head = "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\nTrailer: x-done\n\n";
        wire.send(&format!(
            "{head}{:x}\n{body}\n0\nX-Done: yes\n\n",
            body.len()
        ))
        .await
        .then_some(wire)
    };
    let origin = Origin::scripted(script).await;
    let proxied = Proxied::start(&[&origin], "").await;
    let mut wire = proxied.connect().await;
    for method in ["POST", "GET"] {
        let head = format!(
            "{method} / HTTP/1.1\nHost: a\nTE: trailers\nTrailer: x-sum\nTransfer-Encoding: chunked\n\n"
        );
        let response = wire
            .exchange(&format!("{head}2;note=1\nab\n1\nc\n0\nX-Sum: 3\n\n"))
            .await;
        assert_eq!(
            (response.body.as_str(), response.header("x-done").as_deref()),
            ("abc3", Some("yes"))
        );
    }
}

#[tokio::test]
async fn http_1_0_clients_and_servers_are_understood() {
    let chunked = canned("HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n5\nhello\n0\n\n").await;
    let proxied = Proxied::start(&[&chunked], "").await;
    let mut wire = proxied.connect().await;
    assert_eq!(
        wire.exchange("GET / HTTP/1.0\n\n")
            .await
            .header("transfer-encoding"),
        None
    );
    assert_eq!(
        (wire.line().await.as_deref(), wire.line().await),
        (Some("hello"), None)
    );
    assert_eq!(
        (chunked.last().start.as_str(), chunked.last().header("host")),
        ("GET / HTTP/1.1", Some(chunked.address.clone()))
    );

    let until_close = Origin::scripted(async |_, mut wire: Wire| {
        wire.send("HTTP/1.0 200 OK\n\nall of it")
            .await
            .then_some(None)?
    })
    .await;
    let proxied = Proxied::start(&[&until_close], "").await;
    let mut wire = proxied.connect().await;
    assert_eq!(
        [wire.get("/").await.body, wire.get("/").await.body],
        ["all of it"; 2]
    );
}

#[tokio::test]
async fn a_whole_url_names_the_host() {
    let origin = Origin::echo().await;
    let proxied = Proxied::start(&[&origin], "").await;
    assert_eq!(
        proxied
            .exchange("GET http://site.example?q=1 HTTP/1.1\nHost: other\n\n")
            .await
            .body,
        "/?q=1"
    );
    assert_eq!(origin.last().header("host").unwrap(), "site.example");
    assert_eq!(
        proxied
            .exchange("OPTIONS * HTTP/1.1\nHost: a\n\n")
            .await
            .body,
        "*"
    );
}

#[tokio::test]
async fn ambiguous_requests_are_refused_and_reach_no_server() {
    let origin = Origin::echo().await;
    let proxied = Proxied::start(&[&origin], "").await;
    for (head, status) in [
        (
            "POST / HTTP/1.1\nHost: a\nContent-Length: 5\nTransfer-Encoding: chunked",
            "400",
        ),
        (
            "POST / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked\nContent-Length: 5",
            "400",
        ),
        (
            "POST / HTTP/1.1\nHost: a\nContent-Length: 5\nContent-Length: 6",
            "400",
        ),
        ("POST / HTTP/1.1\nHost: a\nContent-Length: +5", "400"),
        (
            "POST / HTTP/1.1\nHost: a\nTransfer-Encoding : chunked",
            "400",
        ),
        (
            "POST / HTTP/1.1\nHost: a\nTransfer-Encoding:\n chunked",
            "400",
        ),
        (
            "POST / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked, identity",
            "400",
        ),
        (
            "POST / HTTP/1.1\nHost: a\nTransfer-Encoding: gzip, chunked",
            "501",
        ),
        ("POST / HTTP/1.0\nTransfer-Encoding: chunked", "400"),
        ("GET / HTTP/1.1", "400"),
        ("GET / HTTP/1.1\nHost: a\nHost: b", "400"),
        ("GET / HTTP/1.1\nHost: a/b c", "400"),
        ("CONNECT a:80 HTTP/1.1\nHost: a", "501"),
    ] {
        let mut wire = proxied.connect().await;
        assert_eq!(wire.get("/first").await.subject(), "200");
        assert_eq!(
            wire.exchange(&format!(
                "{head}\n\n0\n\nGET /smuggled HTTP/1.1\nHost: a\n\n"
            ))
            .await
            .subject(),
            status,
            "{head}"
        );
        assert_eq!(wire.line().await, None, "{head}");
    }
    assert!(origin.heads().iter().all(|head| head.subject() == "/first"));
    assert_eq!(
        proxied
            .exchange("POST / HTTP/1.1\nHost: a\nTransfer-Encoding: chunked\n\nzz\n")
            .await
            .subject(),
        "400"
    );
}

#[tokio::test]
async fn a_broken_response_never_looks_whole() {
    for broken in [
        "nonsense\n\n",
        "HTTP/1.1 200 OK\nContent-Length: 1\nContent-Length: 2\n\nab",
        "HTTP/1.1 101 Switching Protocols\n\n",
    ] {
        let origin = canned(broken).await;
        assert_eq!(
            Proxied::start(&[&origin], "")
                .await
                .get("/")
                .await
                .subject(),
            "502",
            "{broken}"
        );
    }
    let cut_short = "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n4\nhalf\n";
    let origin =
        Origin::scripted(
            move |_, mut wire| async move { wire.send(cut_short).await.then_some(None)? },
        )
        .await;
    let proxied = Proxied::start(&[&origin], "").await;
    let mut wire = proxied.connect().await;
    wire.send("GET / HTTP/1.1\nHost: a\n\n").await;
    assert!(wire.message().await.is_none());
}

#[tokio::test]
async fn server_sent_events_arrive_as_they_happen_and_count_until_they_end() {
    let go_on = Arc::new(Notify::new());
    let told = go_on.clone();
    let script = move |_, mut wire: Wire| {
        let told = told.clone();
        async move {
            wire.send("HTTP/1.1 200 OK\nContent-Type: text/event-stream\nTransfer-Encoding: chunked\n\n7\ndata: 1\n").await;
            told.notified().await;
            wire.send("7\ndata: 2\n0\n\n").await.then_some(wire)
        }
    };
    let origin = Origin::scripted(script).await;
    let proxied = Proxied::start(&[&origin], "").await;
    let mut wire = proxied.connect().await;
    wire.send("GET /events HTTP/1.1\nHost: a\n\n").await;
    wire.head().await.unwrap();
    assert_eq!(wire.chunk().await.unwrap(), "data: 1");
    assert_eq!(
        metric(&proxied.balancer, "calb_member_in_flight").await,
        1.0
    );
    go_on.notify_one();
    assert_eq!(
        [wire.chunk().await.unwrap(), wire.chunk().await.unwrap()],
        ["data: 2", ""]
    );
    assert_eq!(
        metric(&proxied.balancer, "calb_member_in_flight").await,
        0.0
    );
}

#[tokio::test]
async fn a_websocket_becomes_a_tunnel_that_is_counted_apart() {
    let script = async |head: Message, mut wire: Wire| {
        assert_eq!(
            ["upgrade", "connection", "sec-websocket-key"].map(|name| head.header(name).unwrap()),
            ["websocket", "upgrade", "k"]
        );
        wire.send("HTTP/1.1 101 Switching Protocols\nUpgrade: websocket\nConnection: Upgrade\nSec-WebSocket-Accept: a\n\nhello\n").await;
        loop {
            let line = wire.line().await?;
            wire.send(&format!("{}\n", line.to_uppercase())).await;
        }
    };
    let origin = Origin::scripted(script).await;
    let proxied = Proxied::start(&[&origin], "[timeouts]\nheader = '2s'\nidle = '100ms'").await;
    let mut wire = proxied.connect().await;
    let response = wire.exchange("GET /chat HTTP/1.1\nHost: a\nConnection: keep-alive, Upgrade\nUpgrade: websocket\nSec-WebSocket-Key: k\n\n").await;
    assert_eq!(
        (
            response.subject(),
            response.header("upgrade").unwrap().as_str()
        ),
        ("101", "websocket")
    );
    assert_eq!(wire.line().await.unwrap(), "hello");
    tokio::time::sleep(std::time::Duration::from_millis(500)).await;
    wire.send("still there?\n").await;
    assert_eq!(wire.line().await.unwrap(), "STILL THERE?");
    let counts = async || {
        [
            metric(&proxied.balancer, "calb_member_tunnels").await,
            metric(&proxied.balancer, "calb_member_in_flight").await,
        ]
    };
    assert_eq!(counts().await, [1.0, 0.0]);
    drop(wire);
    eventually("the tunnel closes", async || counts().await == [0.0, 0.0]).await;
}
