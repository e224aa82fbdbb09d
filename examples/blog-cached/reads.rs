//! The handlers that only read.

use axum::Json;
use axum::extract::{Path, Query};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use sqlx::FromRow;

use crate::context::{Answer, Context};

const PAGE_SIZE: i64 = 10;

#[derive(Deserialize)]
pub(crate) struct Page {
    #[serde(default)]
    page: u16,
}

impl Page {
    fn offset(&self) -> i64 {
        i64::from(self.page) * PAGE_SIZE
    }
}

#[derive(Deserialize)]
pub(crate) struct Search {
    q: String,
}

#[derive(Clone, FromRow, Serialize)]
pub(crate) struct Summary {
    id: i64,
    slug: String,
    title: String,
    author: String,
    likes: i64,
}

#[derive(Clone, FromRow, Serialize)]
struct Post {
    id: i64,
    title: String,
    body: String,
    author: String,
    author_bio: String,
    likes: i64,
    tags: Vec<String>,
}

#[derive(Clone, FromRow, Serialize)]
pub(crate) struct Comment {
    id: i64,
    author: String,
    body: String,
}

#[derive(Clone, FromRow, Serialize)]
struct Profile {
    id: i64,
    bio: String,
    posts: i64,
    followers: i64,
}

pub(crate) async fn latest(context: Context, Query(page): Query<Page>) -> Answer<Value> {
    let posts: Vec<Summary> = calb_cache::query_as(
        "SELECT p.id, p.slug, p.title, u.name AS author,
            (SELECT count(*) FROM likes WHERE post_id = p.id) AS likes
        FROM posts p JOIN users u ON u.id = p.author_id
        ORDER BY p.published_at DESC LIMIT $1 OFFSET $2",
    )
    .bind(PAGE_SIZE)
    .bind(page.offset())
    .fetch_all(&context.session)
    .await?;
    let total: i64 = calb_cache::query_scalar("SELECT count(*) FROM posts")
        .fetch_one(&context.session)
        .await?;
    Ok(Json(json!({ "posts": posts, "total": total })))
}

pub(crate) async fn popular(context: Context) -> Answer<Vec<Summary>> {
    let posts = calb_cache::query_as(
        "SELECT p.id, p.slug, p.title, u.name AS author, count(l.user_id) AS likes
        FROM posts p JOIN users u ON u.id = p.author_id LEFT JOIN likes l ON l.post_id = p.id
        GROUP BY p.id, u.name ORDER BY likes DESC, p.id LIMIT $1",
    )
    .bind(PAGE_SIZE)
    .fetch_all(&context.session)
    .await?;
    Ok(Json(posts))
}

pub(crate) async fn search(context: Context, Query(search): Query<Search>) -> Answer<Vec<String>> {
    let slugs = calb_cache::query_scalar(
        "SELECT slug FROM posts WHERE title ILIKE '%' || $1 || '%' ORDER BY id DESC LIMIT $2",
    )
    .bind(search.q)
    .bind(PAGE_SIZE)
    .fetch_all(&context.session)
    .await?;
    Ok(Json(slugs))
}

pub(crate) async fn tags(context: Context) -> Answer<Vec<(String, i64)>> {
    let tags = calb_cache::query_as(
        "SELECT tag, count(*) FROM post_tags GROUP BY tag ORDER BY count(*) DESC, tag LIMIT 20",
    )
    .fetch_all(&context.session)
    .await?;
    Ok(Json(tags))
}

pub(crate) async fn tagged(
    context: Context,
    Path(tag): Path<String>,
    Query(page): Query<Page>,
) -> Answer<Vec<Summary>> {
    let posts = calb_cache::query_as(
        "SELECT p.id, p.slug, p.title, u.name AS author,
            (SELECT count(*) FROM likes WHERE post_id = p.id) AS likes
        FROM post_tags t JOIN posts p ON p.id = t.post_id JOIN users u ON u.id = p.author_id
        WHERE t.tag = $1 ORDER BY p.published_at DESC LIMIT $2 OFFSET $3",
    )
    .bind(tag)
    .bind(PAGE_SIZE)
    .bind(page.offset())
    .fetch_all(&context.session)
    .await?;
    Ok(Json(posts))
}

pub(crate) async fn by_author(
    context: Context,
    Path(name): Path<String>,
    Query(page): Query<Page>,
) -> Answer<Vec<Summary>> {
    let posts = calb_cache::query_as(
        "SELECT p.id, p.slug, p.title, u.name AS author, count(l.user_id) AS likes
        FROM users u JOIN posts p ON p.author_id = u.id LEFT JOIN likes l ON l.post_id = p.id
        WHERE u.name = $1 GROUP BY p.id, u.name ORDER BY p.published_at DESC LIMIT $2 OFFSET $3",
    )
    .bind(name)
    .bind(PAGE_SIZE)
    .bind(page.offset())
    .fetch_all(&context.session)
    .await?;
    Ok(Json(posts))
}

pub(crate) async fn feed(context: Context, Query(page): Query<Page>) -> Answer<Vec<Summary>> {
    let posts = calb_cache::query_as(
        "SELECT p.id, p.slug, p.title, u.name AS author,
            (SELECT count(*) FROM likes WHERE post_id = p.id) AS likes
        FROM posts p JOIN users u ON u.id = p.author_id
        WHERE p.author_id IN (SELECT author_id FROM follows WHERE follower_id = $1)
        ORDER BY p.published_at DESC LIMIT $2 OFFSET $3",
    )
    .bind(context.user()?)
    .bind(PAGE_SIZE)
    .bind(page.offset())
    .fetch_all(&context.session)
    .await?;
    Ok(Json(posts))
}

pub(crate) async fn post(context: Context, Path(slug): Path<String>) -> Answer<Value> {
    let post: Post = calb_cache::query_as(
        "SELECT p.id, p.title, p.body, u.name AS author, u.bio AS author_bio,
            (SELECT count(*) FROM likes WHERE post_id = p.id) AS likes,
            ARRAY(SELECT tag FROM post_tags WHERE post_id = p.id ORDER BY tag) AS tags
        FROM posts p JOIN users u ON u.id = p.author_id WHERE p.slug = $1",
    )
    .bind(slug)
    .fetch_one(&context.session)
    .await?;

    let mut is_liked = false;
    if let Some(viewer) = context.viewer {
        is_liked = calb_cache::query_scalar(
            "SELECT EXISTS (SELECT FROM likes WHERE post_id = $1 AND user_id = $2)",
        )
        .bind(post.id)
        .bind(viewer)
        .fetch_one(&context.session)
        .await?;
    }
    Ok(Json(json!({ "post": post, "is_liked": is_liked })))
}

pub(crate) async fn comments(context: Context, Path(slug): Path<String>) -> Answer<Vec<Comment>> {
    let post_id: i64 = calb_cache::query_scalar("SELECT id FROM posts WHERE slug = $1")
        .bind(slug)
        .fetch_one(&context.session)
        .await?;
    let comments = calb_cache::query_as(
        "SELECT c.id, u.name AS author, c.body FROM comments c JOIN users u ON u.id = c.author_id
        WHERE c.post_id = $1 ORDER BY c.id DESC LIMIT 50",
    )
    .bind(post_id)
    .fetch_all(&context.session)
    .await?;
    Ok(Json(comments))
}

pub(crate) async fn profile(context: Context, Path(name): Path<String>) -> Answer<Value> {
    let profile: Profile = calb_cache::query_as(
        "SELECT u.id, u.bio, (SELECT count(*) FROM posts WHERE author_id = u.id) AS posts,
            (SELECT count(*) FROM follows WHERE author_id = u.id) AS followers
        FROM users u WHERE u.name = $1",
    )
    .bind(name)
    .fetch_one(&context.session)
    .await?;

    let mut is_followed = false;
    if let Some(viewer) = context.viewer {
        is_followed = calb_cache::query_scalar(
            "SELECT EXISTS (SELECT FROM follows WHERE follower_id = $1 AND author_id = $2)",
        )
        .bind(viewer)
        .bind(profile.id)
        .fetch_one(&context.session)
        .await?;
    }
    Ok(Json(json!({ "user": profile, "is_followed": is_followed })))
}
