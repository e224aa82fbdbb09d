//! What all attempts at one request share.

use http::request::Parts;

use crate::cluster::{Cluster, View};
use crate::config::Config;
use crate::policy;
use crate::proxy::client::Client;
use crate::proxy::request::RequestHead;

/// A request that has passed the checks and is ready for a server. Its body is kept apart, because
/// an attempt takes the body and may not be able to give it back.
pub(super) struct PreparedRequest<'a> {
    pub(super) client: &'a Client,
    /// The view from when the request arrived, so that a reload changes nothing halfway.
    pub(super) view: &'a View,
    pub(super) client_head: &'a Parts,
    pub(super) server_head: RequestHead,
    /// The request as the routing policy sees it.
    pub(super) routing: policy::Request<'a>,
}

impl PreparedRequest<'_> {
    pub(super) fn config(&self) -> &Config {
        &self.view.settings.config
    }

    pub(super) fn cluster(&self) -> &Cluster {
        &self.client.worker.cluster
    }

    /// Whether running the request twice does no harm. Its declared type says so, or else its
    /// method. This has to match the URL against the types, so it is asked only when it matters.
    pub(super) fn is_repeatable(&self) -> bool {
        let declarations = &self.view.declarations;
        declarations.may_repeat(&self.client_head.method, self.routing.target)
    }
}
