//! A connection to a client or to a server, with its buffers.

use std::cell::RefCell;
use std::io::{self, ErrorKind};
use std::mem;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker, ready};

use bytes::{BufMut, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsStream;

use super::limits::MAX_BUFFER;
use super::message::{Flaw, Framing, Output, Piece, Sender};

/// The least room that a read is given. Most pages come whole in one read of this size.
const MIN_READ: usize = 16 << 10;

thread_local! {
    /// Where the next read of any of this thread's connections goes.
    ///
    /// What a read brings is split off, and shares this memory until it is dropped. A message has
    /// nearly always been dealt with by the time that the next one is read. The same memory is then
    /// used again, so it stays in the processor's cache, and an idle connection holds none. If a
    /// part is still in use, it is left alone: reads go on behind it, or in a new allocation.
    static READ_BUFFER: RefCell<BytesMut> = RefCell::default();
}

/// Why a message did not arrive whole.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Fault {
    #[error("the connection was closed")]
    Closed,
    #[error("the connection failed: {0}")]
    Io(#[from] io::Error),
    #[error("{0}")]
    Flawed(#[from] Flaw),
}

impl Fault {
    /// Whether the connection is what failed, as opposed to what was sent on it.
    pub(super) fn is_of_connection(&self) -> bool {
        matches!(
            self,
            Self::Closed | Self::Io(_) | Self::Flawed(Flaw::CutShort)
        )
    }
}

pub(super) enum Stream {
    Plain(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

pub(crate) struct Socket {
    stream: Stream,
    /// Bytes that have been received and not yet decoded.
    pub(super) unread: BytesMut,
    pub(super) output: Output,
    /// TLS takes a write into its own buffer, so it may still have to be flushed.
    needs_flush: bool,
    /// How many bytes have been sent and received. A wait is over a stall only if this stands still.
    pub(super) bytes_moved: u64,
}

impl Socket {
    pub(super) fn new(stream: Stream) -> Self {
        Self {
            stream,
            unread: BytesMut::new(),
            output: Output::default(),
            needs_flush: false,
            bytes_moved: 0,
        }
    }

    /// Whether the peer has neither closed this idle connection nor sent anything on it. This costs
    /// a system call only if the runtime believes that the socket is readable.
    pub(super) fn is_quiet(&mut self) -> bool {
        match &self.stream {
            Stream::Plain(stream) => stream
                .try_read(&mut [0])
                .is_err_and(|error| error.kind() == ErrorKind::WouldBlock),
            Stream::Tls(_) => {
                let mut context = Context::from_waker(Waker::noop());
                self.poll_fill(&mut context, 0).is_pending()
            }
        }
    }

    /// Reads more into `unread`. Returns the number of new bytes, which is 0 at the end of the
    /// stream. `expected` is how many are known to be coming, or 0.
    pub(super) fn poll_fill(
        &mut self,
        context: &mut Context<'_>,
        expected: u64,
    ) -> Poll<io::Result<usize>> {
        self.release_read_buffer();
        if let Stream::Plain(stream) = &self.stream {
            ready!(stream.poll_read_ready(context))?;
        }
        let read_size = expected.clamp(MIN_READ as u64, MAX_BUFFER as u64) as usize;

        READ_BUFFER.with_borrow_mut(|buffer| {
            // Asking for more room than is left moves the buffer back to the start of its memory,
            // unless a part of that is still in use.
            _ = buffer.try_reclaim(buffer.capacity() + 1);
            buffer.reserve(read_size);
            let count = ready!(self.stream.poll_read(context, &mut buffer.limit(read_size)))?;

            self.bytes_moved += count as u64;
            if self.unread.is_empty() {
                self.unread = buffer.split();
            } else {
                // The parsers need the undecoded bytes and the new ones in one piece.
                self.unread.extend_from_slice(buffer);
                buffer.clear();
            }
            Poll::Ready(Ok(count))
        })
    }

    /// Lets go of the thread's read buffer if all has been decoded. Even an empty part of it would
    /// prevent its reuse.
    pub(super) fn release_read_buffer(&mut self) {
        if self.unread.is_empty() {
            self.unread = BytesMut::new();
        }
    }

    /// Reads the next piece of a body whose state is `framing`.
    pub(super) fn poll_piece(
        &mut self,
        context: &mut Context<'_>,
        framing: &mut Framing,
        sender: Sender,
    ) -> Poll<Result<Piece, Fault>> {
        loop {
            if let Some(piece) = framing.decode(&mut self.unread, sender)? {
                self.release_read_buffer();
                return Poll::Ready(Ok(piece));
            }
            if ready!(self.poll_fill(context, framing.expected_bytes()))? == 0 {
                framing.close()?;
            }
        }
    }

    /// Sends all of `output`.
    pub(super) fn poll_flush(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        while !self.output.is_empty() {
            let writer = self.stream.writer();
            let sent = ready!(match self.output.as_one_piece() {
                Some(bytes) => writer.poll_write(context, bytes),
                None => writer.poll_write_vectored(context, &self.output.pieces()),
            })?;
            if sent == 0 {
                return Poll::Ready(Err(ErrorKind::WriteZero.into()));
            }
            self.output.advance(sent);
            self.bytes_moved += sent as u64;
            self.needs_flush = matches!(self.stream, Stream::Tls(_));
        }
        if self.needs_flush {
            ready!(self.stream.writer().poll_flush(context))?;
            self.needs_flush = false;
        }
        Poll::Ready(Ok(()))
    }

    pub(super) fn is_flushed(&self) -> bool {
        self.output.is_empty() && !self.needs_flush
    }

    /// Sends all of `output`, and then closes our sending side.
    pub(super) fn poll_close(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.poll_flush(context))?;
        self.stream.writer().poll_shutdown(context)
    }

    /// Moves all that has been received to the output of `other`.
    pub(super) fn pass_unread_to(&mut self, other: &mut Self) {
        other.output.push_data(mem::take(&mut self.unread).freeze());
    }

    /// Makes dropping the socket reset the connection, which a peer cannot take for a proper end.
    pub(super) fn reset_on_drop(&self) {
        let stream = match &self.stream {
            Stream::Plain(stream) => stream,
            Stream::Tls(stream) => stream.get_ref().0,
        };
        _ = stream.set_zero_linger();
    }
}

impl Stream {
    fn writer(&mut self) -> Pin<&mut (dyn AsyncWrite + Unpin)> {
        match self {
            Self::Plain(stream) => Pin::new(stream),
            Self::Tls(stream) => Pin::new(stream),
        }
    }

    fn poll_read(
        &mut self,
        context: &mut Context<'_>,
        room: &mut impl BufMut,
    ) -> Poll<io::Result<usize>> {
        match self {
            Self::Plain(stream) => pin!(stream.read_buf(room)).poll(context),
            Self::Tls(stream) => match ready!(pin!(stream.read_buf(room)).poll(context)) {
                // Many peers close without TLS's own notice. HTTP's framing shows if that cut a
                // message short.
                Err(error) if error.kind() == ErrorKind::UnexpectedEof => Poll::Ready(Ok(0)),
                result => Poll::Ready(result),
            },
        }
    }
}
