//! A response's body on its way to the client.

use std::cell::RefCell;
use std::error::Error;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::{Body, Frame, SizeHint};
use tokio::task::JoinSet;
use tokio::time::{Instant, Sleep, sleep};

use super::access_log::Entry;
use super::activity::InProgress;
use super::upstream::{Call, Fault, Lease};
use crate::cluster::Outcome;
use crate::config::Timeouts;

type BoxError = Box<dyn Error + Send + Sync>;

/// What has been read from the server, and what is still to come.
pub(super) struct Payload {
    pub(super) ready: Bytes,
    pub(super) rest: Option<SharedRest>,
}

/// Empty if the client left it unread for too long.
type SharedRest = Rc<RefCell<Option<Rest>>>;

/// It holds the lease, so that the request counts as in flight until its last byte.
pub(super) struct Rest {
    call: Call,
    lease: Lease,
    outcome: Outcome,
    patience: Duration,
    silence: Pin<Box<Sleep>>,
    waits_for_server: bool,
    was_polled: bool,
    /// Ends when this does.
    _watch: JoinSet<()>,
}

impl Rest {
    /// `outcome` is the request's, if the body arrives whole.
    pub(super) fn shared(
        call: Call,
        lease: Lease,
        outcome: Outcome,
        timeouts: &Timeouts,
        is_http2: bool,
    ) -> SharedRest {
        Rc::new_cyclic(|shared| {
            let (patience, mut _watch) = (timeouts.response, JoinSet::new());
            if is_http2 {
                _watch.spawn_local(release_if_unread(shared.clone(), timeouts.body));
            }
            let silence = Box::pin(sleep(patience));
            Some(Self {
                call,
                lease,
                outcome,
                patience,
                silence,
                waits_for_server: false,
                was_polled: false,
                _watch,
            })
            .into()
        })
    }

    fn poll_frame(
        &mut self,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        self.was_polled = true;
        if let Poll::Ready(frame) = self.call.poll_frame(context) {
            self.waits_for_server = false;
            if let Err(fault) = frame {
                self.outcome = if fault == Fault::ClientBody {
                    Outcome::Unknown
                } else {
                    Outcome::Failed
                };
            }
            return Poll::Ready(frame.map_err(BoxError::from).transpose());
        }
        if !std::mem::replace(&mut self.waits_for_server, true)
            | std::mem::take(&mut self.call.upload.has_progressed)
        {
            self.silence.as_mut().reset(Instant::now() + self.patience);
        }
        ready!(self.silence.as_mut().poll(context));
        self.outcome = if self.call.upload.waits_for_client {
            Outcome::Unknown
        } else {
            Outcome::Failed
        };
        Poll::Ready(Some(Err("the server fell silent".into())))
    }
}

/// One HTTP/2 stream can stall while its connection stays busy, which the sweep cannot see.
async fn release_if_unread(rest: Weak<RefCell<Option<Rest>>>, patience: Duration) {
    loop {
        sleep(patience).await;
        let Some(rest) = rest.upgrade() else { return };
        rest.borrow_mut()
            .take_if(|rest| !std::mem::take(&mut rest.was_polled) && !rest.waits_for_server);
    }
}

fn remaining(rest: &SharedRest) -> Option<u64> {
    rest.borrow().as_ref()?.call.remaining()
}

pub(super) struct ResponseBody {
    pub(super) payload: Payload,
    /// Written when this is dropped.
    pub(super) log: Option<Box<Entry>>,
    pub(super) _in_progress: InProgress,
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = BoxError;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, BoxError>>> {
        let Payload { ready, rest } = &mut self.payload;
        let frame = match rest {
            _ if !ready.is_empty() => Some(Ok(Frame::data(std::mem::take(ready)))),
            Some(rest) => match &mut *rest.borrow_mut() {
                Some(rest) => ready!(rest.poll_frame(context)),
                None => return Poll::Ready(Some(Err("the client stopped reading".into()))),
            },
            None => None,
        };
        let is_data = matches!(&frame, Some(Ok(frame)) if frame.is_data());
        if let Some(rest) = rest
            .take_if(|rest| !is_data || remaining(rest) == Some(0))
            .and_then(|rest| rest.take())
        {
            rest.lease.finish(rest.outcome, None);
        }
        if let (Some(entry), Some(Ok(frame))) = (&mut self.log, &frame) {
            entry.bytes += frame.data_ref().map_or(0, Bytes::len) as u64;
        }
        Poll::Ready(frame)
    }

    fn is_end_stream(&self) -> bool {
        self.payload.ready.is_empty() && self.payload.rest.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        let rest = self.payload.rest.as_ref().map_or(Some(0), remaining);
        rest.map_or_else(SizeHint::new, |rest| {
            SizeHint::with_exact(rest + self.payload.ready.len() as u64)
        })
    }
}
