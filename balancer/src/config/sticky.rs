//! The file's table `[sticky]`: keeping a session on its server.

use std::str::FromStr;

use http::HeaderName;
use serde::Deserialize;

use super::values::{Parsed, number};

#[derive(Clone, Deserialize)]
#[serde(try_from = "StickyTable")]
pub(crate) struct Sticky {
    pub(crate) kind: StickyKind,
    /// Read it with `Config::sticky_cookie`, which knows the defaults.
    pub(super) cookie: Option<String>,
    pub(crate) max_sessions: usize,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum StickyKind {
    /// We remember which server set each value of the application's cookie.
    #[default]
    Learn,
    /// The application's cookie ends in a dot and the server's route.
    Route,
    /// We set a cookie of our own, which names the server.
    Insert,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct StickyTable {
    #[serde(default)]
    kind: StickyKind,
    cookie: Option<Parsed<CookieName>>,
    #[serde(
        default = "default_max_sessions",
        deserialize_with = "number::<_, 1, 10_000_000>"
    )]
    max_sessions: u32,
}

fn default_max_sessions() -> u32 {
    200_000
}

impl TryFrom<StickyTable> for Sticky {
    type Error = &'static str;

    fn try_from(table: StickyTable) -> Result<Self, Self::Error> {
        if table.kind == StickyKind::Learn && table.cookie.is_none() {
            return Err(
                "cookie must name the application's session cookie, such as \"JSESSIONID\"",
            );
        }
        Ok(Self {
            kind: table.kind,
            cookie: table.cookie.map(|Parsed(CookieName(name))| name),
            max_sessions: table.max_sessions as usize,
        })
    }
}

struct CookieName(String);

impl FromStr for CookieName {
    type Err = String;

    /// The same characters are allowed as in the name of a header.
    fn from_str(text: &str) -> Result<Self, String> {
        match HeaderName::from_str(text) {
            Ok(_) => Ok(Self(text.to_owned())),
            Err(_) => Err(format!("{text:?} is not the name of a cookie")),
        }
    }
}
