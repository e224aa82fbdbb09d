//! One thread's connections to one server, kept for reuse.
//!
//! Each thread has its own, because a socket belongs to one thread's runtime. A request gets the
//! idle connection that was used last. If none is idle it opens a new one, or, at the limit, waits
//! until another request gives one up.
//!
//! A server may close an idle connection at any time. A connection is checked before it is handed
//! out, and the thread closes those that have been idle for `server_idle`, which is meant to come
//! before the server's own timeout. Neither can see a close that is still on its way to us;
//! `exchange/attempt.rs` deals with that race.

use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::time::Duration;

use deadpool::managed::{
    self, Manager, Metrics, Object, PoolError, QueueMode, RecycleError, RecycleResult,
};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::config::{ServerTls, Settings};
use crate::proxy::socket::{Socket, Stream};

/// A connection that becomes idle again when it is dropped.
pub(crate) type SharedSocket = Object<Connector>;

/// Why a request got no connection.
#[derive(Debug, thiserror::Error)]
pub(crate) enum NoConnection {
    /// The server refused the connection, or could not be reached in time.
    #[error("cannot connect: {0}")]
    Unreachable(io::Error),
    /// The server took the connection, but could not prove who it is.
    #[error("the TLS handshake failed: {0}")]
    Untrusted(io::Error),
    /// The shortage is ours: we have no descriptor or port left, for example.
    #[error("cannot open a connection: {0}")]
    Exhausted(io::Error),
}

/// The settings that connections are made with. A reload that changes them needs new connections.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct ConnectionSettings {
    connect_timeout: Duration,
    pub(super) max_connections: u32,
    edition: u64,
}

impl ConnectionSettings {
    pub(super) fn of(settings: &Settings) -> Self {
        let config = &settings.config;
        Self {
            connect_timeout: config.timeouts.connect,
            max_connections: config.limits.server_connections,
            edition: settings.edition,
        }
    }
}

pub(crate) struct Connections(managed::Pool<Connector>);

impl Connections {
    /// `host` is the name that the server's certificate must be for, if TLS is used.
    pub(super) fn new(address: SocketAddr, host: String, settings: &Settings) -> Self {
        let connector = Connector {
            address,
            host,
            tls: settings.server_tls.clone(),
            settings: ConnectionSettings::of(settings),
        };
        let built = managed::Pool::builder(connector)
            .max_size(settings.config.limits.server_connections as usize)
            // Taking connections in turn would keep all those that a burst left behind in use. This
            // way the surplus grows idle and is closed.
            .queue_mode(QueueMode::Lifo)
            .build();
        Self(built.expect("only timeouts can make this fail, and it has none"))
    }

    pub(super) fn settings(&self) -> ConnectionSettings {
        self.0.manager().settings
    }

    /// Waits for as long as all that are allowed are in use. Connecting has a timeout of its own.
    pub(crate) async fn get(&self) -> Result<SharedSocket, NoConnection> {
        match self.0.get().await {
            Ok(connection) => Ok(connection),
            Err(PoolError::Backend(error)) => Err(error),
            Err(other) => Err(NoConnection::Exhausted(io::Error::other(other.to_string()))),
        }
    }

    /// Closes the idle connections that were last handed out `max_idle` ago or more.
    pub(crate) fn close_idle(&self, max_idle: Duration) {
        self.0.retain(|_, usage| usage.last_used() < max_idle);
    }
}

/// Opens and checks the connections to one server.
pub(crate) struct Connector {
    address: SocketAddr,
    host: String,
    tls: Option<ServerTls>,
    settings: ConnectionSettings,
}

impl Connector {
    /// The timeout applies to connecting, and then again to the handshake.
    async fn connect(&self) -> Result<Socket, NoConnection> {
        let stream = match self.connect_tcp().await {
            Ok(stream) => stream,
            Err(error) if is_servers_fault(&error) => return Err(NoConnection::Unreachable(error)),
            Err(error) => return Err(NoConnection::Exhausted(error)),
        };
        let Some(tls) = &self.tls else {
            return Ok(Socket::new(Stream::Plain(stream)));
        };
        let shaking = Box::pin(tls.connect(&self.host, stream));
        match timeout(self.settings.connect_timeout, shaking).await {
            Ok(Ok(stream)) => Ok(Socket::new(Stream::Tls(Box::new(stream.into())))),
            Ok(Err(error)) => Err(NoConnection::Untrusted(error)),
            Err(elapsed) => Err(NoConnection::Unreachable(elapsed.into())),
        }
    }

    async fn connect_tcp(&self) -> io::Result<TcpStream> {
        let connecting = TcpStream::connect(self.address);
        let stream = timeout(self.settings.connect_timeout, connecting).await??;
        stream.set_nodelay(true)?;
        Ok(stream)
    }
}

impl Manager for Connector {
    type Type = Socket;
    type Error = NoConnection;

    async fn create(&self) -> Result<Socket, NoConnection> {
        // This is boxed so that it does not enlarge the future of every request.
        Box::pin(self.connect()).await
    }

    async fn recycle(&self, socket: &mut Socket, _: &Metrics) -> RecycleResult<NoConnection> {
        if socket.is_quiet() {
            Ok(())
        } else {
            Err(RecycleError::message("closed"))
        }
    }
}

fn is_servers_fault(error: &io::Error) -> bool {
    matches!(
        error.kind(),
        ErrorKind::ConnectionRefused
            | ErrorKind::ConnectionReset
            | ErrorKind::HostUnreachable
            | ErrorKind::NetworkUnreachable
            | ErrorKind::TimedOut
    )
}
