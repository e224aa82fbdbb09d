//! The error type of the wiki's handlers, and the response that it becomes.

use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};

/// Why a request gets no page.
pub(crate) struct Problem {
    pub(crate) status: StatusCode,
    pub(crate) message: &'static str,
}

/// Lets a handler use `?` on the cache's calls. The cause is for the operator, not for the visitor.
impl From<calb_cache::Error> for Problem {
    fn from(error: calb_cache::Error) -> Self {
        eprintln!("a request failed: {error}");
        Self {
            status: StatusCode::SERVICE_UNAVAILABLE,
            message: "Please try again.",
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        (self.status, self.message).into_response()
    }
}
