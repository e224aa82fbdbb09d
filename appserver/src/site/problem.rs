//! Why a request gets no ordinary page.

use axum::http::StatusCode;
use maud::html;

use super::layout::{Page, Text};

#[derive(Debug)]
pub(super) enum Problem {
    /// A field's name and what is wrong with it.
    Field(String, String),
    Unknown(&'static str),
    /// With the methods that are allowed.
    Method(&'static str),
    NotLoggedIn(&'static str),
    /// It is well formed, but against the auction's rules.
    Refused(String),
    Failed(String),
}

impl Problem {
    pub(super) fn field(name: &str, fault: impl Into<String>) -> Self {
        Self::Field(
            name.chars().take(40).flat_map(char::escape_debug).collect(),
            fault.into(),
        )
    }

    pub(super) fn status(&self) -> StatusCode {
        match self {
            Self::Field(..) => StatusCode::BAD_REQUEST,
            Self::Unknown(_) => StatusCode::NOT_FOUND,
            Self::Method(_) => StatusCode::METHOD_NOT_ALLOWED,
            Self::NotLoggedIn(_) => StatusCode::FORBIDDEN,
            Self::Refused(_) => StatusCode::CONFLICT,
            Self::Failed(_) => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    /// The emulator tells a refusal from a fault by the paragraph's class.
    pub(super) fn page(&self, is_classic: bool) -> Page {
        let message = match self {
            Self::Field(name, fault) => format!("The field “{name}” {fault}."),
            Self::Unknown(what) => format!("There is no such {what}."),
            Self::Method(allowed) => format!("This address takes {allowed} only."),
            Self::NotLoggedIn(reason) => (*reason).to_owned(),
            Self::Refused(reason) => reason.clone(),
            Self::Failed(_) => {
                "The site could not finish this request. Look before you send it again.".to_owned()
            }
        };
        let is_refusal = matches!(self, Self::Refused(_));
        let body = html! {
            p class=(if is_refusal { "refusal" } else { "fault" }) { @if is_classic || !is_refusal { "ERROR: " } (Text(&message)) }
        };
        Page::new("That did not work", body)
    }
}

impl From<calb_cache::Error> for Problem {
    fn from(error: calb_cache::Error) -> Self {
        let refusal = match &error {
            calb_cache::Error::Database(error) => error.as_database_error(),
            _ => None,
        };
        match refusal.map(|refusal| {
            (
                refusal.code().unwrap_or_default(),
                refusal.constraint().unwrap_or_default(),
            )
        }) {
            Some((_, "users_nickname_key")) => Self::Refused("That nickname is taken.".into()),
            Some((_, "items_category_fkey")) => Self::Unknown("category"),
            Some((code, _)) if code == "23503" => Self::Unknown("user"),
            Some((code, _)) if code == "22003" => {
                Self::Refused("That would make a number too large.".into())
            }
            _ => Self::Failed(error.to_string()),
        }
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
