//! What an operator sees of the statements, and what the balancer is told.

use axum::extract::Path;
use axum::{Extension, Router, routing};
use calb_cache::{Cache, Session, query_scalar};
use calb_member::{Builder, Member, TransactionType};
use calb_testkit::{Call, Postgres, eventually, get};
use sqlx::AssertSqlSafe;
use tokio::net::TcpListener;

use crate::support::{Calb, TOKEN, assert_contains, member_states, status_of};

async fn show(Extension(session): Extension<Session>, Path(id): Path<i32>) -> String {
    let clock = query_scalar::<bool>("SELECT now() > now() FROM posts");
    clock.fetch_all(&session).await.unwrap();
    let title = query_scalar("SELECT title FROM posts WHERE id = $1 AND title <> '<b>'");
    title.bind(id).fetch_one(&session).await.unwrap()
}

async fn cache_of_posts(database: &Postgres) -> Cache {
    database.psql("CREATE TABLE posts (id int PRIMARY KEY, title text); INSERT INTO posts VALUES (7, 'Hello')");
    let pool = database.pool().await;
    let builder = Cache::builder().tables(["posts"]);
    builder.install_triggers(&pool).await.unwrap();
    builder.build(pool).await.unwrap()
}

fn member_with(cache: &Cache, class: &str, parameter: &str) -> Builder {
    let shown = TransactionType::new("Show")
        .route("/posts/{id}")
        .main_entity(class, parameter);
    Member::builder()
        .cache(cache.clone())
        .token(TOKEN.parse().unwrap())
        .types([shown])
}

#[tokio::test]
async fn the_status_page_and_the_metrics_tell_of_each_statement_within_a_bound() {
    let database = Postgres::start();
    let cache = cache_of_posts(&database).await;
    let balancer = Calb::balancer("").await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let member = member_with(&cache, "posts", "id").balancer(&balancer.admin_url);
    let member = member.join(listener.local_addr().unwrap()).await.unwrap();
    let app = Router::new()
        .route("/posts/{id}", routing::get(show))
        .layer(member.layer());
    tokio::spawn(axum::serve(listener, app).into_future());
    eventually("it is up", async || {
        member_states(&balancer).await == ["up"]
    })
    .await;

    for number in (0..240).map(|number| number / 2) {
        let rare = query_scalar::<i32>(AssertSqlSafe(format!("SELECT {number}")));
        rare.fetch_one(&cache.session()).await.unwrap();
    }
    let admin_page = async |url: String| Call::new("GET", url).token(TOKEN).send().await.text;
    eventually("the page tells of both statements", async || {
        assert_eq!(get(format!("{}/posts/7", balancer.url)).await.text, "Hello");
        let page = admin_page(balancer.admin_url.clone()).await;
        page.contains("posts where id = $1 (id, title)")
            && page.contains("Not cached: the statement calls now")
    })
    .await;
    assert_contains(
        &admin_page(balancer.admin_url.clone()).await,
        "title &lt;&gt; '&lt;b&gt;'",
    );

    let status = status_of(&balancer).await;
    let regions = status["members"][0]["cache"]["regions"].as_array().unwrap();
    assert_eq!(regions.len(), 1 + 100 + 1);
    assert_eq!(regions[101]["misses"], 22);

    let metrics = admin_page(format!("http://{}/metrics", member.admin_address())).await;
    assert_contains(&metrics, r#"depends_on="posts where id = $1 (id, title)""#);
    assert_contains(&metrics, r#"calb_cache_hits_total{region="statement-"#);
    assert_contains(&metrics, r#"cause="time-dependent""#);
}

#[tokio::test]
async fn a_misspelt_main_entity_is_refused_with_the_names_that_exist() {
    let database = Postgres::start();
    let cache = cache_of_posts(&database).await;
    for (class, parameter, words) in [
        (
            "psot",
            "id",
            "\"psot\", but the cache's regions and tables are posts",
        ),
        ("posts", "idd", "\"idd\", only id"),
    ] {
        let joining = member_with(&cache, class, parameter).join("127.0.0.1:1".parse().unwrap());
        assert_contains(&joining.await.unwrap_err().to_string(), words);
    }
}
