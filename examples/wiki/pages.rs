//! The wiki's pages. The member layer gives each request its `Session`.

use axum::extract::Path;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::get;
use axum::{Extension, Form, Router};
use calb_cache::Session;
use maud::{DOCTYPE, Markup, html};
use serde::Deserialize;
use uuid::Uuid;

use crate::model::{HISTORY, IN_TOPIC, Page, Revision};

pub(crate) fn router() -> Router {
    Router::new()
        .route("/", get(async || Redirect::to("/pages/home")))
        .route("/topics/{topic}", get(topic))
        .route("/pages/{slug}", get(page).post(save))
        .route("/revisions/{id}", get(revision))
}

struct Problem(StatusCode, &'static str);

impl From<calb_cache::Error> for Problem {
    fn from(error: calb_cache::Error) -> Self {
        eprintln!("a request failed: {error}");
        Self(StatusCode::SERVICE_UNAVAILABLE, "Please try again.")
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.0, self.1).into_response()
    }
}

fn layout(title: &str, body: Markup) -> Markup {
    html! { (DOCTYPE) meta charset="utf-8"; title { (title) } h1 { (title) } (body) }
}

async fn topic(
    Extension(session): Extension<Session>,
    Path(topic): Path<String>,
) -> Result<Markup, Problem> {
    let pages = session.query(&IN_TOPIC, (topic.clone(),)).await?;
    Ok(layout(
        &topic,
        html! { ul { @for page in pages { li { a href={ "/pages/" (page.slug) } { (page.slug) } } } } },
    ))
}

/// A page that does not exist shows an empty form.
async fn page(
    Extension(session): Extension<Session>,
    Path(slug): Path<String>,
) -> Result<Markup, Problem> {
    let (page, history) = (
        session.get::<Page>(&slug).await?,
        session.collection(&HISTORY, &slug).await?,
    );
    let (topic, body) = page
        .as_ref()
        .map_or(("general", ""), |page| (&page.topic, &page.body));
    let content = html! {
        p { "In " a href={ "/topics/" (topic) } { (topic) } }
        form method="post" {
            p { textarea name="body" rows="12" cols="72" { (body) } }
            label { "Topic " input name="topic" value=(topic); } " " button { "Save" }
        }
        ol reversed { @for revision in history { li { a href={ "/revisions/" (revision.id) } { (revision.body.len()) " bytes" } } } }
    };
    Ok(layout(&slug, content))
}

async fn revision(
    Extension(session): Extension<Session>,
    Path(id): Path<Uuid>,
) -> Result<Markup, Problem> {
    let revision = session
        .get::<Revision>(id)
        .await?
        .ok_or(Problem(StatusCode::NOT_FOUND, "There is no such revision."))?;
    Ok(layout(&revision.page, html! { pre { (revision.body) } }))
}

#[derive(Deserialize)]
struct Edit {
    topic: String,
    body: String,
}

async fn save(
    Extension(session): Extension<Session>,
    Path(slug): Path<String>,
    Form(Edit { topic, body }): Form<Edit>,
) -> Result<Redirect, Problem> {
    let is_name = |name: &str| {
        (1..=100).contains(&name.len())
            && name
                .bytes()
                .all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
    };
    if !is_name(&slug) || !is_name(&topic) || body.contains('\0') {
        return Err(Problem(
            StatusCode::BAD_REQUEST,
            "A name is up to 100 letters, digits and hyphens, and a text has no NUL.",
        ));
    }
    let (page, mut transaction) = (Page { slug, topic, body }, session.begin().await?);
    if !transaction.update(&page).await? {
        transaction.insert(&page).await?;
    }
    let location = format!("/pages/{}", page.slug);
    transaction
        .insert(&Revision {
            id: Uuid::new_v4(),
            page: page.slug,
            body: page.body,
        })
        .await?;
    transaction.commit().await?;
    // Whichever server gets the next request shows this edit.
    Ok(Redirect::to(&location))
}
