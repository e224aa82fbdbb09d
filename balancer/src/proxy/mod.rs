//! The reverse proxy. Each thread has a runtime and upstream pools of its own, and a connection
//! stays on the thread it was handed to, so a request crosses no threads.

mod access_log;
mod activity;
mod attempt;
mod client;
mod client_io;
mod counters;
mod exchange;
mod headers;
mod refusal;
mod request_head;
mod response_body;
mod tunnel;
mod upstream;
mod worker;

use std::io::{self, Write};
use std::net::IpAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::thread::JoinHandle;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::mpsc;

pub(crate) use self::access_log::AccessLog;
pub(crate) use self::counters::Counters;
use self::counters::OpenConnection;
use crate::cluster::Cluster;

/// Connections accepted but not yet taken up by their thread.
const HANDOVER_QUEUE: usize = 1024;
/// When `accept` fails, descriptors have usually run out, and trying again at once would spin.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

/// A timeout for work that is nearly always ready at once: only if it is not, is a timer made.
async fn within<F: Future>(limit: Duration, mut work: Pin<&mut F>) -> Option<F::Output> {
    match std::future::poll_fn(|context| Poll::Ready(work.as_mut().poll(context))).await {
        Poll::Ready(output) => Some(output),
        Poll::Pending => Box::pin(tokio::time::timeout(limit, work)).await.ok(),
    }
}

struct Accepted {
    stream: std::net::TcpStream,
    peer: IpAddr,
    is_tls: bool,
    open: OpenConnection,
}

pub(crate) struct Proxy {
    cluster: Arc<Cluster>,
    workers: Vec<(mpsc::Sender<Accepted>, JoinHandle<()>)>,
    pub(crate) counters: Vec<Arc<Counters>>,
}

impl Proxy {
    pub(crate) fn start(
        cluster: Arc<Cluster>,
        access_log: &AccessLog,
        threads: usize,
    ) -> io::Result<Self> {
        let counters: Vec<Arc<Counters>> = (0..threads).map(|_| Arc::default()).collect();
        let start = |counters: &Arc<Counters>| {
            let (sender, accepted) = mpsc::channel(HANDOVER_QUEUE);
            Ok((
                sender,
                worker::spawn(
                    cluster.clone(),
                    counters.clone(),
                    access_log.clone(),
                    accepted,
                )?,
            ))
        };
        let workers = counters.iter().map(start).collect::<io::Result<_>>()?;
        Ok(Self {
            cluster,
            workers,
            counters,
        })
    }

    /// Never returns. Dropping it closes the listener.
    pub(crate) async fn accept(&self, listener: Option<TcpListener>, is_tls: bool) {
        let Some(listener) = listener else {
            return std::future::pending().await;
        };
        loop {
            match listener
                .accept()
                .await
                .and_then(|(stream, peer)| Ok((stream.into_std()?, peer)))
            {
                Ok((stream, peer)) => {
                    self.hand_over(stream, peer.ip().to_canonical(), is_tls)
                        .await
                }
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
            }
        }
    }

    async fn hand_over(&self, mut stream: std::net::TcpStream, peer: IpAddr, is_tls: bool) {
        let open = || {
            self.counters
                .iter()
                .map(|counters| counters.connections.load(Relaxed))
        };
        let Some((emptiest, _)) = open().enumerate().min_by_key(|(_, open)| *open) else {
            return;
        };
        if open().sum::<u32>() >= self.cluster.view.load().settings.config.limits.connections {
            self.counters[emptiest]
                .refused_connections
                .fetch_add(1, Relaxed);
            if !is_tls {
                // Closing with the request unread would reset the connection and lose the answer.
                drop(io::Read::read(&mut stream, &mut [0; 4096]));
                drop(stream.write(refusal::TOO_MANY_CONNECTIONS));
            }
            return;
        }
        let open = OpenConnection::new(self.counters[emptiest].clone());
        drop(
            self.workers[emptiest]
                .0
                .send(Accepted {
                    stream,
                    peer,
                    is_tls,
                    open,
                })
                .await,
        );
    }

    /// Lets requests in progress end, for up to the shutdown timeout.
    pub(crate) async fn stop(self) {
        let threads: Vec<_> = self.workers.into_iter().map(|(_, thread)| thread).collect();
        drop(
            tokio::task::spawn_blocking(|| {
                threads.into_iter().for_each(|thread| drop(thread.join()))
            })
            .await,
        );
    }
}
