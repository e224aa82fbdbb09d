//! One thread's connections to the servers, kept for reuse.
//!
//! Each thread has a pool for each server, because a socket belongs to one thread's runtime. A
//! request gets the idle connection that was used last. If none is idle it opens a new one, or, if
//! the pool is at its limit, waits until another request gives one up.
//!
//! A server may close an idle connection at any time. A connection is checked before it is handed
//! out, and the sweep closes those that have been idle for `server_idle`, which is meant to come
//! before the server's own timeout. Neither can see a close that is still on its way to us;
//! `exchange/attempt.rs` deals with that race.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use deadpool::managed::{
    Manager, Metrics, Object, Pool, PoolError, QueueMode, RecycleError, RecycleResult,
};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::connection::{Connection, ServerName};
use crate::cluster::Destination;
use crate::config::Config;
use crate::proxy::timeout::within;

/// A connection that goes back to its pool when it is dropped.
pub(super) type Pooled = Object<Connector>;

/// Why a request got no connection.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum NoConnection {
    /// The server refused the connection, or could not be reached in time.
    Unreachable,
    /// The shortage is ours: all the connections that the limit allows are in use, or we have no
    /// descriptor or port left.
    Exhausted,
}

#[derive(Default)]
pub(crate) struct Pools {
    by_slot: RefCell<Vec<Option<Pool<Connector>>>>,
}

impl Pools {
    pub(crate) async fn connect(
        &self,
        destination: &Destination,
        config: &Config,
    ) -> Result<Pooled, NoConnection> {
        let Some(pool) = self.pool_for(destination, config) else {
            return Err(NoConnection::Exhausted);
        };
        let limit = config.timeouts.queue + config.timeouts.connect;
        match within(limit, pin!(pool.get())).await {
            Some(Ok(connection)) => Ok(connection),
            Some(Err(PoolError::Backend(error))) if is_servers_fault(&error) => {
                Err(NoConnection::Unreachable)
            }
            _ => Err(NoConnection::Exhausted),
        }
    }

    /// The server's pool. It is made on first use, and replaced when its [`PoolKey`] has changed.
    fn pool_for(&self, destination: &Destination, config: &Config) -> Option<Pool<Connector>> {
        let key = PoolKey {
            incarnation: destination.incarnation,
            connect_timeout: config.timeouts.connect,
            max_connections: config.limits.server_connections,
        };

        let mut pools = self.by_slot.borrow_mut();
        if pools.len() <= destination.slot {
            pools.resize(destination.slot + 1, None);
        }
        let pool = &mut pools[destination.slot];
        let is_current = pool.as_ref().is_some_and(|pool| pool.manager().key == key);
        if !is_current {
            *pool = new_pool(destination, key);
        }
        pool.clone()
    }

    /// Closes the idle connections that were last handed out `max_idle` ago or more, and those that
    /// their server has closed or written to.
    pub(crate) fn close_idle(&self, max_idle: Duration) {
        for pool in self.by_slot.borrow().iter().flatten() {
            pool.retain(|connection, usage| usage.last_used() < max_idle && connection.is_quiet());
        }
    }
}

fn new_pool(destination: &Destination, key: PoolKey) -> Option<Pool<Connector>> {
    let server = Arc::new(ServerName {
        address: destination.address,
        instance: destination.instance.to_string(),
    });
    Pool::builder(Connector { server, key })
        .max_size(key.max_connections as usize)
        // Taking connections in turn would keep all those that a burst left behind in use. This
        // way the surplus grows idle and is closed.
        .queue_mode(QueueMode::Lifo)
        .build()
        .ok()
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

/// What a pool was made for. A restart of the server or a reload of the settings may change it.
#[derive(Clone, Copy, PartialEq, Eq)]
struct PoolKey {
    incarnation: u64,
    connect_timeout: Duration,
    max_connections: u32,
}

/// Opens and checks the connections of one pool.
pub(crate) struct Connector {
    server: Arc<ServerName>,
    key: PoolKey,
}

impl Manager for Connector {
    type Type = Connection;
    type Error = io::Error;

    async fn create(&self) -> io::Result<Connection> {
        // This is boxed so that it does not enlarge the future of every request.
        let connecting = Box::pin(timeout(
            self.key.connect_timeout,
            TcpStream::connect(self.server.address),
        ));
        let stream = connecting.await??;
        stream.set_nodelay(true)?;
        Ok(Connection::new(stream, self.server.clone()))
    }

    async fn recycle(&self, connection: &mut Connection, _: &Metrics) -> RecycleResult<io::Error> {
        if connection.is_quiet() {
            Ok(())
        } else {
            Err(RecycleError::message("closed"))
        }
    }
}
