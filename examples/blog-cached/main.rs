//! A blog's API on axum and sqlx. `examples/blog` has no cache, and `examples/blog-cached` is the
//! same program with one. To see what that takes, run `diff -r` on the two folders.
//!
//! It needs `LISTEN`, and a `DATABASE_URL` with the tables of `examples/blog/schema.sql`.

mod context;
mod reads;
mod writes;

use axum::Router;
use axum::routing::{get, put};
use sqlx::PgPool;
use tokio::net::TcpListener;

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let pool = PgPool::connect(&std::env::var("DATABASE_URL")?).await?;
    let listener = TcpListener::bind(std::env::var("LISTEN")?).await?;

    let tables = "users follows posts post_tags likes comments".split(' ');
    let builder = calb_cache::Cache::builder().tables(tables);
    builder.install_triggers(&pool).await?;
    let cache = builder.build(pool.clone()).await?;
    let member = calb_member::Member::builder().cache(cache);
    let member = member.join(listener.local_addr()?).await?;
    let app = routes().with_state(pool).layer(member.layer());
    println!("http://{}", listener.local_addr()?);
    axum::serve(listener, app).await?;
    Ok(())
}

fn routes() -> Router<PgPool> {
    let likes = put(writes::like).delete(writes::unlike);
    let comments = get(reads::comments).post(writes::comment);
    Router::new()
        .route("/posts", get(reads::latest).post(writes::publish))
        .route("/posts/{slug}", get(reads::post).put(writes::edit))
        .route("/posts/{slug}/comments", comments)
        .route("/posts/{slug}/like", likes)
        .route("/popular", get(reads::popular))
        .route("/search", get(reads::search))
        .route("/tags", get(reads::tags))
        .route("/tags/{tag}", get(reads::tagged))
        .route("/users/{name}", get(reads::profile))
        .route("/users/{name}/posts", get(reads::by_author))
        .route("/users/{name}/follow", put(writes::follow))
        .route("/feed", get(reads::feed))
        .route("/bio", put(writes::set_bio))
}
