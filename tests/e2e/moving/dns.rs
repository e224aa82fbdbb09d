//! Names that stand for several servers, against a name server of the test's own.

use std::cell::Cell;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};

use calb_testkit::eventually;
use tokio::net::UdpSocket;
use tokio::task::JoinSet;

use crate::support::{Origin, Proxied, assert_contains, free_port, status_of};

const A: u16 = 1;
const NS: u16 = 2;
const AAAA: u16 = 28;
const SRV: u16 = 33;
const HEADER_BYTES: usize = 12;

/// A record's name, its type and its data.
type Record = (&'static str, u16, Vec<u8>);

#[derive(Clone)]
enum Zone {
    Records(Vec<Record>),
    /// Each question gets this error code.
    Failing(u8),
    /// Each question is referred to another name server.
    Referring,
    Silent,
}

struct NameServer {
    address: SocketAddr,
    /// The zone, and how many questions have come since it was set.
    state: Arc<Mutex<(Zone, usize)>>,
    _serving: JoinSet<()>,
}

impl NameServer {
    async fn start(zone: Zone) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        let address = socket.local_addr().unwrap();
        let state = Arc::new(Mutex::new((zone, 0)));
        let shared = state.clone();
        let mut serving = JoinSet::new();
        serving.spawn(async move {
            let mut query = [0; 1500];
            while let Ok((length, asker)) = socket.recv_from(&mut query).await {
                let zone = {
                    let (zone, questions) = &mut *shared.lock().unwrap();
                    *questions += 1;
                    zone.clone()
                };
                if let Some(response) = respond(&query[..length], zone) {
                    _ = socket.send_to(&response, asker).await;
                }
            }
        });
        Self {
            address,
            state,
            _serving: serving,
        }
    }

    /// Changes the zone, and waits until several look-ups have seen it.
    async fn change_to(&self, zone: Zone) {
        *self.state.lock().unwrap() = (zone, 0);
        eventually("the zone is asked for", async || {
            self.state.lock().unwrap().1 > 8
        })
        .await;
    }

    fn config_for(&self, backend: &str) -> String {
        format!(
            "dns = {{ servers = ['{}'] }}
            health = {{ interval = '20ms', resolve_interval = '20ms', timeout = '500ms' }}
            [[backends]]
            {backend}",
            self.address
        )
    }
}

fn encode_name(name: &str) -> Vec<u8> {
    let mut encoded = Vec::new();
    for label in name.split('.').chain([""]) {
        encoded.push(label.len() as u8);
        encoded.extend(label.bytes());
    }
    encoded
}

/// The response to a query with one question, by RFC 1035.
fn respond(query: &[u8], zone: Zone) -> Option<Vec<u8>> {
    let name_end = HEADER_BYTES + query[HEADER_BYTES..].iter().position(|&byte| byte == 0)? + 1;
    let kind = u16::from_be_bytes([query[name_end], query[name_end + 1]]);
    let (mut records, code) = match zone {
        Zone::Records(records) => (records, 0),
        Zone::Failing(code) => (Vec::new(), code),
        Zone::Referring => return Some(referral(&query[..name_end + 4])),
        Zone::Silent => return None,
    };
    records.retain(|record| {
        record.1 == kind && encode_name(record.0) == query[HEADER_BYTES..name_end]
    });

    let mut response = query[..2].to_vec();
    response.extend([0x85, 0x80 | code, 0, 1, 0, records.len() as u8, 0, 0, 0, 0]);
    response.extend(&query[HEADER_BYTES..name_end + 4]);
    response.extend(records.into_iter().flat_map(encode_record));
    Some(response)
}

/// A response with no answer, whose authority is only a name server. `query` ends with its question.
fn referral(query: &[u8]) -> Vec<u8> {
    let mut response = query[..2].to_vec();
    response.extend([0x81, 0x80, 0, 1, 0, 0, 0, 1, 0, 0]);
    response.extend(&query[HEADER_BYTES..]);
    response.extend(encode_record(("calb", NS, encode_name("ns.calb"))));
    response
}

fn encode_record((name, kind, data): Record) -> Vec<u8> {
    // The class is the Internet, and the lifetime an hour.
    let numbers = [kind, 1, 0, 3600, data.len() as u16].map(u16::to_be_bytes);
    [encode_name(name), numbers.concat(), data].concat()
}

fn service_record(origin: &Origin, priority: u16, weight: u16) -> Record {
    let port = origin.address.parse::<SocketAddr>().unwrap().port();
    let numbers = [priority, weight, port].map(u16::to_be_bytes).concat();
    (
        "_http._tcp.app.calb",
        SRV,
        [numbers, encode_name("host.calb")].concat(),
    )
}

fn address_record(name: &'static str, origin: &Origin) -> Record {
    match origin.address.parse::<SocketAddr>().unwrap().ip() {
        IpAddr::V4(ip) => (name, A, ip.octets().to_vec()),
        IpAddr::V6(ip) => (name, AAAA, ip.octets().to_vec()),
    }
}

async fn until_servers_are(proxied: &Proxied, expected: &[&str]) {
    eventually(&format!("the servers are {expected:?}"), async || {
        let status = status_of(&proxied.balancer).await;
        let members = status["members"].as_array().unwrap().iter();
        members.map(|member| &member["name"]).eq(expected)
    })
    .await;
}

/// Sends writes, which are never repeated, until `is_done`. All must succeed.
async fn keep_writing(proxied: &Proxied, is_done: &Cell<bool>) {
    let mut wire = proxied.connect().await;
    while !is_done.get() {
        let response = wire
            .exchange("POST / HTTP/1.1\nHost: a\nContent-Length: 2\n\nok")
            .await;
        assert_eq!(response.body, "ok");
    }
}

#[tokio::test]
async fn records_come_and_go_under_load_and_a_failed_answer_changes_nothing() {
    let port = free_port();
    let has_ipv6 = std::net::TcpListener::bind("[::1]:0").is_ok();
    let last_host = if has_ipv6 { "[::1]" } else { "127.0.0.3" };
    let mut origins = Vec::new();
    for host in ["127.0.0.1", "127.0.0.2", last_host] {
        origins.push(Origin::scripted_at(&format!("{host}:{port}"), Origin::echo_script).await);
    }
    let zone_of = |origins: &[Origin]| {
        Zone::Records(
            origins
                .iter()
                .map(|origin| address_record("app.calb", origin))
                .collect(),
        )
    };
    let name_server = NameServer::start(zone_of(&origins[..1])).await;
    let config = name_server.config_for(&format!("address = 'app.calb:{port}'\nresolve = 'all'"));
    let proxied = Proxied::start(&[], &config).await;

    let is_done = Cell::new(false);
    let changing = async {
        for listed in [&origins[..], &origins[1..2], &origins[..1], &origins[1..]] {
            name_server.change_to(zone_of(listed)).await;
            let names: Vec<_> = listed
                .iter()
                .map(|origin| origin.address.as_str())
                .collect();
            until_servers_are(&proxied, &names).await;
            for origin in listed {
                let before = origin.request_count();
                eventually("it serves", async || origin.request_count() > before + 5).await;
            }
        }

        // For a moment no records and no such name, then a failure, and no answer at all.
        for zone in [
            Zone::Records(Vec::new()),
            Zone::Failing(3),
            Zone::Failing(2),
            Zone::Silent,
        ] {
            name_server.change_to(zone).await;
            until_servers_are(&proxied, &[&origins[1].address, &origins[2].address]).await;
        }
        proxied.reload(&[], &config).await;
        until_servers_are(&proxied, &[&origins[1].address, &origins[2].address]).await;
        is_done.set(true);
    };
    tokio::join!(
        changing,
        keep_writing(&proxied, &is_done),
        keep_writing(&proxied, &is_done)
    );

    assert_contains(&proxied.balancer.log(), "the last servers of a name stay");

    // The name server is still silent, so a new process has only what the old one tells it.
    let _successor = proxied.hand_over().await;
    until_servers_are(&proxied, &[&origins[1].address, &origins[2].address]).await;
    assert_eq!(proxied.get("/").await.subject(), "200");
}

#[tokio::test]
async fn srv_records_give_ports_weights_and_backups() {
    let heavy = Origin::named("heavy").await;
    let light = Origin::named("light").await;
    let spare = Origin::named("spare").await;
    let host = address_record("host.calb", &heavy);
    let all = vec![
        host.clone(),
        service_record(&heavy, 1, 30),
        service_record(&light, 1, 10),
        service_record(&spare, 2, 10),
    ];
    let name_server = NameServer::start(Zone::Records(all)).await;
    let config = name_server.config_for("address = '_http._tcp.app.calb'\nresolve = 'srv'");
    let proxied = Proxied::start(&[], &config).await;

    for _ in 0..40 {
        proxied.get("/").await;
    }
    assert_eq!(
        [&heavy, &light, &spare].map(Origin::request_count),
        [30, 10, 0]
    );

    name_server
        .change_to(Zone::Records(vec![host, service_record(&spare, 2, 0)]))
        .await;
    until_servers_are(
        &proxied,
        &[&spare.address.replace("127.0.0.1", "host.calb")],
    )
    .await;
    assert_eq!(proxied.get("/").await.body, "spare");
}

/// A balancer whose one server is found by `resolve`, just after the zone has become `later`.
async fn after_a_change(origin: &Origin, resolve: &str, later: Zone) -> (Proxied, NameServer) {
    let records = vec![
        address_record("host.calb", origin),
        service_record(origin, 1, 1),
    ];
    let name_server = NameServer::start(Zone::Records(records)).await;
    let address = match resolve {
        "srv" => "_http._tcp.app.calb".to_owned(),
        _ => origin.address.replace("127.0.0.1", "host.calb"),
    };
    let config = name_server.config_for(&format!("address = '{address}'\nresolve = '{resolve}'"));
    let proxied = Proxied::start(&[], &config).await;
    assert_eq!(proxied.get("/").await.subject(), "200");
    name_server.change_to(later).await;
    (proxied, name_server)
}

/// The server goes on passing its checks, as another application at its address would.
#[tokio::test]
async fn a_name_that_has_lost_its_records_loses_its_servers_but_one_that_gets_no_answer_does_not() {
    let origin = Origin::echo().await;
    let mut unanswered = Vec::new();
    for zone in [Zone::Failing(2), Zone::Referring] {
        unanswered.push(after_a_change(&origin, "all", zone).await);
    }
    let without_its_host = Zone::Records(vec![service_record(&origin, 1, 1)]);
    let denied = [
        after_a_change(&origin, "all", Zone::Records(Vec::new())).await,
        after_a_change(&origin, "all", Zone::Failing(3)).await,
        after_a_change(&origin, "srv", Zone::Failing(3)).await,
        after_a_change(&origin, "srv", without_its_host).await,
    ];

    for (proxied, _) in &denied {
        until_servers_are(proxied, &[]).await;
        assert_eq!(proxied.get("/").await.subject(), "503");
    }
    for (proxied, _) in &unanswered {
        assert_eq!(proxied.get("/").await.subject(), "200");
    }

    let (proxied, name_server) = &denied[0];
    let returned = Zone::Records(vec![address_record("host.calb", &origin)]);
    name_server.change_to(returned).await;
    until_servers_are(proxied, &[&origin.address]).await;
}
