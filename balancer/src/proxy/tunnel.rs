//! A connection after `101 Switching Protocols`, such as a WebSocket.

use std::sync::Arc;
use std::{io, mem};

use hyper::upgrade::OnUpgrade;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncWriteExt, copy_bidirectional};

use super::activity::InProgress;
use super::upstream::Connection;
use crate::cluster::{Cluster, Destination};

/// Joins a client's connection to a server's.
///
/// The cluster counts tunnels apart from requests, because a tunnel may be idle for hours and so
/// says little about its server's load.
pub(super) struct Tunnel {
    /// Yields the client's connection once hyper has sent the 101 response.
    client: OnUpgrade,
    server: Connection,
    cluster: Arc<Cluster>,
    destination: Destination,
    /// With a request in progress, every read and write restarts the connection's quiet time.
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

    /// Copies bytes both ways, until both sides have closed or one fails.
    pub(super) async fn run(&mut self) -> io::Result<()> {
        let upgraded = (&mut self.client).await.map_err(io::Error::other)?;
        let mut client = TokioIo::new(upgraded);

        // The server's first bytes may have been read together with its 101 response.
        client
            .write_all(&mem::take(&mut self.server.unread))
            .await?;
        copy_bidirectional(&mut client, &mut self.server.stream).await?;
        Ok(())
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        self.cluster.count_tunnel(&self.destination, -1);
    }
}
