//! A wiki on `calb-cache` and `calb-member`, with text and UUID keys. Start it as often as you like:
//!
//! ```sh
//! cargo run --example wiki -- postgres://localhost/wiki http://127.0.0.1:8081 64MiB
//! ```

mod model;
mod pages;

use anyhow::{Context, Result};
use calb_member::Member;

#[tokio::main]
async fn main() -> Result<()> {
    tracing_subscriber::fmt().with_writer(std::io::stderr).init();
    let arguments = <[String; 3]>::try_from(std::env::args().skip(1).collect::<Vec<_>>()).ok();
    let [database_url, balancer, cache_size] =
        arguments.context("usage: wiki DATABASE_URL BALANCER_ADMIN_URL CACHE_SIZE")?;
    let pool = sqlx::PgPool::connect(&database_url).await?;
    sqlx::raw_sql(include_str!("schema.sql")).execute(&pool).await?;
    let cache = model::cache().budget(cache_size.parse()?);
    cache.install_triggers(&pool).await?;
    let cache = cache.build(pool).await?;

    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await?;
    let member = Member::builder().balancer(balancer).cache(cache).types(model::transaction_types());
    let member = member.join(listener.local_addr()?).await?;
    let app = pages::router().layer(member.layer());
    Ok(axum::serve(listener, app).with_graceful_shutdown(member.until_drained()).await?)
}
