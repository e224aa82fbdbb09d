//! A connection after `101 Switching Protocols`, such as a WebSocket.

use std::sync::Arc;

use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::io::AsyncWriteExt;

use super::activity::InProgress;
use super::upstream::Connection;
use crate::cluster::{Cluster, Destination};

/// It is counted apart from requests: it may idle for hours, and is no sign of load.
pub(super) struct Tunnel {
    client: OnUpgrade,
    server: Connection,
    cluster: Arc<Cluster>,
    destination: Destination,
    _in_progress: InProgress,
}

impl Tunnel {
    pub(super) fn new(
        client: OnUpgrade,
        server: Connection,
        cluster: Arc<Cluster>,
        destination: Destination,
        in_progress: InProgress,
    ) -> Self {
        cluster.count_tunnel(&destination, 1);
        Self {
            client,
            server,
            cluster,
            destination,
            _in_progress: in_progress,
        }
    }

    pub(super) async fn run(&mut self) -> std::io::Result<()> {
        let mut client = TokioIo::new((&mut self.client).await.map_err(std::io::Error::other)?);
        client
            .write_all(&std::mem::take(&mut self.server.unread))
            .await?;
        tokio::io::copy_bidirectional(&mut client, &mut self.server.stream)
            .await
            .map(drop)
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        self.cluster.count_tunnel(&self.destination, -1);
    }
}
