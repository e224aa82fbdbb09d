//! What every handler gets, and how it fails.

use axum::Json;
use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::header::AUTHORIZATION;
use axum::http::request::Parts;
use axum::response::{IntoResponse, Response};
use sqlx::PgPool;

pub(crate) type Answer<T> = Result<Json<T>, Problem>;

pub(crate) struct Context {
    pub(crate) pool: PgPool,
    pub(crate) session: calb_cache::Session,
    /// The id of the user whose token the request has.
    pub(crate) viewer: Option<i64>,
}

impl Context {
    pub(crate) fn user(&self) -> Result<i64, Problem> {
        self.viewer.ok_or(Problem::NotLoggedIn)
    }
}

impl FromRequestParts<PgPool> for Context {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, pool: &PgPool) -> Result<Self, Problem> {
        let mut context = Self {
            pool: pool.clone(),
            session: parts.extensions.remove().expect("the layer adds it"),
            viewer: None,
        };
        let header = parts.headers.get(AUTHORIZATION);
        let token = header.and_then(|value| value.to_str().ok()?.strip_prefix("Bearer "));
        if let Some(token) = token {
            context.viewer = calb_cache::query_scalar("SELECT id FROM users WHERE token = $1")
                .bind(token)
                .fetch_optional(&context.session)
                .await?;
        }
        Ok(context)
    }
}

pub(crate) enum Problem {
    NotLoggedIn,
    Database(sqlx::Error),
}

impl From<sqlx::Error> for Problem {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(error)
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = match self {
            Self::NotLoggedIn => StatusCode::UNAUTHORIZED,
            Self::Database(sqlx::Error::RowNotFound) => StatusCode::NOT_FOUND,
            Self::Database(error) => {
                eprintln!("a request failed: {error}");
                StatusCode::INTERNAL_SERVER_ERROR
            }
        };
        status.into_response()
    }
}
