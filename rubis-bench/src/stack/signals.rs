//! Waiting for the signals that ask a command to end.

use anyhow::Result;
use tokio::signal::unix::{SignalKind, signal};

/// Returns a future that is ready after SIGINT, SIGTERM or SIGHUP.
///
/// The signals are caught from this call on, and not only from the first poll. A signal that
/// arrives in between is kept for the future, so the caller can set things up undisturbed.
pub(crate) fn interruption() -> Result<impl Future<Output = ()>> {
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut terminate = signal(SignalKind::terminate())?;
    let mut hangup = signal(SignalKind::hangup())?;
    Ok(async move {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            _ = hangup.recv() => {}
        }
    })
}
