//! Accepts the connections of an admin listener, and serves the calls on them.

use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::sleep;
#[cfg(feature = "tls")]
pub use tokio_rustls::TlsAcceptor;

/// A build without TLS has no acceptor.
#[cfg(not(feature = "tls"))]
#[derive(Clone)]
pub enum TlsAcceptor {}

/// This leaves room for every member of a full pool, and as many other callers. Without a limit,
/// admin connections could use up the descriptors that clients need.
const MAX_CONNECTIONS: usize = 2048;
/// A caller that takes longer over a handshake or a request's head is closed, which frees its
/// place.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// When `accept` fails, descriptors have usually run out, and trying again at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// Never returns. Dropping the future closes all the connections but those that were upgraded.
///
/// `acceptor` is called for each connection, so that a reload can replace the certificate.
pub async fn serve(
    listener: &TcpListener,
    acceptor: impl Fn() -> Option<TlsAcceptor>,
    router: Router,
) {
    let mut connections = JoinSet::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(ACCEPT_PAUSE).await;
            continue;
        };

        // A task that has ended stays in the set until it is joined.
        while connections.try_join_next().is_some() {}
        if connections.len() >= MAX_CONNECTIONS {
            continue;
        }

        // A request is waiting for each answer to a peer, so small writes must not be held back.
        _ = stream.set_nodelay(true);
        connections.spawn(serve_caller(stream, acceptor(), router.clone()));
    }
}

async fn serve_caller(stream: TcpStream, acceptor: Option<TlsAcceptor>, router: Router) {
    match acceptor {
        None => serve_calls(stream, router).await,
        #[cfg(feature = "tls")]
        Some(acceptor) => match tokio::time::timeout(HEAD_TIMEOUT, acceptor.accept(stream)).await {
            Ok(Ok(stream)) => serve_calls(stream, router).await,
            // A member that fails here logs the cause itself, once.
            Ok(Err(error)) => tracing::debug!(%error, "an admin connection's TLS handshake failed"),
            Err(_) => {}
        },
    }
}

async fn serve_calls(stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static, router: Router) {
    _ = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(router))
        .with_upgrades()
        .await;
}
