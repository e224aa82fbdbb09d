//! A wiki on `calb-cache` and `calb-member`, with text and UUID keys. Start it as often as you like:
//!
//! ```sh
//! cargo run --example wiki -- postgres://localhost/wiki http://127.0.0.1:8081 64MiB
//! ```

mod model;
mod pages;

use anyhow::{Context, Result};
use calb_member::Member;
use sqlx::{Connection, PgConnection, PgPool};

#[tokio::main]
async fn main() -> Result<()> {
    tracing_subscriber::fmt()
        .with_writer(std::io::stderr)
        .with_ansi(false)
        .init();
    let arguments = <[String; 3]>::try_from(std::env::args().skip(1).collect::<Vec<_>>()).ok();
    let [database_url, balancer, cache_size] =
        arguments.context("usage: wiki DATABASE_URL BALANCER_ADMIN_URL CACHE_SIZE")?;
    // A pool would keep trying, and then report a timeout in place of the cause.
    let mut first = PgConnection::connect(&database_url)
        .await
        .context("cannot connect to the database")?;
    sqlx::raw_sql(include_str!("schema.sql"))
        .execute(&mut first)
        .await?;
    first.close().await?;
    let pool = PgPool::connect(&database_url).await?;
    let cache = model::cache().budget(cache_size.parse()?);
    cache.install_triggers(&pool).await?;
    let cache = cache.build(pool).await?;

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let member = Member::builder()
        .balancer(balancer)
        .cache(cache)
        .types(model::transaction_types());
    let member = member.join(listener.local_addr()?).await?;
    let app = pages::router().layer(member.layer());
    Ok(axum::serve(listener, app)
        .with_graceful_shutdown(member.until_drained())
        .await?)
}
