//! A listener that hands axum connections whose TLS handshake is done.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use axum::serve::Listener;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

/// Handshakes run side by side, so that one silent caller holds up nobody. These two bound them.
const MAX_HANDSHAKES: usize = 256;
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

type Accepted = (TlsStream<TcpStream>, SocketAddr);

pub(crate) struct TlsListener {
    listener: TcpListener,
    acceptor: TlsAcceptor,
    handshakes: JoinSet<Option<Accepted>>,
}

pub(crate) fn listen(listener: TcpListener, acceptor: TlsAcceptor) -> TlsListener {
    TlsListener {
        listener,
        acceptor,
        handshakes: JoinSet::new(),
    }
}

impl Listener for TlsListener {
    type Io = TlsStream<TcpStream>;
    type Addr = SocketAddr;

    async fn accept(&mut self) -> Accepted {
        loop {
            let has_room = self.handshakes.len() < MAX_HANDSHAKES;
            tokio::select! {
                (stream, caller) = Listener::accept(&mut self.listener), if has_room => {
                    self.handshakes.spawn(shake_hands(self.acceptor.clone(), stream, caller));
                }
                Some(ended) = self.handshakes.join_next() => {
                    if let Ok(Some(accepted)) = ended {
                        return accepted;
                    }
                }
            }
        }
    }

    fn local_addr(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }
}

async fn shake_hands(
    acceptor: TlsAcceptor,
    stream: TcpStream,
    caller: SocketAddr,
) -> Option<Accepted> {
    _ = stream.set_nodelay(true);
    match timeout(HANDSHAKE_TIMEOUT, acceptor.accept(stream))
        .await
        .ok()?
    {
        Ok(stream) => Some((stream, caller)),
        Err(error) => {
            // A peer that fails here logs the cause itself, once.
            tracing::debug!(%caller, %error, "a TLS handshake failed");
            None
        }
    }
}
