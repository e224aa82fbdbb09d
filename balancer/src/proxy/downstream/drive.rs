//! Polling a client's connection until it ends by itself or the sweep ends it.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;

use crate::proxy::activity::{Activity, CloseReason};

/// Why [`drive`] returned.
pub(super) enum Ending {
    /// The connection is to be closed. This has the sweep's reason, if it gave one.
    Close(Option<CloseReason>),
    /// The connection stays open, but nothing is under way on it.
    Idle,
}

/// Polls `connection` until it ends, times out, or has to wait while `is_idle` holds.
///
/// If the sweep asks for a graceful close, `shut_down` is called once, and the connection is polled
/// on so that its requests can finish. For any other close reason this returns at once.
///
/// No close reason is missed. The waker is registered before the reason is read, so a reason that
/// is stored later wakes the task.
pub(super) async fn drive<F: Future>(
    activity: &Activity,
    mut connection: Pin<&mut F>,
    shut_down: impl FnOnce(Pin<&mut F>),
    is_idle: impl Fn() -> bool,
) -> Ending {
    let mut shut_down = Some(shut_down);
    poll_fn(|context| {
        activity.register_waker(context.waker());
        let reason = activity.close_reason();
        match reason {
            None => {}
            Some(CloseReason::IdleOrStopping) => {
                if let Some(shut_down) = shut_down.take() {
                    shut_down(connection.as_mut());
                }
            }
            Some(CloseReason::HeadTooSlow | CloseReason::Stalled) => {
                return Poll::Ready(Ending::Close(reason));
            }
        }

        match connection.as_mut().poll(context) {
            Poll::Ready(_) => Poll::Ready(Ending::Close(reason)),
            Poll::Pending if reason.is_none() && is_idle() => Poll::Ready(Ending::Idle),
            Poll::Pending => Poll::Pending,
        }
    })
    .await
}
