//! The part of a response's body that is still to come from the server.
//!
//! It is read only when hyper asks for more, so a slow client slows its server down. Either of
//! the two may stall:
//!
//! - A server that stalls is caught by a deadline. That runs only while we wait for the server, so
//!   time that a slow client takes is not held against the server.
//! - An HTTP/1 client that stalls blocks its connection's writes, and `activity.rs` catches that.
//! - An HTTP/2 client can stall one stream and keep the connection busy with others. hyper then
//!   just stops polling this body, so no timer inside the body would be looked at. A separate task
//!   watches such a body, and takes the server's connection away from it.

use std::cell::RefCell;
use std::error::Error;
use std::mem;
use std::pin::Pin;
use std::rc::{Rc, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http_body::Frame;
use tokio::task::JoinSet;
use tokio::time::{Instant, Sleep, sleep};

use super::lease::{Lease, outcome_of};
use crate::cluster::Outcome;
use crate::config::Timeouts;
use crate::proxy::upstream::Call;

pub(super) type BoxError = Box<dyn Error + Send + Sync>;

/// The next frame of a body, an error, or `None` at the body's end.
pub(super) type NextFrame = Option<Result<Frame<Bytes>, BoxError>>;

/// The cell is shared with the watching task, which empties it if the client stops reading. Both
/// run on one thread, and neither holds a borrow while it waits, so their borrows never overlap.
pub(super) struct StreamedBody(Rc<RefCell<Option<Download>>>);

impl StreamedBody {
    /// `outcome` is what the cluster will be told if the body arrives whole.
    pub(super) fn new(
        call: Call,
        lease: Lease,
        outcome: Outcome,
        timeouts: &Timeouts,
        is_http2: bool,
    ) -> Self {
        Self(Rc::new_cyclic(|shared| {
            let mut watcher = JoinSet::new();
            if is_http2 {
                watcher.spawn_local(release_when_unread(shared.clone(), timeouts.body));
            }
            RefCell::new(Some(Download {
                call,
                lease,
                outcome,
                response_timeout: timeouts.response,
                deadline: Box::pin(sleep(timeouts.response)),
                waits_for_server: false,
                was_polled: false,
                _watcher: watcher,
            }))
        }))
    }

    pub(super) fn poll_frame(&self, context: &mut Context<'_>) -> Poll<NextFrame> {
        match &mut *self.0.borrow_mut() {
            Some(download) => download.poll_frame(context),
            None => Poll::Ready(Some(Err("the client stopped reading".into()))),
        }
    }

    /// How much is still to come, if that is known.
    pub(super) fn remaining(&self) -> Option<u64> {
        self.0.borrow().as_ref()?.call.remaining()
    }

    /// Tells the cluster how the request went, and gives up the server's connection.
    pub(super) fn finish(self) {
        if let Some(download) = self.0.take() {
            download.lease.finish(download.outcome, None);
        }
    }
}

struct Download {
    call: Call,
    /// The request counts as in flight until the server's last byte has been read.
    lease: Lease,
    outcome: Outcome,
    response_timeout: Duration,
    /// When we give up on the server. It means nothing unless `waits_for_server`.
    deadline: Pin<Box<Sleep>>,
    /// Whether the last poll found nothing from the server.
    waits_for_server: bool,
    /// Whether hyper has asked for more since the watching task last looked.
    was_polled: bool,
    /// Dropping this cancels the watching task.
    _watcher: JoinSet<()>,
}

impl Download {
    fn poll_frame(&mut self, context: &mut Context<'_>) -> Poll<NextFrame> {
        self.was_polled = true;
        let Poll::Ready(result) = self.call.poll_frame(context) else {
            ready!(self.poll_deadline(context));
            // The server may be silent because it is waiting for the rest of the request.
            self.outcome = if self.call.upload.waits_for_client() {
                Outcome::Unknown
            } else {
                Outcome::Failed
            };
            return Poll::Ready(Some(Err("the server fell silent".into())));
        };

        self.waits_for_server = false;
        match result {
            Ok(frame) => Poll::Ready(frame.map(Ok)),
            Err(fault) => {
                self.outcome = outcome_of(fault);
                Poll::Ready(Some(Err(fault.into())))
            }
        }
    }

    /// The time starts when a wait begins, and again when the server takes more of the request.
    fn poll_deadline(&mut self, context: &mut Context<'_>) -> Poll<()> {
        let has_upload_progressed = self.call.upload.take_progress();
        if !self.waits_for_server || has_upload_progressed {
            let deadline = Instant::now() + self.response_timeout;
            self.deadline.as_mut().reset(deadline);
        }
        self.waits_for_server = true;
        self.deadline.as_mut().poll(context)
    }
}

/// Drops the download, with its connection and lease, once hyper has not polled it for a whole
/// `timeout`. A download that waits for its server is left alone: the client is not the cause.
async fn release_when_unread(shared: Weak<RefCell<Option<Download>>>, timeout: Duration) {
    loop {
        sleep(timeout).await;
        let Some(shared) = shared.upgrade() else {
            return;
        };
        let mut slot = shared.borrow_mut();
        let Some(download) = &mut *slot else {
            return;
        };

        let was_polled = mem::take(&mut download.was_polled);
        if !was_polled && !download.waits_for_server {
            *slot = None;
        }
    }
}
