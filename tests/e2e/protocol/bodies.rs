//! Responses without a body, `100 Continue`, chunks and trailers.

use crate::support::{Message, Origin, Proxied, Wire};

#[tokio::test]
async fn head_204_and_304_have_no_body_and_leave_the_connection_usable() {
    // The answer to HEAD describes a body that does not follow.
    let sized = "HTTP/1.1 200 OK\nContent-Length: 500\n\n";
    let chunked = "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n";

    for (method, response, expected_length) in [
        ("HEAD", sized, Some("500")),
        ("HEAD", chunked, None),
        ("GET", "HTTP/1.1 204 No Content\n\n", None),
        ("GET", "HTTP/1.1 304 Not Modified\nETag: \"1\"\n\n", None),
    ] {
        let origin = Origin::canned(response).await;
        let proxied = Proxied::start(&[&origin], "").await;
        let mut wire = proxied.connect().await;
        let request = format!("{method} / HTTP/1.1\nHost: a\n\n");
        let status_line = response.lines().next().unwrap();

        // If the balancer sent a body or waited for one, the second exchange would go wrong.
        for _ in 0..2 {
            wire.send(&request).await;
            let head = wire.head().await.unwrap();
            assert_eq!(head.start, status_line);
            assert_eq!(head.header("content-length").as_deref(), expected_length);
        }
    }
}

/// Treats `Expect: 100-continue` as the target says. At any other target it waits for the body.
async fn answer_expectation(head: Message, mut wire: Wire) -> Option<Wire> {
    if head.subject() == "/refuses" {
        let refusal = "HTTP/1.1 413 Content Too Large\nContent-Length: 0\n\n";
        wire.send(refusal).await;
        return Some(wire);
    }
    if head.subject() == "/agrees" {
        wire.send("HTTP/1.1 100 Continue\n\n").await;
    }
    Origin::echo_script(head, wire).await
}

#[tokio::test]
async fn the_server_decides_on_100_continue_and_one_that_ignores_it_gets_the_body() {
    let origin = Origin::scripted(answer_expectation).await;
    let proxied = Proxied::start(&[&origin], "").await;
    let head_for = |target| {
        format!("PUT {target} HTTP/1.1\nHost: a\nExpect: 100-continue\nContent-Length: 4\n\n")
    };

    let refusal = proxied.exchange(&head_for("/refuses")).await;
    assert_eq!(refusal.subject(), "413");

    // For a server that says nothing, the balancer says 100 itself after a while. Otherwise client
    // and server would wait for each other.
    for target in ["/agrees", "/ignores"] {
        let mut wire = proxied.connect().await;
        let interim = wire.exchange(&head_for(target)).await;
        assert_eq!(interim.subject(), "100", "{target}");
        assert_eq!(wire.exchange("body").await.body, "body", "{target}");
    }
}

/// Answers with the request's body and its trailer `X-Sum`, in one chunk and with a trailer.
async fn echo_with_trailers(head: Message, mut wire: Wire) -> Option<Wire> {
    let request = wire.body_of(head).await?;
    let body = format!("{}{}", request.body, request.header("x-sum")?);
    let size = body.len();
    let response = format!(
        "HTTP/1.1 200 OK\nTransfer-Encoding: chunked\nTrailer: x-done\n\n\
         {size:x}\n{body}\n\
         0\nX-Done: yes\n\n"
    );
    wire.send(&response).await;
    Some(wire)
}

#[tokio::test]
async fn chunked_bodies_and_their_trailers_pass_both_ways() {
    let origin = Origin::scripted(echo_with_trailers).await;
    let proxied = Proxied::start(&[&origin], "").await;
    let mut wire = proxied.connect().await;

    // A GET seldom has a body, but it may. The first chunk carries an extension.
    for method in ["POST", "GET"] {
        let request = format!(
            "{method} / HTTP/1.1\n\
             Host: a\nTE: trailers\nTrailer: x-sum\nTransfer-Encoding: chunked\n\n\
             2;note=1\nab\n\
             1\nc\n\
             0\nX-Sum: 3\n\n"
        );

        let response = wire.exchange(&request).await;

        assert_eq!(response.body, "abc3");
        assert_eq!(response.header("x-done").unwrap(), "yes");
    }
}
