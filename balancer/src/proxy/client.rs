//! The state that the requests of one client connection share.

use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;

use super::activity::Activity;
use super::request::{Peer, RawHead};
use super::tunnel::Tunnel;
use super::worker::Worker;

pub(super) struct Client {
    pub(super) worker: Rc<Worker>,
    pub(super) peer: Peer,
    pub(super) activity: Arc<Activity>,
    pub(super) raw_head: RawHead,
    /// A request whose server agreed to an upgrade leaves the tunnel here. The connection's task
    /// runs it once hyper has sent the response.
    pub(super) tunnel: Cell<Option<Box<Tunnel>>>,
    /// Whether the last request may have left a part of its body on the connection.
    pub(super) is_body_unread: Cell<bool>,
    /// The slot of the server that took the connection's first request. Some policies keep a
    /// connection's requests on that server.
    pub(super) handler: Cell<Option<usize>>,
}

impl Client {
    pub(super) fn new(worker: Rc<Worker>, peer: Peer) -> Self {
        let activity = worker.track_connection();
        Self {
            worker,
            peer,
            activity,
            raw_head: RawHead::default(),
            tunnel: Cell::new(None),
            is_body_unread: Cell::new(false),
            handler: Cell::new(None),
        }
    }

    /// The size at which hyper may give up on a head. It is above the configured limits, so that
    /// a head which breaks one of them only just is refused by our check, with the reason.
    pub(super) fn max_head_bytes(&self) -> usize {
        /// Room for what neither limit counts, such as the method and the version.
        const MARGIN: usize = 1024;

        let view = self.worker.view();
        let limits = &view.settings.config.limits;
        (limits.target_size.0 + limits.header_size.0) as usize + MARGIN
    }
}
