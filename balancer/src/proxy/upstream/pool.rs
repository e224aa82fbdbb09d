//! Idle connections, per thread and server.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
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
use crate::proxy::within;

pub(in crate::proxy) struct Connector {
    server: Arc<ServerName>,
    /// The server's incarnation, the connect timeout and the pool's size.
    made_for: (u64, Duration, u32),
}

impl Manager for Connector {
    type Type = Connection;
    type Error = io::Error;

    async fn create(&self) -> io::Result<Connection> {
        // Boxed, so that every request's future does not carry the room for it.
        let stream = Box::pin(timeout(
            self.made_for.1,
            TcpStream::connect(self.server.address),
        ))
        .await??;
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

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::proxy) enum NoConnection {
    Unreachable,
    /// All that the limit allows are in use, or we have no descriptor or port left.
    Exhausted,
}

/// By the server's slot.
#[derive(Default)]
pub(in crate::proxy) struct Pools(RefCell<Vec<Option<Pool<Connector>>>>);

impl Pools {
    pub(in crate::proxy) async fn connect(
        &self,
        destination: &Destination,
        config: &Config,
    ) -> Result<Object<Connector>, NoConnection> {
        let pool = self
            .of(destination, config)
            .ok_or(NoConnection::Exhausted)?;
        match within(
            config.timeouts.queue + config.timeouts.connect,
            std::pin::pin!(pool.get()),
        )
        .await
        {
            Some(Ok(connection)) => Ok(connection),
            Some(Err(PoolError::Backend(error))) if is_servers_fault(&error) => {
                Err(NoConnection::Unreachable)
            }
            _ => Err(NoConnection::Exhausted),
        }
    }

    fn of(&self, destination: &Destination, config: &Config) -> Option<Pool<Connector>> {
        let made_for = (
            destination.incarnation,
            config.timeouts.connect,
            config.limits.server_connections,
        );
        let mut pools = self.0.borrow_mut();
        if pools.len() <= destination.slot {
            pools.resize(destination.slot + 1, None);
        }
        let slot = &mut pools[destination.slot];
        if slot
            .as_ref()
            .is_none_or(|pool| pool.manager().made_for != made_for)
        {
            let server = Arc::new(ServerName {
                address: destination.address,
                instance: destination.instance.to_string(),
            });
            // Last in, first out, so that the connections a burst left behind grow idle.
            let pool = Pool::builder(Connector { server, made_for })
                .max_size(made_for.2 as usize)
                .queue_mode(QueueMode::Lifo);
            *slot = pool.build().ok();
        }
        slot.clone()
    }

    pub(in crate::proxy) fn close_idle(&self, max_idle: Duration) {
        for pool in self.0.borrow().iter().flatten() {
            pool.retain(|connection, used| used.last_used() < max_idle && connection.is_quiet());
        }
    }
}

fn is_servers_fault(error: &io::Error) -> bool {
    use ErrorKind::{
        ConnectionRefused, ConnectionReset, HostUnreachable, NetworkUnreachable, TimedOut,
    };
    matches!(
        error.kind(),
        ConnectionRefused | ConnectionReset | HostUnreachable | NetworkUnreachable | TimedOut
    )
}
