//! The wiki's handlers, which read and write through the cache.
//!
//! The member's layer gives each request a [`Session`], and a handler takes it as an `Extension`.
//! A session looks in this server's cache first, and asks the database for what is missing. Within
//! one request, the same question gets the same answer.

use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::Redirect;
use axum::routing::get;
use axum::{Extension, Form, Router};
use calb_cache::Session;
use maud::{DOCTYPE, Markup, html};
use serde::Deserialize;
use uuid::Uuid;

use crate::model::{HISTORY, IN_TOPIC, Page, Revision};
use crate::problem::Problem;

const DEFAULT_TOPIC: &str = "general";
const MAX_NAME_LENGTH: usize = 100;

pub(crate) fn router() -> Router {
    Router::new()
        .route("/", get(async || Redirect::to("/pages/home")))
        .route("/revisions/{id}", get(show_revision))
        .route("/topics/{topic}", get(show_topic))
        .route("/pages/{slug}", get(show_page).post(save_page))
}

/// Reads one entity by its id.
async fn show_revision(
    Extension(session): Extension<Session>,
    Path(id): Path<Uuid>,
) -> Result<Markup, Problem> {
    // `None` means that there is no such row. The cache remembers that answer too.
    let Some(revision) = session.get::<Revision>(id).await? else {
        return Err(Problem {
            status: StatusCode::NOT_FOUND,
            message: "There is no such revision.",
        });
    };

    let content = html! {
        pre { (revision.body) }
    };
    Ok(layout(&revision.page, content))
}

/// Runs a query. If its result is not cached, one statement fetches the list and its pages.
async fn show_topic(
    Extension(session): Extension<Session>,
    Path(topic): Path<String>,
) -> Result<Markup, Problem> {
    let parameters = (topic.clone(),);
    let pages = session.query(&IN_TOPIC, parameters).await?;

    let content = html! {
        ul {
            @for page in pages {
                li {
                    a href={ "/pages/" (page.slug) } { (page.slug) }
                }
            }
        }
    };
    Ok(layout(&topic, content))
}

/// Reads an entity and a collection.
async fn show_page(
    Extension(session): Extension<Session>,
    Path(slug): Path<String>,
) -> Result<Markup, Problem> {
    let page = session.get::<Page>(&slug).await?;
    let history = session.collection(&HISTORY, &slug).await?;

    // A page that does not exist shows an empty form, and saving that creates the page.
    let topic = page.as_ref().map_or(DEFAULT_TOPIC, |page| &page.topic);
    let body = page.as_ref().map_or("", |page| &page.body);
    let content = html! {
        p {
            "In "
            a href={ "/topics/" (topic) } { (topic) }
        }
        form method="post" {
            p {
                textarea name="body" rows="12" cols="72" { (body) }
            }
            label {
                "Topic "
                input name="topic" value=(topic);
            }
            " "
            button { "Save" }
        }
        ol reversed {
            @for revision in history {
                li {
                    a href={ "/revisions/" (revision.id) } { (revision.body.len()) " bytes" }
                }
            }
        }
    };
    Ok(layout(&slug, content))
}

/// The fields of the form on a page.
#[derive(Deserialize)]
struct Edit {
    topic: String,
    body: String,
}

/// Writes two entities in one transaction. No code here invalidates anything: the cache learns from
/// its triggers what has changed.
async fn save_page(
    Extension(session): Extension<Session>,
    Path(slug): Path<String>,
    Form(Edit { topic, body }): Form<Edit>,
) -> Result<Redirect, Problem> {
    let page = Page { slug, topic, body };
    validate(&page)?;
    let location = format!("/pages/{}", page.slug);

    // A transaction goes straight to the database. If `?` returns early, it is rolled back.
    let mut transaction = session.begin().await?;
    let existed = transaction.update(&page).await?;
    if !existed {
        // If two people create a page at the same moment, one of them fails on the primary key
        // here, and is asked to try again.
        transaction.insert(&page).await?;
    }
    let revision = Revision {
        id: Uuid::new_v4(),
        page: page.slug,
        body: page.body,
    };
    transaction.insert(&revision).await?;
    transaction.commit().await?;

    // The browser's next request may reach another server, and still shows this edit. The member's
    // layer sets a cookie, which makes that server wait until its cache has caught up.
    Ok(Redirect::to(&location))
}

fn validate(page: &Page) -> Result<(), Problem> {
    // PostgreSQL cannot store NUL in a text column.
    let is_storable = !page.body.contains('\0');
    if is_name(&page.slug) && is_name(&page.topic) && is_storable {
        return Ok(());
    }
    Err(Problem {
        status: StatusCode::BAD_REQUEST,
        message: "A name is up to 100 letters, digits and hyphens, and a text has no NUL.",
    })
}

/// Whether `text` can be a slug or a topic. Those go into URLs without being encoded.
fn is_name(text: &str) -> bool {
    let has_valid_length = (1..=MAX_NAME_LENGTH).contains(&text.len());
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || byte == b'-';
    has_valid_length && text.bytes().all(is_allowed)
}

fn layout(title: &str, content: Markup) -> Markup {
    html! {
        (DOCTYPE)
        meta charset="utf-8";
        title { (title) }
        h1 { (title) }
        (content)
    }
}
