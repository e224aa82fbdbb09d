//! A socket to a server, with its buffers.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::mem;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::{Buf, BufMut, Bytes, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWrite};
use tokio::net::TcpStream;

use crate::proxy::limits::MAX_BUFFER;

/// The least room that a read is given. Most pages come whole in one read of this size.
const MIN_READ: usize = 16 << 10;

thread_local! {
    /// Where the next read of any of this thread's connections goes.
    ///
    /// What a read brings is split off, and shares this memory until it is dropped. A response has
    /// nearly always been sent on by the time that the next one is read. The same memory is then
    /// used again, so it stays in the processor's cache, and an idle connection holds none. If a
    /// part is still in use, it is left alone: reads go on behind it, or in a new allocation.
    static READ_BUFFER: RefCell<BytesMut> = RefCell::default();
}

/// What a request's head may have to say about its server.
pub(super) struct ServerName {
    pub(super) address: SocketAddr,
    /// A member's instance number, as text. Sending it asks the member for hints.
    pub(super) instance: String,
}

pub(crate) struct Connection {
    pub(crate) stream: TcpStream,
    /// Bytes that have been received and not yet decoded.
    pub(crate) unread: Bytes,
    /// Bytes that have not yet been sent.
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

    /// Whether the server has neither closed this idle connection nor sent anything on it. This
    /// costs a system call only if the runtime believes that the socket is readable.
    pub(super) fn is_quiet(&self) -> bool {
        self.stream
            .try_read(&mut [0])
            .is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }

    /// Reads more into `unread`. Returns the number of new bytes, which is 0 at the end of the
    /// stream. `expected` is how many are known to be coming, or 0.
    pub(super) fn poll_fill(
        &mut self,
        context: &mut Context<'_>,
        expected: u64,
    ) -> Poll<io::Result<usize>> {
        ready!(self.stream.poll_read_ready(context))?;

        let mut kept = mem::take(&mut self.unread);
        if kept.is_empty() {
            // Even an empty `Bytes` can hold on to the read buffer, and prevent its reuse.
            kept = Bytes::new();
        }
        let read_size = expected.clamp(MIN_READ as u64, MAX_BUFFER as u64) as usize;

        READ_BUFFER.with_borrow_mut(|buffer| {
            // Asking for more room than is left moves the buffer back to the start of its memory,
            // unless a part of that is still in use.
            _ = buffer.try_reclaim(buffer.capacity() + 1);
            buffer.reserve(kept.len() + read_size);
            // The parsers need the undecoded bytes and the new ones in one piece.
            buffer.extend_from_slice(&kept);

            let mut room = buffer.limit(read_size);
            let read = pin!(self.stream.read_buf(&mut room)).poll(context);
            self.unread = buffer.split().freeze();
            read
        })
    }

    /// Sends as much of `output` as the socket takes in one write.
    pub(super) fn poll_send(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let sent = ready!(Pin::new(&mut self.stream).poll_write(context, &self.output))?;
        if sent == 0 {
            return Poll::Ready(Err(ErrorKind::WriteZero.into()));
        }
        self.output.advance(sent);
        Poll::Ready(Ok(()))
    }
}
