//! A timeout for work that is nearly always ready at once.

use std::future::poll_fn;
use std::pin::Pin;
use std::task::Poll;
use std::time::Duration;

use tokio::time::timeout;

/// Runs `work` for up to `limit`. Returns `None` if it takes longer.
///
/// Tokio's `timeout` reads the clock and holds a timer whether or not the work has to wait. This
/// polls the work once first, and makes a timer only if it is not ready. The timer is boxed so
/// that it does not enlarge the caller's future.
pub(super) async fn within<F: Future>(limit: Duration, mut work: Pin<&mut F>) -> Option<F::Output> {
    match poll_fn(|context| Poll::Ready(work.as_mut().poll(context))).await {
        Poll::Ready(output) => Some(output),
        Poll::Pending => Box::pin(timeout(limit, work)).await.ok(),
    }
}
