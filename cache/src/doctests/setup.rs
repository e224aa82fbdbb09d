// What the examples in the documentation share. They `include!` this file, so it can have no `//!`.

use calb_cache::{Builder, Cache, Entity};
use calb_testkit::Postgres;

type Outcome = Result<(), Box<dyn std::error::Error>>;

#[derive(Entity)]
#[entity(table = "books")]
struct Book {
    id: i32,
    isbn: String,
    author: String,
    title: String,
}

/// Starts a PostgreSQL server that has the tables of the examples.
fn start_database() -> Postgres {
    let database = Postgres::start();
    database.psql(include_str!("tables.sql"));
    database
}

/// Installs the triggers that `builder` needs, and builds its cache.
async fn build(builder: Builder, database: &Postgres) -> Cache {
    // The examples count hits, and on a busy machine a late poll would rightly stop those.
    let builder = builder.staleness_bound(std::time::Duration::from_secs(60));
    let pool = database.pool().await;
    builder.install_triggers(&pool).await.unwrap();
    builder.build(pool).await.unwrap()
}

/// Builds a cache to which only `Book` is declared.
async fn cache_of_books(database: &Postgres) -> Cache {
    build(Cache::builder().entity::<Book>(), database).await
}
