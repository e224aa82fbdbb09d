//! The body that hyper sends to the client.

use std::mem;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};

use super::streamed_body::{BoxError, NextFrame, StreamedBody};
use crate::proxy::access_log::Entry;
use crate::proxy::activity::InProgress;

/// The content of a response's body.
pub(super) struct Payload {
    /// The bytes that we have at hand. They are sent first.
    pub(super) ready: Bytes,
    /// What the server has yet to send, if anything.
    pub(super) rest: Option<StreamedBody>,
}

impl Payload {
    pub(super) fn whole(ready: Bytes) -> Self {
        Self { ready, rest: None }
    }

    fn poll_frame(&mut self, context: &mut Context<'_>) -> Poll<NextFrame> {
        let next = if !self.ready.is_empty() {
            Some(Ok(Frame::data(mem::take(&mut self.ready))))
        } else if let Some(rest) = &self.rest {
            ready!(rest.poll_frame(context))
        } else {
            None
        };

        // Trailers and errors end a body as `None` does. And hyper does not poll again after the
        // last byte of a stated length, so that too has to be taken as the end.
        let is_data = matches!(&next, Some(Ok(frame)) if frame.is_data());
        let has_ended = |rest: &mut StreamedBody| !is_data || rest.remaining() == Some(0);
        if let Some(rest) = self.rest.take_if(has_ended) {
            rest.finish();
        }
        Poll::Ready(next)
    }

    /// How many bytes are left to pass on, if that is known.
    fn remaining(&self) -> Option<u64> {
        let to_come = match &self.rest {
            Some(rest) => rest.remaining()?,
            None => 0,
        };
        Some(self.ready.len() as u64 + to_come)
    }
}

/// A payload, with the guards that must live as long as its request. hyper drops the body when it
/// has taken the last frame or the client has gone, and that is the end of the request.
pub(crate) struct ResponseBody {
    pub(super) payload: Payload,
    pub(super) log_entry: Option<Box<Entry>>,
    pub(super) _in_progress: InProgress,
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<NextFrame> {
        let next = ready!(self.payload.poll_frame(context));
        if let Some(entry) = &mut self.log_entry
            && let Some(Ok(frame)) = &next
            && let Some(data) = frame.data_ref()
        {
            entry.bytes += data.len() as u64;
        }
        Poll::Ready(next)
    }

    fn is_end_stream(&self) -> bool {
        self.payload.ready.is_empty() && self.payload.rest.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        match self.payload.remaining() {
            Some(bytes) => SizeHint::with_exact(bytes),
            None => SizeHint::new(),
        }
    }
}
