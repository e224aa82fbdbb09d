//! A connection after `101 Switching Protocols`, such as a WebSocket.

use std::sync::Arc;

use hyper::upgrade::{OnUpgrade, Upgraded};
use hyper_util::rt::TokioIo;

use super::activity::InProgress;
use crate::cluster::{Cluster, Destination};

/// It is counted apart from requests: it may idle for hours, and is no sign of load.
pub(super) struct Tunnel {
    client: OnUpgrade,
    server: TokioIo<Upgraded>,
    cluster: Arc<Cluster>,
    destination: Destination,
    _in_progress: InProgress,
}

impl Tunnel {
    pub(super) fn new(
        client: OnUpgrade,
        server: Upgraded,
        cluster: Arc<Cluster>,
        destination: Destination,
        in_progress: InProgress,
    ) -> Self {
        cluster.count_tunnel(&destination, 1);
        Self { client, server: TokioIo::new(server), cluster, destination, _in_progress: in_progress }
    }

    pub(super) async fn run(mut self) {
        if let Ok(client) = (&mut self.client).await {
            drop(tokio::io::copy_bidirectional(&mut TokioIo::new(client), &mut self.server).await);
        }
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        self.cluster.count_tunnel(&self.destination, -1);
    }
}
