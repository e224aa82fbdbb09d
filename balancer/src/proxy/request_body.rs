//! A request's body on its way to the server.

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use bytes::Bytes;
use futures_util::task::AtomicWaker;
use http_body::{Body, Frame, SizeHint};
use hyper::body::Incoming;

pub(super) enum RequestBody {
    /// Empty, or small and read in advance so that it can be sent again.
    Whole(Bytes),
    Streaming(Incoming, Arc<Upload>),
}

/// How a streaming body is getting on. The upstream connection's task polls the body, and the
/// exchange watches this.
#[derive(Default)]
pub(super) struct Upload {
    pub(super) has_progressed: AtomicBool,
    pub(super) waits_for_client: AtomicBool,
    pub(super) is_broken: AtomicBool,
    pub(super) is_complete: AtomicBool,
    /// Polling the body makes hyper send `100 Continue`, which the server should decide.
    is_held: AtomicBool,
    released: AtomicWaker,
}

impl Upload {
    pub(super) fn release(&self) {
        self.is_held.store(false, Relaxed);
        self.released.wake();
    }
}

impl RequestBody {
    pub(super) fn streaming(body: Incoming, is_held: bool) -> Self {
        Self::Streaming(body, Arc::new(Upload { is_held: is_held.into(), ..Upload::default() }))
    }

    pub(super) fn copy(&self) -> Option<Self> {
        if let Self::Whole(bytes) = self { Some(Self::Whole(bytes.clone())) } else { None }
    }

    pub(super) fn upload(&self) -> Option<Arc<Upload>> {
        if let Self::Streaming(_, upload) = self { Some(upload.clone()) } else { None }
    }
}

impl Body for RequestBody {
    type Data = Bytes;
    type Error = hyper::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, hyper::Error>>> {
        let (body, upload) = match self.get_mut() {
            Self::Whole(bytes) => {
                return Poll::Ready((!bytes.is_empty()).then(|| Ok(Frame::data(std::mem::take(bytes)))));
            }
            Self::Streaming(body, upload) => (body, upload),
        };
        if upload.is_held.load(Relaxed) {
            upload.released.register(context.waker());
            return Poll::Pending;
        }
        let polled = Pin::new(&mut *body).poll_frame(context);
        upload.waits_for_client.store(polled.is_pending(), Relaxed);
        upload.has_progressed.fetch_or(polled.is_ready(), Relaxed);
        match &polled {
            Poll::Ready(Some(Err(_))) => upload.is_broken.store(true, Relaxed),
            Poll::Ready(Some(Ok(frame))) if frame.is_data() && !body.is_end_stream() => {}
            Poll::Ready(_) => upload.is_complete.store(true, Relaxed),
            Poll::Pending => {}
        }
        polled
    }

    fn is_end_stream(&self) -> bool {
        match self {
            Self::Whole(bytes) => bytes.is_empty(),
            Self::Streaming(body, _) => body.is_end_stream(),
        }
    }

    fn size_hint(&self) -> SizeHint {
        match self {
            Self::Whole(bytes) => SizeHint::with_exact(bytes.len() as u64),
            Self::Streaming(body, _) => body.size_hint(),
        }
    }
}
