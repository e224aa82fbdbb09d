//! Everything that a page knows about its request.

use axum::http::HeaderMap;
use axum::http::header::ACCEPT;

use super::fields::Fields;
use super::markup::{ItemLink, Path};
use super::mode::Mode;
use super::problem::Problem;
use crate::states::{Flavour, State};
use crate::store::Store;

/// One request.
pub(super) struct Visit<'a> {
    pub(super) mode: Mode,
    /// The flavour of the request's URL. The page's links stay in it.
    pub(super) flavour: Flavour,
    pub(super) store: Store,
    pub(super) fields: Fields<'a>,
    pub(super) headers: &'a HeaderMap,
    pub(super) is_post: bool,
    /// The key of the login cookie. It is `None` in classic mode, and on pages that need no login.
    pub(super) cookie_key: Option<cookie::Key>,
    /// The user who has logged in along with a write.
    pub(super) writer: Option<i32>,
}

impl Visit<'_> {
    pub(super) fn is_classic(&self) -> bool {
        self.mode == Mode::Classic
    }

    /// Whether a person's browser sent the request. Our emulator does not say what it accepts.
    pub(super) fn is_from_browser(&self) -> bool {
        let accepted = self
            .headers
            .get(ACCEPT)
            .and_then(|types| types.to_str().ok());
        accepted.is_some_and(|types| types.contains("text/html"))
    }

    /// Whether the client reached a proxy in front of us over TLS. A client that forges the header
    /// only restricts its own cookie.
    pub(super) fn is_behind_tls(&self) -> bool {
        let schemes = self.headers.get("x-forwarded-proto");
        let schemes = schemes.and_then(|schemes| schemes.to_str().ok());
        let outermost = schemes.and_then(|schemes| schemes.split(',').next());
        outermost.is_some_and(|scheme| scheme.trim().eq_ignore_ascii_case("https"))
    }

    /// The id in `field`. The Java client counts from 0, but ids start at 1, so in classic mode 0
    /// stands for the first row.
    pub(super) fn row_id(&self, field: &str) -> Result<i32, Problem> {
        let id = self.fields.integer(field)?;
        if id == 0 && self.is_classic() {
            return Ok(1);
        }
        Ok(id)
    }

    /// The path of the page for `state`.
    pub(super) fn path(&self, state: State) -> Path {
        Path {
            flavour: self.flavour,
            state,
        }
    }

    /// A link to the page for `state` about one item.
    pub(super) fn item_link<'a>(&self, state: State, item_id: i32, label: &'a str) -> ItemLink<'a> {
        ItemLink {
            path: self.path(state),
            item_id,
            label,
        }
    }
}
