//! A connection after `101 Switching Protocols`, such as a WebSocket.

use std::future::poll_fn;
use std::io;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::clock::Alarm;
use super::socket::Socket;
use crate::cluster::{Destination, Pool};

/// Joins a client's connection to a server's. The pool counts it for as long as it lives.
pub(super) struct Tunnel {
    server: Box<Socket>,
    pool: Arc<Pool>,
    destination: Destination,
}

/// How far one direction of a tunnel has come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Flow {
    Open,
    /// The sender has closed, and the receiver is yet to be told.
    Closing,
    Closed,
}

impl Tunnel {
    /// The request must still be in flight at `destination`, so that its slot is still its own.
    pub(super) fn new(server: Box<Socket>, pool: Arc<Pool>, destination: Destination) -> Self {
        pool.count_tunnel(&destination, 1);
        Self {
            server,
            pool,
            destination,
        }
    }

    /// Copies bytes both ways, until both sides have closed, one fails, or nothing has moved for
    /// `timeout`. We cannot ask a tunnel to finish, so it goes on while the balancer is stopping.
    pub(super) async fn run(
        mut self,
        client: &mut Socket,
        alarm: &Alarm,
        timeout: Duration,
    ) -> io::Result<()> {
        let server = &mut *self.server;
        let mut upward = Flow::Open;
        let mut downward = Flow::Open;
        let mut quiet_since = alarm.now();

        poll_fn(|context| {
            let moved_before = client.bytes_moved + server.bytes_moved;
            let is_up_done = poll_copy(client, server, &mut upward, context)?.is_ready();
            let is_down_done = poll_copy(server, client, &mut downward, context)?.is_ready();
            if is_up_done && is_down_done {
                return Poll::Ready(Ok(()));
            }

            if client.bytes_moved + server.bytes_moved != moved_before {
                quiet_since = alarm.now();
            }
            if alarm.has_passed(timeout, quiet_since, context) {
                return Poll::Ready(Err(io::ErrorKind::TimedOut.into()));
            }
            Poll::Pending
        })
        .await
    }
}

impl Drop for Tunnel {
    fn drop(&mut self) {
        self.pool.count_tunnel(&self.destination, -1);
    }
}

/// Reads only when all has been written, so a slow receiver slows the sender down.
fn poll_copy(
    from: &mut Socket,
    to: &mut Socket,
    flow: &mut Flow,
    context: &mut Context<'_>,
) -> Poll<io::Result<()>> {
    while *flow == Flow::Open {
        // At first, these are the bytes that were read together with a head.
        from.pass_unread_to(to);
        ready!(to.poll_flush(context))?;
        if ready!(from.poll_fill(context, 0))? == 0 {
            *flow = Flow::Closing;
        }
    }
    if *flow == Flow::Closing {
        ready!(to.poll_close(context))?;
        *flow = Flow::Closed;
    }
    Poll::Ready(Ok(()))
}
