//! Everything that a page knows about its request.

use axum::http::HeaderMap;
use calb_cache::Session;

use super::fields::Fields;
use super::markup::{ItemLink, Path};
use super::mode::Mode;
use super::problem::Problem;
use crate::states::{Flavour, State};

/// One request.
pub(super) struct Visit<'a> {
    pub(super) mode: Mode,
    /// The flavour of the request's URL. The page's links stay in it.
    pub(super) flavour: Flavour,
    pub(super) session: Session,
    pub(super) fields: Fields<'a>,
    pub(super) headers: &'a HeaderMap,
    /// The key of the login cookie. It is `None` in classic mode, and on pages that need no login.
    pub(super) cookie_key: Option<cookie::Key>,
}

impl Visit<'_> {
    pub(super) fn is_classic(&self) -> bool {
        self.mode.is_classic()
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
