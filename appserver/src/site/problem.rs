//! Why a request gets no ordinary page, and the page that it gets instead.

use axum::http::StatusCode;
use maud::{Markup, html};
use sqlx::error::DatabaseError;

use super::attempts;
use super::markup::Text;
use super::mode::Mode;
use super::page::Page;

/// A client can make a field's name as long as it likes. The page repeats only this much of it.
const MAX_SHOWN_NAME_CHARACTERS: usize = 40;

// PostgreSQL's error codes.
const FOREIGN_KEY_VIOLATION: &str = "23503";
const NUMERIC_VALUE_OUT_OF_RANGE: &str = "22003";

/// What a request comes to.
pub(super) type Answer = Result<Page, Problem>;

#[derive(Debug)]
pub(super) enum Problem {
    /// A field is missing or malformed. `fault` is the rest of a sentence about the field.
    BadField { name: String, fault: String },
    /// There is no such thing as the request names. It holds the kind of thing, such as `item`.
    Unknown(&'static str),
    /// The page does not take the request's method. `allowed` lists those that it takes.
    WrongMethod { allowed: &'static str },
    /// The request does not prove who sent it. It holds a sentence for the user.
    NotLoggedIn(&'static str),
    /// The user's password has been guessed at too often.
    TooManyLogins,
    /// The request is well formed, but against the rules. It holds a sentence for the user.
    Refused(String),
    /// The site is at fault. It holds the cause, which is logged and not shown to the user.
    Failed(String),
}

impl Problem {
    pub(super) fn bad_field(name: &str, fault: impl Into<String>) -> Self {
        let printable_name = name
            .chars()
            .take(MAX_SHOWN_NAME_CHARACTERS)
            .flat_map(char::escape_debug)
            .collect();
        Self::BadField {
            name: printable_name,
            fault: fault.into(),
        }
    }

    pub(super) fn refused(reason: &str) -> Self {
        Self::Refused(reason.to_owned())
    }

    pub(super) fn nickname_taken() -> Self {
        Self::refused("That nickname is taken.")
    }

    pub(super) fn status(&self) -> StatusCode {
        match self {
            Self::BadField { .. } => StatusCode::BAD_REQUEST,
            Self::Unknown(_) => StatusCode::NOT_FOUND,
            Self::WrongMethod { .. } => StatusCode::METHOD_NOT_ALLOWED,
            Self::NotLoggedIn(_) => StatusCode::FORBIDDEN,
            Self::TooManyLogins => StatusCode::TOO_MANY_REQUESTS,
            Self::Refused(_) => StatusCode::CONFLICT,
            Self::Failed(_) => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    /// `way_out` follows the message.
    pub(super) fn page(&self, mode: Mode, way_out: Markup) -> Page {
        let message = self.message();
        let is_refusal = matches!(self, Self::Refused(_));
        // Our emulator tells a refusal from a fault by the paragraph's class.
        let class = if is_refusal { "refusal" } else { "fault" };
        // The Java client makes no such distinction. It looks only for the marker `ERROR`.
        let has_error_marker = mode == Mode::Classic || !is_refusal;

        let body = html! {
            p class=(class) {
                @if has_error_marker {
                    "ERROR: "
                }
                (Text(&message))
            }
            (way_out)
        };
        Page::new("That did not work", body)
    }

    fn message(&self) -> String {
        match self {
            Self::BadField { name, fault } => format!("The field “{name}” {fault}."),
            Self::Unknown(what) => format!("There is no such {what}."),
            Self::WrongMethod { allowed } => format!("This address takes {allowed} only."),
            Self::NotLoggedIn(reason) => (*reason).to_owned(),
            Self::TooManyLogins => {
                let minutes = attempts::WINDOW.as_secs() / 60;
                format!("There have been too many wrong passwords. Try again in {minutes} minutes.")
            }
            Self::Refused(reason) => reason.clone(),
            Self::Failed(_) => {
                "The site could not finish this request. Look before you send it again.".to_owned()
            }
        }
    }
}

/// The writes leave some checks to the database's constraints. If `error` comes from one of those,
/// this is the mistake in the request.
fn mistake_in_request(error: &dyn DatabaseError) -> Option<Problem> {
    match error.constraint() {
        Some("users_nickname_key") => return Some(Problem::nickname_taken()),
        Some("items_category_fkey") => return Some(Problem::Unknown("category")),
        _ => {}
    }
    match error.code().as_deref() {
        // Every other foreign key that a request sets directly refers to a user.
        Some(FOREIGN_KEY_VIOLATION) => Some(Problem::Unknown("user")),
        Some(NUMERIC_VALUE_OUT_OF_RANGE) => {
            Some(Problem::refused("That would make a number too large."))
        }
        _ => None,
    }
}

impl From<calb_cache::Error> for Problem {
    fn from(error: calb_cache::Error) -> Self {
        if let calb_cache::Error::Database(cause) = &error
            && let Some(from_server) = cause.as_database_error()
            && let Some(mistake) = mistake_in_request(from_server)
        {
            return mistake;
        }
        Self::Failed(error.to_string())
    }
}

impl From<sqlx::Error> for Problem {
    fn from(error: sqlx::Error) -> Self {
        calb_cache::Error::from(error).into()
    }
}

impl From<anyhow::Error> for Problem {
    fn from(error: anyhow::Error) -> Self {
        Self::Failed(format!("{error:#}"))
    }
}
