//! A route that nobody has declared, and whose key a member or a balancer has found out.
//!
//! It is no transaction type, and has nothing in which to promise that a request only reads or needs
//! no session. Not having seen a write proves nothing, so what is learnt can only choose a server.

use std::ops::Not;

use http::StatusCode;
use serde::{Deserialize, Serialize};

use super::route::Route;
use crate::name::check_name;

/// A member reports at most so many routes, and a balancer keeps so many from each kind of source.
pub const MAX_LEARNT_ROUTES: usize = 256;
/// The most parameters in one key.
pub const MAX_KEY_PARAMETERS: usize = 8;

/// Whether a response is one to learn from. Most of what a scanner asks for ends in an error or a
/// redirect.
pub fn is_page(status: StatusCode) -> bool {
    status.is_success() || status == StatusCode::NOT_MODIFIED
}

/// Requests of this route do best on one server if they agree in its key.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub struct LearntRoute {
    /// In the syntax of a transaction type's routes.
    pub route: String,
    /// The names of parameters in the path or the query, sorted. With none, the path is the key.
    pub key: Vec<String>,
    /// From a member: the key is one parameter, and holds the key of an entity of this class.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub class: Option<String>,
    /// From a member: a request with an `Authorization` header goes by that.
    #[serde(skip_serializing_if = "Not::not")]
    pub by_credential: bool,
    /// From a balancer: the key is one parameter, and has the values of this other route's key.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shares: Option<String>,
    /// From a balancer: a new key goes to the server of the page that its visitor comes from, if
    /// that page is of one of these routes.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub follows: Vec<String>,
}

impl LearntRoute {
    /// Whether it has the key of this other `route`.
    pub fn shares_key_of(&self, route: &str) -> bool {
        self.shares.as_deref() == Some(route)
    }

    /// Checks what a member has reported.
    pub(crate) fn check(&self) -> Result<(), String> {
        if self.key.len() > MAX_KEY_PARAMETERS {
            return Err(format!(
                "a learnt key may have at most {MAX_KEY_PARAMETERS} parameters"
            ));
        }
        if self.shares.is_some() || !self.follows.is_empty() {
            return Err("only a balancer learns links between routes".to_owned());
        }
        Route::parse(&self.route)?;
        let mut names = self.key.iter().chain(&self.class).chain([&self.route]);
        names.try_for_each(|name| check_name("each name in a learnt route", name))
    }
}
