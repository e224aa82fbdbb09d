//! A connection to a server, with its buffers.

use std::cell::RefCell;
use std::io;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BufMut, Bytes, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWrite};
use tokio::net::TcpStream;

use crate::proxy::client::MAX_BUFFER;

/// Most pages come whole in one read of this size.
const LEAST_READ: usize = 16 << 10;

thread_local! {
    /// Where the next read goes. A response is nearly always sent on before the next is read, so
    /// all of a thread's connections use the same memory, which stays in the processor's cache.
    static ROOM: RefCell<BytesMut> = RefCell::default();
}

/// What a request's head may need to say of its server.
pub(super) struct ServerName {
    pub(super) address: SocketAddr,
    /// Its instance number, which asks it for hints.
    pub(super) instance: String,
}

pub(in crate::proxy) struct Connection {
    pub(in crate::proxy) stream: TcpStream,
    /// Received and not yet decoded.
    pub(in crate::proxy) unread: Bytes,
    /// To be sent.
    pub(super) output: BytesMut,
    pub(super) server: Arc<ServerName>,
}

impl Connection {
    pub(super) fn new(stream: TcpStream, server: Arc<ServerName>) -> Self {
        Self {
            stream,
            unread: Bytes::new(),
            output: BytesMut::new(),
            server,
        }
    }

    /// Whether an idle connection has neither been closed nor been sent anything. This costs no
    /// system call unless the runtime has seen one of those happen.
    pub(super) fn is_quiet(&self) -> bool {
        self.stream
            .try_read(&mut [0])
            .is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }

    /// Adds to `unread`. Returns how much, which is 0 at the end of the stream.
    pub(super) fn poll_fill(
        &mut self,
        context: &mut Context<'_>,
        expected: u64,
    ) -> Poll<io::Result<usize>> {
        ready!(self.stream.poll_read_ready(context))?;
        let unread = std::mem::take(&mut self.unread);
        let kept = Some(unread)
            .filter(|unread| !unread.is_empty())
            .unwrap_or_default();
        let wanted = kept.len() + expected.clamp(LEAST_READ as u64, MAX_BUFFER as u64) as usize;
        ROOM.with_borrow_mut(|room| {
            // Asking for more than is left takes it back to its start, if nobody holds a part.
            _ = room.try_reclaim(room.capacity() + 1);
            room.reserve(wanted);
            room.extend_from_slice(&kept);
            let read =
                pin!(self.stream.read_buf(&mut room.limit(wanted - kept.len()))).poll(context);
            self.unread = room.split().freeze();
            read
        })
    }

    /// Sends a part of `output`.
    pub(super) fn poll_send(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let sent = ready!(Pin::new(&mut self.stream).poll_write(context, &self.output))?;
        self.output.advance(sent);
        Poll::Ready(if sent == 0 {
            Err(io::ErrorKind::WriteZero.into())
        } else {
            Ok(())
        })
    }
}
