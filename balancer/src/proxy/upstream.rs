//! Connections to the servers, pooled per thread and server.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use deadpool::managed::{Manager, Metrics, Object, Pool, PoolError, QueueMode, RecycleError, RecycleResult};
use http::HeaderValue;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use tokio::net::TcpStream;
use tokio::task::AbortHandle;
use tokio::time::timeout;

use super::client::MAX_BUFFER;
use super::request_body::{RequestBody, Upload};
use super::worker::Worker;
use crate::cluster::{Destination, Outcome};
use crate::config::Config;
use crate::policy::Request;

pub(super) struct Connection {
    pub(super) sender: SendRequest<RequestBody>,
    task: AbortHandle,
}

impl Drop for Connection {
    /// The task would otherwise wait for ever on a server that has stopped reading.
    fn drop(&mut self) {
        self.task.abort();
    }
}

#[derive(PartialEq)]
pub(super) struct Connector {
    incarnation: u64,
    address: SocketAddr,
    timeout: Duration,
    max_connections: u32,
}

impl Manager for Connector {
    type Type = Connection;
    type Error = io::Error;

    async fn create(&self) -> io::Result<Connection> {
        // Boxed, so that every request's future does not carry the room for it.
        let connect = Box::pin(async {
            let stream = timeout(self.timeout, TcpStream::connect(self.address)).await??;
            stream.set_nodelay(true)?;
            let mut builder = http1::Builder::new();
            let handshake = builder.writev(false).max_buf_size(MAX_BUFFER).handshake(TokioIo::new(stream));
            let (sender, connection) = handshake.await.map_err(io::Error::other)?;
            Ok(Connection {
                sender,
                task: tokio::task::spawn_local(connection.with_upgrades()).abort_handle(),
            })
        });
        connect.await
    }

    async fn recycle(&self, connection: &mut Connection, _: &Metrics) -> RecycleResult<io::Error> {
        connection.sender.ready().await.map_err(|_| RecycleError::message("closed"))
    }
}

pub(super) struct ServerPool {
    pool: Pool<Connector>,
    /// The request header's value that asks this server for hints.
    pub(super) instance: HeaderValue,
}

impl ServerPool {
    pub(super) fn close_all_idle(&self) {
        self.pool.retain(|_, _| false);
    }
}

/// By the server's slot.
#[derive(Default)]
pub(super) struct Pools(RefCell<Vec<Option<Rc<ServerPool>>>>);

impl Pools {
    fn of(&self, destination: &Destination, config: &Config) -> Option<Rc<ServerPool>> {
        let (timeout, max_connections) = (config.timeouts.connect, config.limits.server_connections);
        let wanted = Connector {
            incarnation: destination.incarnation,
            address: destination.address,
            timeout,
            max_connections,
        };
        let mut pools = self.0.borrow_mut();
        if pools.len() <= destination.slot {
            pools.resize(destination.slot + 1, None);
        }
        let slot = &mut pools[destination.slot];
        if slot.as_ref().is_none_or(|known| *known.pool.manager() != wanted) {
            // Last in, first out, so that the connections a burst left behind grow idle.
            let pool = Pool::builder(wanted)
                .max_size(max_connections as usize)
                .queue_mode(QueueMode::Lifo)
                .build()
                .ok()?;
            *slot = Some(Rc::new(ServerPool { pool, instance: destination.instance.into() }));
        }
        slot.clone()
    }

    pub(super) fn close_idle(&self, max_idle: Duration) {
        for server in self.0.borrow().iter().flatten() {
            server
                .pool
                .retain(|connection, used| used.last_used() < max_idle && !connection.sender.is_closed());
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum NoConnection {
    Unreachable,
    /// All that the limit allows are in use, or we have no descriptor or port left.
    Exhausted,
}

/// A request at one server. However it ends, the cluster hears of it once, and a connection that
/// may hold a part of it is closed.
pub(super) struct Call {
    worker: Rc<Worker>,
    pub(super) destination: Destination,
    connection: Option<Object<Connector>>,
    pub(super) upload: Option<Arc<Upload>>,
    is_finished: bool,
}

impl Call {
    pub(super) fn new(worker: Rc<Worker>, destination: Destination, upload: Option<Arc<Upload>>) -> Self {
        Self { worker, destination, connection: None, upload, is_finished: false }
    }

    /// Returns the pool too, and whether the connection has been used before.
    pub(super) async fn connect(
        &mut self,
        config: &Config,
    ) -> Result<(&mut Connection, Rc<ServerPool>, bool), NoConnection> {
        self.discard_connection();
        let server = self.worker.pools.of(&self.destination, config).ok_or(NoConnection::Exhausted)?;
        let connection =
            match timeout(config.timeouts.queue + config.timeouts.connect, server.pool.get()).await {
                Ok(Ok(connection)) => connection,
                Ok(Err(PoolError::Backend(error))) if is_servers_fault(&error) => {
                    return Err(NoConnection::Unreachable);
                }
                _ => return Err(NoConnection::Exhausted),
            };
        let is_reused = Object::metrics(&connection).recycle_count > 0;
        Ok((self.connection.insert(connection), server, is_reused))
    }

    pub(super) fn finish(mut self, outcome: Outcome, hints: Option<(&Request<'_>, &[u8])>) {
        let is_sent = self.upload.as_ref().is_none_or(|upload| upload.is_complete.load(Relaxed));
        if is_sent && matches!(outcome, Outcome::Answered | Outcome::ServerError) {
            self.connection = None;
        }
        self.is_finished = true;
        self.worker.cluster.finish(&self.destination, outcome, hints);
    }

    fn discard_connection(&mut self) {
        drop(self.connection.take().map(Object::take));
    }
}

impl Drop for Call {
    fn drop(&mut self) {
        self.discard_connection();
        if !self.is_finished {
            self.worker.cluster.finish(&self.destination, Outcome::Unknown, None);
        }
    }
}

fn is_servers_fault(error: &io::Error) -> bool {
    use ErrorKind::{ConnectionRefused, ConnectionReset, HostUnreachable, NetworkUnreachable, TimedOut};
    matches!(
        error.kind(),
        ConnectionRefused | ConnectionReset | HostUnreachable | NetworkUnreachable | TimedOut
    )
}
