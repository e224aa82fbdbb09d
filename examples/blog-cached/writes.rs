//! The handlers that write. Each needs a user who is logged in.

use axum::Json;
use axum::extract::Path;
use serde::Deserialize;

use crate::context::{Answer, Context};

#[derive(Deserialize)]
pub(crate) struct Draft {
    slug: String,
    title: String,
    body: String,
    tags: Vec<String>,
}

pub(crate) async fn publish(context: Context, Json(draft): Json<Draft>) -> Answer<i64> {
    let author = context.user()?;
    let mut transaction = context.pool.begin().await?;
    let id = sqlx::query_scalar(
        "INSERT INTO posts (author_id, slug, title, body) VALUES ($1, $2, $3, $4) RETURNING id",
    )
    .bind(author)
    .bind(draft.slug)
    .bind(draft.title)
    .bind(draft.body)
    .fetch_one(&mut *transaction)
    .await?;
    sqlx::query("INSERT INTO post_tags SELECT DISTINCT $1, unnest($2)")
        .bind(id)
        .bind(draft.tags)
        .execute(&mut *transaction)
        .await?;
    transaction.commit().await?;
    Ok(Json(id))
}

pub(crate) async fn edit(context: Context, Path(slug): Path<String>, body: String) -> Answer<i64> {
    let id = sqlx::query_scalar(
        "UPDATE posts SET body = $1 WHERE slug = $2 AND author_id = $3 RETURNING id",
    )
    .bind(body)
    .bind(slug)
    .bind(context.user()?)
    .fetch_one(&context.pool)
    .await?;
    Ok(Json(id))
}

pub(crate) async fn comment(
    context: Context,
    Path(slug): Path<String>,
    body: String,
) -> Answer<i64> {
    let id = sqlx::query_scalar(
        "INSERT INTO comments (post_id, author_id, body)
        SELECT id, $1, $2 FROM posts WHERE slug = $3 RETURNING id",
    )
    .bind(context.user()?)
    .bind(body)
    .bind(slug)
    .fetch_one(&context.pool)
    .await?;
    Ok(Json(id))
}

pub(crate) async fn like(context: Context, Path(slug): Path<String>) -> Answer<u64> {
    let sql = "INSERT INTO likes SELECT id, $1 FROM posts WHERE slug = $2 ON CONFLICT DO NOTHING";
    change(&context, sql, slug).await
}

pub(crate) async fn unlike(context: Context, Path(slug): Path<String>) -> Answer<u64> {
    let sql = "DELETE FROM likes USING posts WHERE user_id = $1 AND post_id = id AND slug = $2";
    change(&context, sql, slug).await
}

pub(crate) async fn follow(context: Context, Path(name): Path<String>) -> Answer<u64> {
    let sql = "INSERT INTO follows SELECT $1, id FROM users WHERE name = $2 ON CONFLICT DO NOTHING";
    change(&context, sql, name).await
}

pub(crate) async fn set_bio(context: Context, bio: String) -> Answer<u64> {
    change(&context, "UPDATE users SET bio = $2 WHERE id = $1", bio).await
}

/// Runs `sql` with the user's id and `text`, and answers with the number of rows that it changed.
async fn change(context: &Context, sql: &'static str, text: String) -> Answer<u64> {
    let statement = sqlx::query(sql).bind(context.user()?).bind(text);
    let outcome = statement.execute(&context.pool).await?;
    Ok(Json(outcome.rows_affected()))
}
