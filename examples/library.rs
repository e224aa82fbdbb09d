//! The application that `docs/tutorial.md` ends with. The tutorial says how to run it.

use axum::Extension;
use axum::extract::{Path, State};
use axum::{Router, http::StatusCode, routing::get};
use calb_cache::{Cache, Session};
use calb_member::Member;
use sqlx::PgPool;

async fn show(
    Extension(session): Extension<Session>,
    Path(id): Path<i32>,
) -> Result<String, StatusCode> {
    let query = calb_cache::query_scalar("SELECT title FROM books WHERE id = $1").bind(id);
    let title = query.fetch_optional(&session).await.map_err(failed)?;
    title.ok_or(StatusCode::NOT_FOUND)
}

async fn rename(
    State(pool): State<PgPool>,
    Path(id): Path<i32>,
    title: String,
) -> Result<(), StatusCode> {
    let mut transaction = pool.begin().await.map_err(failed)?;
    let update = sqlx::query("UPDATE books SET title = $1 WHERE id = $2")
        .bind(title)
        .bind(id);
    update.execute(&mut *transaction).await.map_err(failed)?;
    transaction.commit().await.map_err(failed)
}

fn failed(error: impl std::fmt::Debug) -> StatusCode {
    eprintln!("a request failed: {error:?}");
    StatusCode::SERVICE_UNAVAILABLE
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    // The cache says in the log if it cannot cache a statement, and why.
    tracing_subscriber::fmt::init();
    let pool = PgPool::connect(&std::env::var("DATABASE_URL")?).await?;
    let listener = tokio::net::TcpListener::bind(std::env::var("LISTEN")?).await?;

    // The triggers tell every server of each change to the table, whoever makes it.
    let builder = Cache::builder().tables(["books"]);
    builder.install_triggers(&pool).await?;
    let cache = builder.build(pool.clone()).await?;

    let member = Member::builder()
        .balancer("http://127.0.0.1:8081")
        .cache(cache)
        .join(listener.local_addr()?)
        .await?;

    let app = Router::new()
        .route("/books/{id}", get(show).put(rename))
        .with_state(pool)
        .layer(member.layer());
    axum::serve(listener, app)
        .with_graceful_shutdown(member.until_drained())
        .await?;
    Ok(())
}
