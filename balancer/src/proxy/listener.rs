//! The proxy as the rest of the balancer sees it: its threads are started, given the connections
//! that a listener accepts, and stopped.

use std::future::pending;
use std::io::{self, Read, Write};
use std::net::{IpAddr, TcpStream};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use tokio::net::TcpListener;
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::access_log::AccessLog;
use super::counters::{Counters, OpenConnection};
use super::downstream::Accepted;
use super::refusal::{Cause, Refusal};
use super::thread;
use super::worker::Shared;
use crate::cluster::Pools;

/// How many accepted connections may wait for one thread. Beyond that, accepting waits too.
const HANDOVER_QUEUE: usize = 1024;
/// When `accept` fails, descriptors have usually run out, and trying again at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);
/// How much is read from a connection that is refused. Most requests fit in this.
const REFUSED_READ_BYTES: usize = 4096;

pub(crate) struct Proxy {
    shared: Shared,
    threads: Vec<ProxyThread>,
    /// Each thread's counters, in the order of `threads`.
    pub(crate) counters: Vec<Arc<Counters>>,
}

struct ProxyThread {
    queue: mpsc::Sender<Accepted>,
    handle: JoinHandle<()>,
}

impl Proxy {
    pub(crate) fn start(
        pools: Arc<Pools>,
        access_log: &AccessLog,
        thread_count: usize,
    ) -> io::Result<Self> {
        let counters: Vec<Arc<Counters>> = (0..thread_count).map(|_| Arc::default()).collect();
        let shared = Shared {
            pools,
            access_log: access_log.clone(),
            throttle: Arc::default(),
        };
        let mut threads = Vec::new();
        for own in &counters {
            let (queue, accepted) = mpsc::channel(HANDOVER_QUEUE);
            let handle = thread::spawn(shared.clone(), own.clone(), accepted)?;
            threads.push(ProxyThread { queue, handle });
        }
        Ok(Self {
            shared,
            threads,
            counters,
        })
    }

    /// Accepts connections on `listener`, if there is one. This never returns.
    pub(crate) async fn accept(&self, listener: Option<&TcpListener>, is_tls: bool) {
        let Some(listener) = listener else {
            return pending().await;
        };
        loop {
            match next_connection(listener).await {
                Ok((stream, peer)) => self.hand_over(stream, peer, is_tls).await,
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    /// Gives a connection to the thread that has the fewest, or refuses it if all threads together
    /// are at the limit.
    async fn hand_over(&self, stream: TcpStream, peer: IpAddr, is_tls: bool) {
        let connections_of = |&index: &usize| self.counters[index].connections.load(Relaxed);
        let Some(emptiest) = (0..self.threads.len()).min_by_key(connections_of) else {
            return;
        };
        let counters = &self.counters[emptiest];

        let default_pool = &self.shared.pools.default;
        let limit = default_pool.view.load().settings.config.limits.connections;
        if Counters::open_connections(&self.counters) >= limit {
            let cause = Cause::TooManyConnections;
            counters.count_refusal(cause);
            if let Some(left_out) = self.shared.throttle.admit(cause.name(), Instant::now()) {
                tracing::warn!(
                    cause = cause.name(),
                    client = %peer,
                    limit,
                    left_out,
                    "refused a connection"
                );
            }
            // A TLS client could be told why only after a handshake, so it is just disconnected.
            if !is_tls {
                refuse(stream);
            }
            return;
        }

        // The connection counts from here, and not from when its thread takes it up. Otherwise a
        // burst of connections would all go to one thread, and get past the limit.
        let accepted = Accepted {
            stream,
            peer,
            is_tls,
            open: OpenConnection::new(counters.clone()),
        };
        _ = self.threads[emptiest].queue.send(accepted).await;
    }

    /// Lets requests in progress end, for up to the shutdown timeout.
    pub(crate) async fn stop(self) {
        // Closing its queue tells a thread to stop. All are told before any is waited for, so that
        // their shutdown timeouts run at the same time.
        let mut handles = Vec::new();
        for ProxyThread { queue, handle } in self.threads {
            drop(queue);
            handles.push(handle);
        }

        let join_all = move || {
            for handle in handles {
                _ = handle.join();
            }
        };
        _ = spawn_blocking(join_all).await;
    }
}

/// Accepts a connection and takes it out of this runtime, so that its thread's runtime can have it.
async fn next_connection(listener: &TcpListener) -> io::Result<(TcpStream, IpAddr)> {
    let (stream, address) = listener.accept().await?;
    // On an IPv6 listener, an IPv4 client appears as `::ffff:a.b.c.d`.
    let peer = address.ip().to_canonical();
    Ok((stream.into_std()?, peer))
}

/// Answers 503 and closes. The socket is non-blocking, so this never waits for the client.
fn refuse(mut stream: TcpStream) {
    // Closing with the request unread would reset the connection, and the answer could be lost.
    _ = stream.read(&mut [0; REFUSED_READ_BYTES]);
    let refusal = Refusal::from(Cause::TooManyConnections);
    let response = format!(
        "{}connection: close\r\n\r\n{}",
        refusal.head(),
        refusal.body()
    );
    _ = stream.write(response.as_bytes());
}
