//! What members that declare no types learn from their reads.

use axum::extract::Path;
use axum::{Extension, Router, routing};
use calb_cache::{Cache, Session};
use calb_member::Member;
use calb_testkit::{Postgres, eventually, get};
use futures_util::future::join_all;
use serde_json::{Value, json};
use sqlx::PgPool;
use tokio::net::TcpListener;

use crate::support::{Calb, Rubis, TOKEN, Wire, metric_of_each, status_of, until_state};

const ITEM: &str = "/PHP/ViewItem.php";
const USER: &str = "/PHP/ViewUserInfo.php";

async fn explain(balancer: &Calb, target: &str) -> Value {
    let url = target.replace('&', "%26");
    let reply = get(format!("{}/explain?url={url}", balancer.admin_url)).await;
    reply.json()
}

#[tokio::test]
async fn members_without_types_get_entity_routing_and_cooperation() {
    let rubis = Rubis::tiny();
    let balancer = Calb::balancer("").await;
    let start = async |name| {
        let url = &balancer.admin_url;
        let flags = "--undeclared --cooperative --heartbeat 100ms --cache-size 100%";
        let server = rubis
            .server(&format!("--name {name} --balancer {url} {flags}"))
            .await;
        until_state(&balancer, name, "up").await;
        server
    };
    let servers = join_all(["a", "b"].map(start)).await;

    let mut wire = Wire::to(balancer.address()).await;
    for id in 1..=300 {
        wire.get(&format!("{ITEM}?itemId={id}&from={}", id % 7))
            .await;
        wire.get(&format!("{USER}?userId={id}")).await;
    }
    let expected = json!([
        { "route": ITEM, "key": ["itemId"], "class": "items" },
        { "route": USER, "key": ["userId"], "class": "users" },
    ]);
    let has_learnt = async || status_of(&balancer).await["learnt_routes"] == expected;
    eventually("the balancer has the members' routes", has_learnt).await;

    // Members name a class only once the balancer has answered that it has pages.
    let mut category = 0;
    let items_follow_listing = async || {
        category = category % 20 + 1;
        let listing = format!("/PHP/SearchItemsByCategory.php?category={category}&nbOfItems=20");
        let page = wire.get(&listing).await.body;
        let home = explain(&balancer, &listing).await["server"].take();
        let mut homes = Vec::new();
        for link in page.split("ViewItem.php?itemId=").skip(1) {
            let (id, _) = link.split_once('"').unwrap();
            homes.push(explain(&balancer, &format!("{ITEM}?itemId={id}")).await["server"].take());
        }
        homes.len() >= 15 && homes.iter().all(|server| *server == home)
    };
    eventually("a listing's items have its server", items_follow_listing).await;

    let mut id = 300;
    let asks_peer_for_sellers = async || {
        id += 1;
        wire.get(&format!("{ITEM}?itemId={id}")).await;
        let hits = metric_of_each(&servers, "calb_cache_from_peers").await;
        hits.iter().sum::<f64>() > 0.0
    };
    eventually(
        "a member has got a user from its peer",
        asks_peer_for_sellers,
    )
    .await;
}

async fn title(Extension(session): Extension<Session>, Path(id): Path<i32>) -> String {
    let query = calb_cache::query_scalar("SELECT title FROM books WHERE id = $1").bind(id);
    query.fetch_one(&session).await.unwrap()
}

#[tokio::test]
async fn an_axum_route_is_bound_to_the_named_table_that_its_statement_reads() {
    let database = Postgres::start();
    database.psql(
        "CREATE TABLE books (id int PRIMARY KEY, title text NOT NULL);
        INSERT INTO books SELECT n, 'Book ' || n FROM generate_series(1, 100) n",
    );
    let pool = PgPool::connect(database.url()).await.unwrap();
    let builder = Cache::builder().tables(["books"]);
    builder.install_triggers(&pool).await.unwrap();
    let balancer = Calb::balancer("").await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let member = Member::builder()
        .balancer(&balancer.admin_url)
        .token(TOKEN.parse().unwrap())
        .cache(builder.build(pool).await.unwrap());
    let member = member.join(listener.local_addr().unwrap()).await.unwrap();
    let app = Router::new().route("/books/{id}", routing::get(title));
    tokio::spawn(axum::serve(listener, app.layer(member.layer())).into_future());

    let expected = json!([{ "route": "/books/{id}", "key": ["id"], "class": "books" }]);
    let mut wire = Wire::to(balancer.address()).await;
    let has_learnt = async || {
        for id in 1..=100 {
            wire.get(&format!("/books/{id}")).await;
        }
        status_of(&balancer).await["learnt_routes"] == expected
    };
    eventually("the route is bound to the table", has_learnt).await;
}
