//! The client's stream, as hyper sees it.

use std::cell::RefCell;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::activity::Activity;

/// Up to this size, copying the pieces together and one `send` costs less than `writev`.
const JOIN_LIMIT: usize = 16 << 10;
/// What a connection keeps allocated for its next head.
const KEPT_HEAD_CAPACITY: usize = 1024;

thread_local! {
    static JOINED: RefCell<Vec<u8>> = RefCell::new(Vec::with_capacity(JOIN_LIMIT));
}

/// The bytes that the current request's head came in. hyper hides a `Content-Length` that stands
/// beside `Transfer-Encoding`, and we must refuse that.
pub(super) type RawHead = Arc<Mutex<Vec<u8>>>;

pub(super) struct ClientIo<S> {
    pub(super) stream: S,
    /// Read from the stream, and due to hyper before anything else.
    pub(super) unread: Bytes,
    pub(super) activity: Arc<Activity>,
    /// None for HTTP/2.
    pub(super) raw_head: Option<RawHead>,
}

impl<S: AsyncRead + Unpin> ClientIo<S> {
    /// Waits for the client's next bytes with no buffer held. Returns whether any came.
    pub(super) fn poll_next_bytes(&mut self, context: &mut Context<'_>) -> Poll<bool> {
        if !self.unread.is_empty() {
            return Poll::Ready(true);
        }
        let mut room = [0; KEPT_HEAD_CAPACITY];
        let mut buffer = ReadBuf::new(&mut room);
        let is_open =
            std::task::ready!(Pin::new(&mut *self).poll_read(context, &mut buffer)).is_ok();
        self.unread = Bytes::copy_from_slice(buffer.filled());
        Poll::Ready(is_open && !self.unread.is_empty())
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for ClientIo<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        if !self.unread.is_empty() {
            let length = self.unread.len().min(buffer.remaining());
            buffer.put_slice(&self.unread.split_to(length));
            return Poll::Ready(Ok(()));
        }
        let before = buffer.filled().len();
        let result = Pin::new(&mut self.stream).poll_read(context, buffer);
        let bytes = &buffer.filled()[before..];
        if !bytes.is_empty() {
            let begins_head = self.activity.read_bytes(self.raw_head.is_some());
            if let Some(raw_head) = self
                .raw_head
                .as_ref()
                .filter(|_| self.activity.is_between_requests())
            {
                // hyper stops reading at the head's size limit, which so bounds this too.
                let mut raw_head = raw_head.lock();
                if begins_head {
                    raw_head.clear();
                    raw_head.shrink_to(KEPT_HEAD_CAPACITY);
                }
                raw_head.extend_from_slice(bytes);
            }
        }
        result
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ClientIo<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let result = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.activity.wrote(result.is_pending());
        result
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        if pieces.iter().map(|piece| piece.len()).sum::<usize>() <= JOIN_LIMIT {
            return JOINED.with_borrow_mut(|joined| {
                joined.clear();
                pieces
                    .iter()
                    .for_each(|piece| joined.extend_from_slice(piece));
                self.poll_write(context, joined)
            });
        }
        let result = Pin::new(&mut self.stream).poll_write_vectored(context, pieces);
        self.activity.wrote(result.is_pending());
        result
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut self.stream).poll_flush(context);
        self.activity.flushed(result.is_pending());
        result
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
