//! Past a limit comes an answer, not growth.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use calb_testkit::eventually;
use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::sleep;

use crate::support::{Origin, Proxied, Wire, metric};

/// Returns whether this process may open `needed` descriptors.
fn allow_descriptors(needed: u64) -> bool {
    let is_allowed = calb_support::descriptors::raise_limit() >= needed;
    if !is_allowed {
        eprintln!("skipped: this needs {needed} file descriptors");
    }
    is_allowed
}

#[tokio::test]
async fn oversized_heads_get_414_or_431() {
    let origin = Origin::echo().await;
    let proxied = Proxied::start(&[&origin], "").await;
    for (target, header, status) in [
        (20_000, 20_000, "200"),
        (40_000, 0, "414"),
        (100_000, 0, "414"),
        (0, 40_000, "431"),
        (0, 900_000, "431"),
    ] {
        let request = format!(
            "GET /{} HTTP/1.1\nHost: a\nX-Big: {}\n\n",
            "t".repeat(target),
            "h".repeat(header)
        );
        assert_eq!(
            proxied.exchange(&request).await.subject(),
            status,
            "{target} {header}"
        );
    }
    assert_eq!(
        proxied
            .exchange(&format!(
                "GET / HTTP/1.1\nHost: a\n{}\n",
                "X-Many: 1\n".repeat(200)
            ))
            .await
            .subject(),
        "431"
    );
}

#[tokio::test]
async fn every_wait_for_a_client_ends() {
    let origin = Origin::echo().await;
    let proxied = Proxied::start(
        &[&origin],
        "[timeouts]\nheader = '1s'\nbody = '1s'\nidle = '1s'",
    )
    .await;
    let trickled_head = async {
        let (mut reader, mut writer) = tokio::net::TcpStream::connect(proxied.balancer.address())
            .await
            .unwrap()
            .into_split();
        let trickle = async {
            while writer.write_all(b"G").await.is_ok() {
                sleep(Duration::from_millis(50)).await;
            }
        };
        let mut answer = [0; 12];
        drop(tokio::join!(reader.read_exact(&mut answer), trickle));
        assert_eq!(&answer, b"HTTP/1.1 408");
    };
    let stalled_body = async |method| {
        assert_eq!(
            proxied
                .exchange(&format!(
                    "{method} / HTTP/1.1\nHost: a\nContent-Length: 9\n\nhalf"
                ))
                .await
                .subject(),
            "408"
        );
    };
    let slow_but_moving_body = async {
        let mut wire = proxied.connect().await;
        wire.send("POST / HTTP/1.1\nHost: a\nContent-Length: 20\n\n")
            .await;
        for _ in 0..20 {
            sleep(Duration::from_millis(100)).await;
            wire.send("x").await;
        }
        assert_eq!(wire.message().await.unwrap().body.len(), 20);
    };
    let idle = async {
        let mut wire = proxied.connect().await;
        wire.get("/").await;
        assert_eq!(wire.line().await, None);
    };
    tokio::join!(
        trickled_head,
        stalled_body("POST"),
        stalled_body("GET"),
        slow_but_moving_body,
        idle
    );
    eventually("all connections are closed", async || {
        metric(&proxied.balancer, "calb_connections").await == 0.0
    })
    .await;
}

#[tokio::test]
async fn too_many_requests_or_connections_get_503_and_service_goes_on() {
    let origin = Origin::silent().await;
    let proxied = Proxied::start(
        &[&origin],
        "[limits]\nrequests = 3\nconnections = 5\n[timeouts]\nresponse = '3s'",
    )
    .await;
    let mut wires = Vec::new();
    for _ in 0..5 {
        wires.push(proxied.connect().await);
    }
    for wire in &mut wires[..3] {
        wire.send("GET / HTTP/1.1\nHost: a\n\n").await;
    }
    eventually("three are waiting", async || origin.heads().len() == 3).await;
    assert_eq!(
        wires[3].get("/").await.body,
        "too many requests are waiting\n"
    );
    assert_eq!(
        proxied.connect().await.message().await.unwrap().subject(),
        "503"
    );
    for wire in &mut wires[..3] {
        assert_eq!(wire.message().await.unwrap().subject(), "504");
    }
    wires[4].send("GET / HTTP/1.1\nHost: a\n\n").await;
    eventually("the next gets through", async || origin.heads().len() == 4).await;
}

#[tokio::test]
async fn a_queue_for_a_servers_connections_is_not_for_ever() {
    let origin = Origin::silent().await;
    let proxied = Proxied::start(
        &[&origin],
        "[limits]\nserver_connections = 1\n[timeouts]\nqueue = '100ms'\nconnect = '1s'",
    )
    .await;
    let mut first = proxied.connect().await;
    first.send("GET / HTTP/1.1\nHost: a\n\n").await;
    eventually("the connection is taken", async || {
        origin.heads().len() == 1
    })
    .await;
    assert_eq!(proxied.get("/").await.subject(), "503");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_gibibyte_to_a_slow_reader_takes_under_10_mb() {
    const LENGTH: usize = 1 << 30;
    let sent = Arc::new(AtomicUsize::new(0));
    let counter = sent.clone();
    let script = move |_, mut wire: Wire| {
        let (counter, block) = (counter.clone(), vec![b'x'; 1 << 20]);
        async move {
            wire.send(&format!("HTTP/1.1 200 OK\nContent-Length: {LENGTH}\n\n"))
                .await;
            for _ in 0..LENGTH / block.len() {
                wire.0.write_all(&block).await.ok()?;
                counter.fetch_add(block.len(), SeqCst);
            }
            Some(wire)
        }
    };
    let origin = Origin::scripted(script).await;
    let proxied = Proxied::start(&[&origin], "").await;
    let (mut wire, before) = (proxied.connect().await, proxied.balancer.megabytes());
    wire.send("GET / HTTP/1.1\nHost: a\n\n").await;
    wire.head().await.unwrap();
    let (mut block, mut growth) = (vec![0; 1 << 20], 0f64);
    for blocks in 1..=LENGTH / block.len() {
        wire.0.read_exact(&mut block).await.unwrap();
        if blocks % 256 == 1 {
            sleep(Duration::from_millis(500)).await;
            assert!(
                sent.load(SeqCst) < (blocks + 128) << 20,
                "the server is held back"
            );
            growth = growth.max(proxied.balancer.megabytes() - before);
        }
    }
    println!("a 1 GiB body added {growth:.1} MB");
    assert!(growth < 10.0, "{growth}");

    let proxied = Proxied::start(&[&origin], "[timeouts]\nbody = '300ms'").await;
    let mut never_reads = proxied.connect().await;
    never_reads.send("GET / HTTP/1.1\nHost: a\n\n").await;
    eventually("it is asked", async || origin.heads().len() == 2).await;
    eventually("it is dropped", async || {
        metric(&proxied.balancer, "calb_connections").await == 0.0
    })
    .await;
}

#[tokio::test(flavor = "multi_thread")]
async fn ten_thousand_idle_connections_take_under_200_mb() {
    if !allow_descriptors(12_000) {
        return;
    }
    let origin = Origin::scripted(async |_, mut wire: Wire| {
        wire.answer(&"x".repeat(4096)).await.then_some(wire)
    })
    .await;
    let proxied = Proxied::start(&[&origin], "[timeouts]\nidle = '10m'").await;
    let mut idle = Vec::new();
    for _ in 0..200 {
        let used_once = async |_| {
            let mut wire = proxied.connect().await;
            assert_eq!(wire.get("/").await.body.len(), 4096);
            wire.0.into_inner()
        };
        idle.extend(join_all((0..50).map(used_once)).await);
    }
    assert_eq!(
        metric(&proxied.balancer, "calb_connections").await,
        10_000.0
    );
    println!(
        "10,000 idle connections: {:.0} MB in all",
        proxied.balancer.megabytes()
    );
    assert!(proxied.balancer.megabytes() < 200.0);
}

#[tokio::test]
async fn a_thousand_trickling_clients_hold_up_nobody() {
    if !allow_descriptors(2_000) {
        return;
    }
    let origin = Origin::echo().await;
    let proxied = Proxied::start(
        &[&origin],
        "[timeouts]\nheader = '10m'\n[limits]\nrequests = 1\nserver_connections = 1",
    )
    .await;
    let mut slow = Vec::new();
    for _ in 0..1000 {
        slow.push(proxied.connect().await);
    }
    for piece in ["GET / HTTP/1.1\n", "Host: a\n", "X-Slow: 1"] {
        for wire in &mut slow {
            wire.send(piece).await;
        }
        assert_eq!(proxied.get("/quick").await.body, "/quick");
    }
    assert!(metric(&proxied.balancer, "calb_connections").await >= 1000.0);
}
