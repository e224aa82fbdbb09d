//! The client's stream as hyper sees it. Every read and write is noted in the connection's
//! [`Activity`], and the bytes of HTTP/1 heads are copied to its [`RawHead`].

use std::cell::RefCell;
use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::proxy::activity::Activity;
use crate::proxy::request::RawHead;

/// Up to this size, copying the pieces of a write together for one `send` costs less than `writev`.
const JOIN_LIMIT: usize = 16 << 10;
/// The size of the read that an idle connection waits in. Most heads fit, and hyper reads the rest.
const FIRST_READ_BYTES: usize = 1024;

thread_local! {
    /// Where the pieces of a write are joined. Nothing stays in it from one write to the next, so
    /// all of a thread's connections can share it.
    static JOINED: RefCell<Vec<u8>> = RefCell::new(Vec::with_capacity(JOIN_LIMIT));
}

pub(super) struct ClientIo<S> {
    pub(super) stream: S,
    /// Bytes that have been read from the stream, and that hyper must get before any others.
    unread: Bytes,
    activity: Arc<Activity>,
    /// This is `None` for HTTP/2.
    raw_head: Option<RawHead>,
}

impl<S> ClientIo<S> {
    pub(super) fn new(stream: S, activity: Arc<Activity>, raw_head: Option<RawHead>) -> Self {
        Self {
            stream,
            unread: Bytes::new(),
            activity,
            raw_head,
        }
    }

    /// Takes back `bytes` that hyper has read and not used, so that they are read again.
    pub(super) fn put_back(&mut self, bytes: &[u8]) {
        self.unread = [bytes, &self.unread].concat().into();
    }

    fn note_read(&self, bytes: &[u8]) {
        let is_http1 = self.raw_head.is_some();
        let begins_head = self.activity.note_read(is_http1);
        if let Some(raw_head) = &self.raw_head
            && self.activity.is_between_requests()
        {
            raw_head.record(bytes, begins_head);
        }
    }
}

impl<S: AsyncRead + Unpin> ClientIo<S> {
    /// Waits until there are bytes for hyper, and holds no buffer meanwhile. Returns false if the
    /// connection has ended or failed instead.
    pub(super) fn poll_next_bytes(&mut self, context: &mut Context<'_>) -> Poll<bool> {
        if !self.unread.is_empty() {
            return Poll::Ready(true);
        }
        let mut room = [0; FIRST_READ_BYTES];
        let mut buffer = ReadBuf::new(&mut room);
        let result = ready!(Pin::new(&mut *self).poll_read(context, &mut buffer));
        self.unread = Bytes::copy_from_slice(buffer.filled());
        Poll::Ready(result.is_ok() && !self.unread.is_empty())
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for ClientIo<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        // These bytes were noted when they came from the stream.
        if !self.unread.is_empty() {
            let length = self.unread.len().min(buffer.remaining());
            buffer.put_slice(&self.unread.split_to(length));
            return Poll::Ready(Ok(()));
        }

        let filled_before = buffer.filled().len();
        let result = Pin::new(&mut self.stream).poll_read(context, buffer);
        let new_bytes = &buffer.filled()[filled_before..];
        if !new_bytes.is_empty() {
            self.note_read(new_bytes);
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
        self.activity.note_write(result.is_pending());
        result
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        pieces: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let total: usize = pieces.iter().map(|piece| piece.len()).sum();
        if total <= JOIN_LIMIT {
            return JOINED.with_borrow_mut(|joined| {
                joined.clear();
                for piece in pieces {
                    joined.extend_from_slice(piece);
                }
                self.poll_write(context, joined)
            });
        }

        let result = Pin::new(&mut self.stream).poll_write_vectored(context, pieces);
        self.activity.note_write(result.is_pending());
        result
    }

    /// Otherwise hyper would copy every body, however large, into a buffer of its own.
    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let result = Pin::new(&mut self.stream).poll_flush(context);
        self.activity.note_flush(result.is_pending());
        result
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
