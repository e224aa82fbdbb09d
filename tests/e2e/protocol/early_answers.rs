//! Answers that come before the request has ended, and interim ones.

use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use calb_testkit::{eventually, skip_without};
use tokio::process::Command;
use tokio::time::sleep;

use crate::support::{Message, Origin, Proxied, Secure, Wire};

type Bodies = Arc<Mutex<Vec<usize>>>;

/// Refuses a request without credentials at once, and then reads its body, as Tomcat does.
async fn demand_credentials(head: Message, mut wire: Wire, bodies: Bodies) -> Option<Wire> {
    if head.header("authorization").is_some() {
        return Origin::echo_script(head, wire).await;
    }
    wire.send("HTTP/1.1 401 Who\nContent-Length: 0\n\n").await;
    let request = wire.body_of(head).await?;
    bodies.lock().unwrap().push(request.body.len());
    Some(wire)
}

#[tokio::test]
async fn after_an_early_answer_the_connection_stays_or_says_that_it_closes() {
    let bodies = Bodies::default();
    let read = bodies.clone();
    let origin =
        Origin::scripted(move |head, wire| demand_credentials(head, wire, read.clone())).await;
    let proxied = Proxied::start(&[&origin], "").await;
    let mut wire = proxied.connect().await;
    let post = |length: usize| format!("POST / HTTP/1.1\nHost: a\nContent-Length: {length}\n");

    for _ in 0..20 {
        let refusal = wire.exchange(&format!("{}\n", post(4))).await;
        assert_eq!(refusal.subject(), "401");
        assert_eq!(refusal.header("connection"), None);
        wire.send("body").await;

        let again = format!("{}Authorization: Basic eA==\n\nbody", post(4));
        assert_eq!(wire.exchange(&again).await.body, "body");
    }

    // The client may stop sending a large body. If it goes on, the server gets every byte.
    let large = 3 << 20;
    let refusal = wire.exchange(&format!("{}\n", post(large))).await;
    assert_eq!(refusal.header("connection").unwrap(), "close");
    assert!(wire.send(&"x".repeat(large)).await);

    let has_all = async || bodies.lock().unwrap().len() == 21;
    eventually("the server has read every body", has_all).await;
    assert_eq!(bodies.lock().unwrap().iter().sum::<usize>(), 20 * 4 + large);
}

#[tokio::test]
async fn curl_shows_an_early_413_over_http_2() {
    let origin = Origin::canned("HTTP/1.1 413 Too Much\nContent-Length: 8\n\ntoo much").await;
    let secure = Secure::start(&[&origin], "").await;
    let upload = secure.proxied.directory.path().join("upload");
    std::fs::write(&upload, vec![b'x'; 20 << 20]).unwrap();

    for _ in 0..5 {
        let curl = Command::new("curl")
            .args([
                "--silent",
                "--show-error",
                "--insecure",
                "--noproxy",
                "*",
                "--http2",
            ])
            .args([
                "--write-out",
                " %{http_code} %{http_version}",
                "--upload-file",
            ])
            .arg(&upload)
            .arg(secure.url())
            .stdin(Stdio::null())
            .output();
        let Ok(output) = curl.await else {
            return skip_without("curl");
        };

        let complaint = String::from_utf8_lossy(&output.stderr);
        assert_eq!(
            String::from_utf8_lossy(&output.stdout),
            "too much 413 2",
            "{complaint}"
        );
    }
}

#[tokio::test]
async fn interim_responses_are_passed_on_and_keep_a_request_alive() {
    const REPORTS: usize = 8;
    let report_progress = async |_, mut wire: Wire| {
        for _ in 0..REPORTS {
            wire.send("HTTP/1.1 102 Processing\n\n").await;
            sleep(Duration::from_millis(300)).await;
        }
        wire.answer("done").await;
        Some(wire)
    };
    let origin = Origin::scripted(report_progress).await;
    let proxied = Proxied::start(&[&origin], "[timeouts]\nresponse = '1500ms'").await;
    let mut wire = proxied.connect().await;

    wire.send("GET / HTTP/1.1\nHost: a\n\n").await;

    for _ in 0..REPORTS {
        assert_eq!(wire.head().await.unwrap().start, "HTTP/1.1 102 Processing");
    }
    assert_eq!(wire.message().await.unwrap().body, "done");
}

/// The differential test leaves this case out, because HAProxy 2.6 breaks such a response.
#[tokio::test]
async fn an_interim_response_may_arrive_with_the_start_of_a_large_one() {
    const INTERIM: &str = "HTTP/1.1 103 Early Hints\nLink: </style.css>\n\n";
    let half = || "abcdefghij".repeat(10_000);
    let framings = [
        ("Content-Length: 200000\n\n", ""),
        ("Transfer-Encoding: chunked\n\n30D40\n", "\n0\n\n"),
    ];
    for (before_body, after_body) in framings {
        let answer_in_two_parts = move |_, mut wire: Wire| async move {
            let start = format!("{INTERIM}HTTP/1.1 200 OK\n{before_body}{}", half());
            wire.send(&start).await;
            sleep(Duration::from_millis(50)).await;
            wire.send(&(half() + after_body)).await;
            Some(wire)
        };
        let origin = Origin::scripted(answer_in_two_parts).await;
        let proxied = Proxied::start(&[&origin], "").await;
        let mut wire = proxied.connect().await;

        // The second round shows that both connections are still in step.
        for _ in 0..2 {
            wire.send("GET / HTTP/1.1\nHost: a\n\n").await;

            let interim = wire.head().await.unwrap();
            assert_eq!(interim.subject(), "103");
            assert_eq!(interim.header("link").unwrap(), "</style.css>");
            let response = wire.message().await.unwrap();
            assert_eq!(response.subject(), "200");
            assert!(response.body == half().repeat(2), "{before_body}");
        }
    }
}
