//! The task of an accepted connection. It does the TLS handshake, and chooses the protocol.

use std::net::IpAddr;
use std::rc::Rc;

use tokio::net::TcpStream;
use tokio::time::timeout;

use super::{http1, http2};
use crate::proxy::client::Client;
use crate::proxy::counters::OpenConnection;
use crate::proxy::request::Peer;
use crate::proxy::worker::Worker;

/// A connection on its way from the listener to its thread.
pub(crate) struct Accepted {
    pub(crate) stream: std::net::TcpStream,
    pub(crate) peer: IpAddr,
    pub(crate) is_tls: bool,
    pub(crate) open: OpenConnection,
}

pub(crate) async fn serve(worker: Rc<Worker>, accepted: Accepted) {
    // The connection counts as open until this function returns.
    let _open = accepted.open;
    let Ok(stream) = TcpStream::from_std(accepted.stream) else {
        return;
    };
    _ = stream.set_nodelay(true);

    let peer = Peer::new(accepted.peer, accepted.is_tls);
    let client = Rc::new(Client::new(worker, peer));
    if accepted.is_tls {
        // This is boxed so that it does not enlarge the task of every plain connection.
        Box::pin(serve_tls(client, stream)).await;
    } else {
        http1::serve(client, stream).await;
    }
}

async fn serve_tls(client: Rc<Client>, stream: TcpStream) {
    let settings = client.worker.view().settings.clone();
    let Some(acceptor) = &settings.tls else {
        return;
    };
    let limit = settings.config.timeouts.header;
    let Ok(Ok(stream)) = timeout(limit, acceptor.accept(stream)).await else {
        return;
    };
    // A long-lived connection must not keep settings in memory that a reload has replaced.
    drop(settings);

    let (_, session) = stream.get_ref();
    if session.alpn_protocol() == Some(b"h2") {
        http2::serve(client, stream).await;
    } else {
        http1::serve(client, stream).await;
    }
}
