//! A small wiki that shows how to build an application on `calb-cache` and `calb-member`.
//!
//! It needs a database and a running `calb balancer`. Start it as often as you like: each process
//! picks a free port, has a cache of its own, and registers with the balancer.
//!
//! ```sh
//! cargo run --example wiki -- postgres://localhost/wiki http://127.0.0.1:8081 64MiB
//! ```
//!
//! Read the files in this order:
//!
//! - `schema.sql`: two ordinary tables.
//! - `model.rs`: what the cache holds.
//! - `problem.rs`: how a failed request is answered.
//! - `pages.rs`: handlers that read and write through the cache.
//! - `requests.rs`: what the balancer needs to know to route the requests well.
//! - This file: starting the cache, joining the cluster, and stopping without losing a request.

mod model;
mod pages;
mod problem;
mod requests;

use anyhow::{Context, Result, bail};
use calb_cache::Budget;
use calb_member::Member;
use sqlx::{Connection, PgConnection, PgPool};
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> Result<()> {
    // Both libraries report through `tracing`. Without a subscriber you would miss their warnings.
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_ansi(false)
        .init();

    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [database_url, balancer_admin_url, cache_size] = arguments.as_slice() else {
        bail!("usage: wiki DATABASE_URL BALANCER_ADMIN_URL CACHE_SIZE");
    };

    create_tables(database_url).await?;
    let pool = PgPool::connect(database_url).await?;

    // 1. Start the cache. Its triggers record the changes to the wiki's tables, whoever makes them,
    // and each server's cache follows that record. It is safe to install them at every start.
    let budget: Budget = cache_size.parse()?;
    let cache_builder = model::cache_builder().budget(budget);
    cache_builder.install_triggers(&pool).await?;
    let cache = cache_builder.build(pool).await?;

    // 2. Join the cluster. Bind first, because the balancer has to be told the address.
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let member = Member::builder()
        .balancer(balancer_admin_url)
        .cache(cache)
        .types(requests::transaction_types())
        .join(listener.local_addr()?)
        .await?;

    // 3. Serve. The member's layer gives each request a `Session` of the cache. On SIGTERM or
    // SIGINT, `until_drained` tells the balancer, and waits for the requests that it has sent here.
    let app = pages::router().layer(member.layer());
    axum::serve(listener, app)
        .with_graceful_shutdown(member.until_drained())
        .await?;
    Ok(())
}

async fn create_tables(database_url: &str) -> Result<()> {
    // A single connection fails at once and says why. A pool would keep retrying, and then report
    // only a timeout.
    let mut connection = PgConnection::connect(database_url)
        .await
        .context("cannot connect to the database")?;
    sqlx::raw_sql(include_str!("schema.sql"))
        .execute(&mut connection)
        .await?;
    connection.close().await?;
    Ok(())
}
