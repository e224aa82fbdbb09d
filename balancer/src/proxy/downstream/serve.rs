//! The task of an accepted connection. It does the TLS handshake, and chooses the protocol.

use std::fmt::Display;
use std::io;
use std::net::IpAddr;
use std::rc::Rc;
use std::time::Instant;

use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::server::TlsStream;

use super::{http1, http2, proxy_protocol};
use crate::proxy::client::Client;
use crate::proxy::counters::OpenConnection;
use crate::proxy::peer::Peer;
use crate::proxy::socket::{Socket, Stream};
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
    let Ok(mut stream) = TcpStream::from_std(accepted.stream) else {
        return;
    };
    _ = stream.set_nodelay(true);

    let mut address = accepted.peer;
    if worker.servers.view().settings.config.has_front_ends() {
        match Box::pin(client_behind(&worker, address, &mut stream)).await {
            Ok(client) => address = client,
            // A front end may check our health by only connecting.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return,
            Err(error) => return log_failure(&worker, "proxy-protocol", address, &error),
        }
    }

    let peer = Peer::new(address, accepted.is_tls);
    let client = Client::new(worker, peer);
    if accepted.is_tls {
        // This is boxed so that it does not enlarge the task of every plain connection.
        Box::pin(serve_tls(client, stream)).await;
    } else {
        http1::serve(client, Socket::new(Stream::Plain(stream))).await;
    }
}

/// The address of the client, which is `peer` unless that is a front end with the PROXY protocol.
async fn client_behind(
    worker: &Worker,
    peer: IpAddr,
    stream: &mut TcpStream,
) -> io::Result<IpAddr> {
    let settings = worker.servers.view().settings.clone();
    let limit = settings.config.timeouts.header;
    if !settings.config.expects_proxy_header_from(peer) {
        timeout(limit, proxy_protocol::refuse_header(stream)).await??;
        return Ok(peer);
    }
    let named = timeout(limit, proxy_protocol::read_header(stream)).await??;
    Ok(named.unwrap_or(peer))
}

async fn serve_tls(client: Client, stream: TcpStream) {
    let worker = client.worker.clone();
    let address = client.peer.address;
    let stream = match shake_hands(&worker, stream).await {
        Ok(stream) => stream,
        Err(error) => return log_failure(&worker, "tls", address, &error),
    };

    let (_, session) = stream.get_ref();
    if session.alpn_protocol() != Some(b"h2") {
        let socket = Socket::new(Stream::Tls(Box::new(stream.into())));
        http1::serve(client, socket).await;
    } else if let Err(error) = http2::serve(client, stream).await
        && !error.is_io()
    {
        log_failure(&worker, "http2", address, &error);
    }
}

async fn shake_hands(worker: &Worker, stream: TcpStream) -> io::Result<TlsStream<TcpStream>> {
    let settings = worker.servers.view().settings.clone();
    let acceptor = settings.tls.as_ref().ok_or(io::ErrorKind::Unsupported)?;
    timeout(settings.config.timeouts.header, acceptor.accept(stream)).await?
}

/// Logs a connection that failed in a layer below HTTP's messages, where there is no way to answer.
fn log_failure(worker: &Worker, cause: &'static str, client: IpAddr, error: &dyn Display) {
    if let Some(left_out) = worker.throttle.admit(cause, Instant::now()) {
        let detail = error.to_string();
        tracing::info!(cause, detail, %client, left_out, "a client's connection failed");
    }
}
