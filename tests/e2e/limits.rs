//! The balancer's limits and timeouts. Past a limit it gives an answer, and does not grow.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use calb_testkit::{eventually, skip_without};
use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::sleep;

use crate::support::{Origin, Proxied, Wire, metric};

const GET: &str = "GET / HTTP/1.1\nHost: a\n\n";
const MEBIBYTE: usize = 1 << 20;
/// The size of the large response, in blocks of a mebibyte.
const BLOCKS: usize = 1024;

/// Raises this process's limit on open files as far as it goes, and returns whether that is enough.
fn allow_descriptors(needed: u64) -> bool {
    let is_allowed = rlimit::increase_nofile_limit(u64::MAX).unwrap() >= needed;
    if !is_allowed {
        skip_without(format!("{needed} file descriptors"));
    }
    is_allowed
}

async fn open_connections(proxied: &Proxied) -> f64 {
    metric(&proxied.balancer, "calb_connections").await
}

async fn until_all_connections_are_closed(proxied: &Proxied) {
    let are_closed = async || open_connections(proxied).await == 0.0;
    eventually("all connections are closed", are_closed).await;
}

async fn connect_many(proxied: &Proxied, count: usize) -> Vec<Wire> {
    let mut wires = Vec::new();
    for _ in 0..count {
        wires.push(proxied.connect().await);
    }
    wires
}

#[tokio::test]
async fn oversized_heads_get_414_or_431() {
    let origin = Origin::echo().await;
    let proxied = Proxied::start(&[&origin], "").await;

    // The target and the headers may each have 32 KiB. The largest are refused before they end.
    for (target_size, header_size, status) in [
        (20_000, 20_000, "200"),
        (40_000, 0, "414"),
        (100_000, 0, "414"),
        (0, 40_000, "431"),
        (0, 900_000, "431"),
    ] {
        let target = "t".repeat(target_size);
        let header = "h".repeat(header_size);
        let request = format!("GET /{target} HTTP/1.1\nHost: a\nX-Big: {header}\n\n");
        let response = proxied.exchange(&request).await;
        assert_eq!(response.subject(), status, "{target_size} {header_size}");
    }

    // There may be 128 headers, however small they are.
    let headers = "X-Many: 1\n".repeat(200);
    let request = format!("GET / HTTP/1.1\nHost: a\n{headers}\n");
    assert_eq!(proxied.exchange(&request).await.subject(), "431");
}

#[tokio::test]
async fn every_wait_for_a_client_ends() {
    let origin = Origin::echo().await;
    let timeouts = "[timeouts]\nheader = '1s'\nbody = '1s'\nidle = '1s'";
    let proxied = Proxied::start(&[&origin], timeouts).await;

    // The clients run at the same time, so that the test waits for the timeouts only once. The
    // balancer streams the body of a POST, but gathers that of a GET so as to be able to resend it.
    tokio::join!(
        a_trickled_head_gets_408(&proxied),
        a_stalled_body_gets_408(&proxied, "POST"),
        a_stalled_body_gets_408(&proxied, "GET"),
        a_slow_but_moving_body_passes(&proxied),
        an_idle_connection_is_closed(&proxied),
    );

    until_all_connections_are_closed(&proxied).await;
}

/// The header timeout is for the whole head, so a byte now and then buys no time.
async fn a_trickled_head_gets_408(proxied: &Proxied) {
    let address = proxied.balancer.address();
    let (mut reader, mut writer) = TcpStream::connect(address).await.unwrap().into_split();
    let trickle = async {
        while writer.write_all(b"G").await.is_ok() {
            sleep(Duration::from_millis(50)).await;
        }
    };

    let mut answer = [0; 12];
    let (read, ()) = tokio::join!(reader.read_exact(&mut answer), trickle);

    read.unwrap();
    assert_eq!(&answer, b"HTTP/1.1 408");
}

async fn a_stalled_body_gets_408(proxied: &Proxied, method: &str) {
    let request = format!("{method} / HTTP/1.1\nHost: a\nContent-Length: 9\n\nhalf");
    let response = proxied.exchange(&request).await;
    assert_eq!(response.subject(), "408", "{method}");
}

/// The body timeout is for each pause. This body takes twice as long in all.
async fn a_slow_but_moving_body_passes(proxied: &Proxied) {
    let mut wire = proxied.connect().await;
    let head = "POST / HTTP/1.1\nHost: a\nContent-Length: 20\n\n";
    wire.send(head).await;
    for _ in 0..20 {
        sleep(Duration::from_millis(100)).await;
        wire.send("x").await;
    }
    assert_eq!(wire.message().await.unwrap().body, "x".repeat(20));
}

async fn an_idle_connection_is_closed(proxied: &Proxied) {
    let mut wire = proxied.connect().await;
    wire.get("/").await;
    assert_eq!(wire.line().await, None);
}

#[tokio::test]
async fn too_many_requests_or_connections_get_503_and_service_goes_on() {
    let origin = Origin::silent().await;
    let config = "[limits]\nrequests = 3\nconnections = 5\n[timeouts]\nresponse = '3s'";
    let proxied = Proxied::start(&[&origin], config).await;

    // Five connections and three requests reach both limits.
    let mut waiting = connect_many(&proxied, 3).await;
    let mut refused = proxied.connect().await;
    let mut later = proxied.connect().await;
    for wire in &mut waiting {
        wire.send(GET).await;
    }
    origin.until_it_has_had(3).await;

    let fourth_request = refused.get("/").await;
    assert_eq!(fourth_request.subject(), "503");
    assert_eq!(fourth_request.body, "too many requests are waiting\n");
    // A connection beyond the limit is answered without having sent anything.
    let mut sixth_connection = proxied.connect().await;
    assert_eq!(sixth_connection.message().await.unwrap().subject(), "503");

    // When the three time out, their places are free again.
    for wire in &mut waiting {
        assert_eq!(wire.message().await.unwrap().subject(), "504");
    }
    later.send(GET).await;
    origin.until_it_has_had(4).await;
}

#[tokio::test]
async fn a_queue_for_a_servers_connections_is_not_for_ever() {
    let origin = Origin::silent().await;
    let config = "[limits]\nserver_connections = 1\n[timeouts]\nqueue = '100ms'\nconnect = '1s'";
    let proxied = Proxied::start(&[&origin], config).await;
    // This request takes the server's only connection, and is never answered.
    let mut first = proxied.connect().await;
    first.send(GET).await;
    origin.until_it_has_had(1).await;

    let second = proxied.get("/").await;

    assert_eq!(second.subject(), "503");
}

#[tokio::test]
async fn a_server_at_its_limit_of_connections_is_passed_over() {
    let (first, first_gate) = Origin::gated().await;
    let (second, second_gate) = Origin::gated().await;
    let config = "[limits]\nserver_connections = 1\n[timeouts]\nqueue = '1m'";
    let proxied = Proxied::start(&[&first, &second], config).await;
    let mut wires = connect_many(&proxied, 3).await;
    let slow = "GET /slow HTTP/1.1\nHost: a\n\n";
    wires[0].send(slow).await;
    first.until_it_has_had(1).await;

    for _ in 0..4 {
        assert_eq!(proxied.get("/page").await.body, "/page");
    }

    // With both full, a request waits at the first. It moves when the second has room again.
    wires[1].send(slow).await;
    second.until_it_has_had(5).await;
    wires[2].send(GET).await;
    let is_waiting = async || metric(&proxied.balancer, "calb_member_in_flight").await == 3.0;
    eventually("the third request waits", is_waiting).await;
    second_gate.notify_one();
    assert_eq!(wires[2].message().await.unwrap().subject(), "200");
    assert_eq!(first.request_count(), 1);
    first_gate.notify_one();
    assert_eq!(wires[0].message().await.unwrap().body, "/slow");
}

/// Answers with a gibibyte as fast as the balancer takes it, and counts the blocks that it took.
async fn send_a_gibibyte(mut wire: Wire, blocks_sent: Arc<AtomicUsize>) -> Option<Wire> {
    let length = BLOCKS * MEBIBYTE;
    let head = format!("HTTP/1.1 200 OK\nContent-Length: {length}\n\n");
    wire.send(&head).await;

    let block = vec![b'x'; MEBIBYTE];
    for _ in 0..BLOCKS {
        wire.stream().write_all(&block).await.ok()?;
        blocks_sent.fetch_add(1, SeqCst);
    }
    Some(wire)
}

#[tokio::test(flavor = "multi_thread")]
async fn a_gibibyte_to_a_slow_reader_takes_under_10_mb() {
    // How many blocks the server may be ahead of the reader. The kernel's buffers for the two
    // connections hold some, however little the balancer does.
    const MAX_LEAD: usize = 128;

    let blocks_sent = Arc::new(AtomicUsize::new(0));
    let counter = blocks_sent.clone();
    let origin = Origin::scripted(move |_, wire| send_a_gibibyte(wire, counter.clone())).await;
    let proxied = Proxied::start(&[&origin], "").await;
    let mut wire = proxied.connect().await;
    let megabytes_before = proxied.balancer.megabytes();

    wire.send(GET).await;
    wire.head().await.unwrap();
    let mut block = vec![0; MEBIBYTE];
    let mut growth = 0f64;
    for blocks_read in 1..=BLOCKS {
        wire.stream().read_exact(&mut block).await.unwrap();

        // The reader pauses four times. A balancer without back-pressure would fill up meanwhile.
        if blocks_read % 256 == 1 {
            sleep(Duration::from_millis(500)).await;
            let is_held_back = blocks_sent.load(SeqCst) < blocks_read + MAX_LEAD;
            assert!(is_held_back, "the server ran ahead of block {blocks_read}");
            growth = growth.max(proxied.balancer.megabytes() - megabytes_before);
        }
    }
    println!("a 1 GiB body added {growth:.1} MB");
    assert!(growth < 10.0, "{growth}");

    // A client that never reads is dropped after the body timeout.
    let impatient = Proxied::start(&[&origin], "[timeouts]\nbody = '300ms'").await;
    let mut never_reads = impatient.connect().await;
    never_reads.send(GET).await;
    origin.until_it_has_had(2).await;
    until_all_connections_are_closed(&impatient).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn ten_thousand_idle_connections_take_under_200_mb() {
    const CONNECTIONS: usize = 10_000;
    const AT_ONCE: usize = 50;
    const PAGE_SIZE: usize = 4096;
    if !allow_descriptors(12_000) {
        return;
    }
    let send_a_page = async |_, mut wire: Wire| {
        wire.answer(&"x".repeat(PAGE_SIZE)).await;
        Some(wire)
    };
    let origin = Origin::scripted(send_a_page).await;
    let proxied = Proxied::start(&[&origin], "[timeouts]\nidle = '10m'").await;

    // Each connection carries one request first, so that the balancer has had buffers for it.
    let open_and_use = async || {
        let mut wire = proxied.connect().await;
        assert_eq!(wire.get("/").await.body.len(), PAGE_SIZE);
        wire.into_stream()
    };
    let mut idle = Vec::new();
    while idle.len() < CONNECTIONS {
        idle.extend(join_all((0..AT_ONCE).map(|_| open_and_use())).await);
    }

    assert_eq!(open_connections(&proxied).await, CONNECTIONS as f64);
    let megabytes = proxied.balancer.megabytes();
    println!("10,000 idle connections: {megabytes:.0} MB in all");
    assert!(megabytes < 200.0, "{megabytes}");
}

#[tokio::test]
async fn a_thousand_trickling_clients_hold_up_nobody() {
    if !allow_descriptors(2_000) {
        return;
    }
    // There is room for one request, so an unfinished head that took any would block the site.
    let origin = Origin::echo().await;
    let config = "[timeouts]\nheader = '10m'\n[limits]\nrequests = 1\nserver_connections = 1";
    let proxied = Proxied::start(&[&origin], config).await;
    let mut slow = connect_many(&proxied, 1000).await;

    for piece in ["GET / HTTP/1.1\n", "Host: a\n", "X-Slow: 1"] {
        for wire in &mut slow {
            wire.send(piece).await;
        }
        assert_eq!(proxied.get("/quick").await.body, "/quick");
    }

    // The quick requests did not get through at the cost of the slow clients' connections.
    assert!(open_connections(&proxied).await >= 1000.0);
}
