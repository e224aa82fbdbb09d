//! During an upgrade, old and new members and balancers talk to each other. Here the old side is
//! played by what it once sent.

use std::sync::{Arc, Mutex};

use axum::Router;
use axum::routing;
use bytes::Bytes;
use calb_testkit::{Call, eventually, get, post};
use calb_wire::client::AdminClient;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::recorded::{self, assert_keeps_fields, lost_fields};
use crate::support::{Calb, Origin, TOKEN, metric, state_of};

/// An old server's admin listener, which keeps the body of each POST.
struct OldListener {
    url: String,
    received: Arc<Mutex<Vec<Bytes>>>,
}

impl OldListener {
    /// At `route`, a GET is told the name `home`, and a POST gets what `answer` makes of its body.
    async fn start(route: &str, answer: fn(&[u8]) -> Vec<u8>) -> Self {
        let received = Arc::<Mutex<Vec<Bytes>>>::default();
        let kept = received.clone();
        let keep_and_answer = move |body: Bytes| async move {
            kept.lock().unwrap().push(body.clone());
            answer(&body)
        };
        let methods = routing::get(async || r#""home""#).post(keep_and_answer);
        let routes = Router::new().route(route, methods);

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, routes).into_future());
        Self { url, received }
    }

    fn received(&self) -> Vec<Bytes> {
        self.received.lock().unwrap().clone()
    }
}

#[tokio::test]
async fn an_old_member_joins_a_new_balancer() {
    let balancer = Calb::balancer("").await;
    let origin = Origin::echo().await;
    let mut report = recorded::json("report.json");
    report["address"] = json!(origin.address);
    report["admin_address"] = json!(origin.address);
    report["heartbeat_ms"] = json!(60_000);

    let register = post(format!("{}/members", balancer.admin_url), &report);
    let reply = register.token(TOKEN).send().await;

    assert_eq!(reply.status, 200, "{}", reply.text);
    assert_keeps_fields("acknowledgement.json", &reply.json());
    assert_eq!(state_of(&balancer, "app-1").await, "up");
    let status = get(format!("{}/status", balancer.admin_url)).await.json();
    let regions = &status["members"][0]["cache"]["regions"];
    assert!(lost_fields(&report["cache"]["regions"], regions).is_empty());

    // An old member gives hints only to a request that has its instance number.
    get(format!(
        "{}/PHP/SearchItemsByCategory.php?category=1",
        balancer.url
    ))
    .await;
    let instance = report["instance"].to_string();
    assert_eq!(origin.last().header("calb-entities"), Some(instance));
}

#[tokio::test]
async fn a_new_member_joins_an_old_balancer() {
    let site = recorded::site();
    // Without its list of peers, whose addresses are nobody's any more.
    let balancer = OldListener::start("/members", |_| {
        let mut acknowledgement = recorded::json("acknowledgement.json");
        acknowledgement["peers"] = json!([]);
        acknowledgement.to_string().into()
    })
    .await;
    let flags = format!(
        "--name app-1 --cooperative --heartbeat 100ms --balancer {}",
        balancer.url
    );
    let member = site.server(&flags).await;
    let item_url = format!("{}/PHP/ViewItem.php?itemId=1", member.url);

    let mut report = Value::Null;
    eventually("a report has working sets", async || {
        get(&item_url).await;
        if let Some(last) = balancer.received().last() {
            report = serde_json::from_slice(last).unwrap();
        }
        report["working_sets"][0].is_object()
    })
    .await;

    assert_keeps_fields("report.json", &report);
    assert!(member.log().contains("registered"), "{}", member.log());

    let instance = report["instance"].to_string();
    let ask_for_hints = Call::new("GET", &item_url).header("calb-entities", &instance);
    let reply = ask_for_hints.send().await;
    let mut hints: Vec<_> = reply.header("calb-entities").unwrap().split(';').collect();
    hints.sort_unstable();
    assert_eq!(hints, ["items=1", "users=1"]);
}

/// A question is `{"Load": [region, position in the feed, keys]}`.
fn decode_question(question: &[u8]) -> Value {
    rmp_serde::from_slice(question).unwrap()
}

/// The position in the feed differs from database to database, so it is not compared.
fn is_the_released_question(question: &[u8]) -> bool {
    let released = decode_question(&recorded::bytes("peer-question.msgpack"));
    let mut today = decode_question(question);
    if let Some(position) = today.pointer_mut("/Load/1") {
        *position = released["Load"][1].clone();
    }
    today == released
}

fn answer_as_an_old_home(question: &[u8]) -> Vec<u8> {
    if is_the_released_question(question) {
        recorded::bytes("peer-answer.msgpack")
    } else {
        rmp_serde::to_vec("Declined").unwrap()
    }
}

#[tokio::test]
async fn old_and_new_peers_do_without_each_other() {
    let site = recorded::site();
    let old_home = OldListener::start("/peer", answer_as_an_old_home).await;
    let flags = format!("--name asker --cache-size 1MiB --peer {}", old_home.url);
    let asker = site.server(&flags).await;

    // An old answer lacks the digests by which a list checks its members, so it is not used.
    eventually("the old peer is asked for the item", async || {
        let clear = post(format!("{}/cache/clear", asker.admin_url), "");
        clear.token(TOKEN).send().await;
        let page = get(format!("{}/PHP/ViewItem.php?itemId=2", asker.url)).await;
        assert!(page.text.contains("Lot 2"), "{}", page.text);
        let questions = old_home.received();
        questions.iter().any(|it| is_the_released_question(it))
    })
    .await;
    assert_eq!(metric(&asker, "calb_cache_from_peers_total").await, 0.0);

    // An old server's position names the database in another way, so a new home declines.
    let new_home = site
        .server("--name home --cache-size 1MiB --cooperative")
        .await;
    let client = AdminClient::new(TOKEN.parse().unwrap(), std::time::Duration::from_secs(30));
    let peer_url = format!("{}/peer", new_home.admin_url).parse().unwrap();
    let question = recorded::bytes("peer-question.msgpack");
    let answer = client.post_bytes(&peer_url, question).await.unwrap();
    assert_eq!(answer, rmp_serde::to_vec("Declined").unwrap());
}
