//! What a member and a balancer tell each other, with the test as the other side.

use std::sync::{Arc, Mutex};

use axum::{Json, Router, routing};
use calb_cache::{Cache, Entity};
use calb_testkit::{Call, Postgres, eventually, get};
use calb_wire::{CacheUsage, RegionUsage};
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::load::{category_listing, item_page};
use crate::support::{Calb, Origin, Rubis, register, state_of};

/// A balancer's admin listener, which keeps the reports that it gets.
struct FakeBalancer {
    url: String,
    reports: Arc<Mutex<Vec<Value>>>,
}

impl FakeBalancer {
    async fn start(acknowledgement: Value) -> Self {
        let reports = Arc::<Mutex<Vec<Value>>>::default();
        let kept = reports.clone();
        let keep_and_answer = move |Json(report): Json<Value>| async move {
            kept.lock().unwrap().push(report);
            Json(acknowledgement)
        };
        let routes = Router::new().route("/members", routing::post(keep_and_answer));

        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(axum::serve(listener, routes).into_future());
        Self { url, reports }
    }

    /// A report that was made after this call. The first to arrive may have been under way already.
    async fn next_report(&self) -> Value {
        let position = self.reports.lock().unwrap().len() + 1;
        let has_come = async || self.reports.lock().unwrap().len() > position;
        eventually("two more reports have come", has_come).await;
        self.reports.lock().unwrap()[position].clone()
    }
}

#[tokio::test]
async fn a_balancer_asks_for_hints_with_the_members_instance_number() {
    let balancer = Calb::balancer("").await;
    let origin = Origin::echo().await;
    let report = json!({
        "name": "app-1", "address": origin.address, "instance": 42, "heartbeat_ms": 60_000,
    });
    register(&balancer, &report).await;
    assert_eq!(state_of(&balancer, "app-1").await, "up");

    get(format!("{}{}", balancer.url, category_listing(0))).await;

    assert_eq!(origin.last().header("calb-entities").unwrap(), "42");
}

#[tokio::test]
async fn a_member_gives_hints_to_a_request_that_has_its_instance_number() {
    let rubis = Rubis::tiny();
    let balancer = FakeBalancer::start(json!({ "in_flight": 0 })).await;
    let flags = format!("--heartbeat 100ms --balancer {}", balancer.url);
    let member = rubis.server(&flags).await;
    let instance = balancer.next_report().await["instance"].to_string();
    assert!(member.log().contains("registered"), "{}", member.log());

    let item = rubis.database.psql("SELECT min(id) FROM items");
    let of_item = format!("SELECT seller FROM items WHERE id = {item}");
    let seller = rubis.database.psql(&of_item);
    let url = format!("{}/PHP/ViewItem.php?itemId={item}", member.url);
    let call = Call::new("GET", url);
    let reply = call.header("calb-entities", &instance).send().await;

    let mut hints: Vec<_> = reply.header("calb-entities").unwrap().split(';').collect();
    hints.sort_unstable();
    assert_eq!(hints, [format!("items={item}"), format!("users={seller}")]);
}

/// `routing.rs` has a real balancer ask, once its policy has been switched to `calb-measured`.
#[tokio::test]
async fn a_member_measures_working_sets_only_if_a_balancer_asks() {
    let rubis = Rubis::tiny();
    let silent = FakeBalancer::start(json!({ "in_flight": 0 })).await;
    let asking = FakeBalancer::start(json!({ "in_flight": 0, "wants_working_sets": true })).await;
    let working_sets_with = async |balancers: &str| {
        let flags = format!("--heartbeat 100ms --balancer {balancers}");
        let member = rubis.server(&flags).await;
        let has_registered =
            async || member.log().matches("registered").count() == balancers.split(',').count();
        eventually("each balancer has answered", has_registered).await;

        get(format!("{}{}", member.url, item_page(0))).await;
        silent.next_report().await["working_sets"].take()
    };

    assert_eq!(working_sets_with(&silent.url).await, json!([]));

    let measured = working_sets_with(&format!("{},{}", asking.url, silent.url)).await;
    assert_eq!(measured[0]["transaction_type"], "ViewItem");
}

/// A member fills its usage by name, so a figure that the cache has renamed would be zero there.
#[tokio::test]
async fn the_cache_has_every_figure_that_a_member_publishes() {
    #[derive(Entity)]
    #[entity(table = "notes")]
    struct Note {
        id: i32,
    }
    let database = Postgres::start();
    database.psql("CREATE TABLE notes (id int PRIMARY KEY)");
    let pool = database.pool().await;
    let builder = Cache::builder().entity::<Note>();
    builder.install_triggers(&pool).await.unwrap();
    let stats = json!(builder.build(pool).await.unwrap().stats());

    let lacking = |published: Value, own: &Value| -> Vec<String> {
        let names = published.as_object().unwrap().keys();
        names
            .filter(|name| own.get(name).is_none())
            .cloned()
            .collect()
    };
    assert_eq!(lacking(json!(CacheUsage::default()), &stats), ["peers"]);
    let of_region = lacking(json!(RegionUsage::default()), &stats["regions"][0]);
    assert_eq!(of_region, [""; 0]);
}
