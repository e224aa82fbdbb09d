//! What a request reads without a lock.

use std::sync::Arc;

use calb_wire::LearntRoute;
use http::Method;

use super::declarations::Declarations;
use super::sessions::Session;
use crate::config::Settings;
use crate::policy::learn::{RouteTable, Visit};
use crate::policy::{Reads, Request};

/// The parts of the pool's state that every request needs and that seldom change.
///
/// A view is never edited. A change publishes a new one, and a request in progress keeps the old.
/// So a request never sees half of a reload.
#[derive(Clone)]
pub(crate) struct View {
    pub(crate) settings: Arc<Settings>,
    pub(crate) declarations: Arc<Declarations>,
    /// What the members have learnt of the other routes. It outranks the next.
    pub(super) learnt_by_members: Arc<RouteTable>,
    pub(super) learnt_from_urls: Arc<RouteTable>,
    /// What the running policy needs to know of a request.
    pub(crate) reads: Reads,
}

impl View {
    /// A request as the running policy sees it, as far as the declared types say.
    pub(crate) fn describe<'a>(&self, method: &Method, target: &'a str) -> Request<'a> {
        match self.reads {
            // Such a policy has no use for the transaction type, so we save recognising it.
            Reads::Url | Reads::UrlAndSize => Request::unclassified(target),
            _ => Request::classified(&self.declarations.merged, method, target),
        }
    }

    /// Whether the running policy wants a key for `request` that no type has given it. One that
    /// `is_sticky` gets none, or all the sessions that begin at one page would stay on one server.
    pub(crate) fn needs_learnt_key(&self, request: &Request<'_>, is_sticky: bool) -> bool {
        let has_tag_header = self.settings.config.tag_header.is_some();
        self.reads == Reads::TypesAndHints
            && !is_sticky
            && request.awaits_learnt_key(has_tag_header)
    }

    /// Gives such a request its key, and returns whether the members have learnt its route.
    pub(crate) fn add_learnt_key(&self, visit: Visit<'_>, request: &mut Request<'_>) -> bool {
        let is_known = self.learnt_by_members.add_key_if_known(visit, request);
        if !is_known {
            self.learnt_from_urls.add_key(visit, request);
        }
        is_known
    }

    pub(super) fn learnt_route_of(&self, target: &str) -> Option<&LearntRoute> {
        let by_members = self.learnt_by_members.route_of(target);
        by_members.or_else(|| self.learnt_from_urls.route_of(target))
    }

    /// The members' routes, and those found from URLs that none of them outranks.
    pub(super) fn learnt_routes(&self) -> Vec<LearntRoute> {
        let by_members = &self.learnt_by_members;
        let counts = |learnt: &&LearntRoute| by_members.route_of(&learnt.route).is_none();
        let from_urls = self.learnt_from_urls.routes().filter(counts);
        by_members.routes().chain(from_urls).cloned().collect()
    }

    /// Whether sessions are kept, and this request must go where its session is.
    pub(crate) fn is_sticky(&self, method: &Method, target: &str) -> bool {
        if self.settings.config.sticky.is_none() {
            return false;
        }
        let recognised = self.declarations.merged.recognise(method, target);
        !recognised.is_some_and(|recognised| recognised.is_session_free(method))
    }

    /// The session that a request names in its `cookie_headers` or in its `target`, if any.
    pub(crate) fn session_in<'a>(
        &self,
        cookie_headers: impl Iterator<Item = &'a [u8]>,
        target: &'a str,
    ) -> Option<Session> {
        let kind = self.settings.config.sticky.as_ref()?.kind;
        Session::find(
            kind,
            self.settings.sticky_cookie.as_ref()?,
            cookie_headers,
            target,
        )
    }

    /// The name of a request's transaction type, if it has one.
    pub(crate) fn type_name<'a>(&'a self, method: &Method, target: &'a str) -> Option<&'a str> {
        let recognised = self.declarations.merged.recognise(method, target)?;
        Some(&recognised.declaration.name)
    }
}
