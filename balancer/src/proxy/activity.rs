//! What a client connection is doing, and for how long it has been.
//!
//! The connection only resets counters; the worker's sweep advances them and passes the verdict.
//! They are atomic because hyper wants an upgradable stream to be `Send`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, Ordering::Relaxed};
use std::task::Waker;
use std::time::Duration;

use futures_util::task::AtomicWaker;

use crate::config::Timeouts;

/// An HTTP/1 connection that has been idle for this long gives up its buffers.
const REST_AFTER_MS: u32 = 200;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Verdict {
    /// Finish the requests in progress, then close.
    WindDown = 1,
    HeadTooSlow,
    Stalled,
}

#[derive(Default)]
pub(super) struct Activity {
    requests: AtomicU32,
    /// A request's head has begun to arrive, or the connection is new.
    awaits_head: AtomicBool,
    is_write_blocked: AtomicBool,
    is_tunnel: AtomicBool,
    /// Since the last progress, or while `awaits_head`, since that began.
    quiet_ms: AtomicU32,
    verdict: AtomicU8,
    task: AtomicWaker,
}

impl Activity {
    pub(super) fn new() -> Self {
        Self {
            awaits_head: true.into(),
            ..Self::default()
        }
    }

    /// Names the task to wake for a verdict.
    pub(super) fn attend(&self, waker: &Waker) {
        self.task.register(waker);
    }

    pub(super) fn verdict(&self) -> Option<Verdict> {
        let verdicts = [Verdict::WindDown, Verdict::HeadTooSlow, Verdict::Stalled];
        verdicts
            .get(usize::from(self.verdict.load(Relaxed)).checked_sub(1)?)
            .copied()
    }

    pub(super) fn begin_request(self: &Arc<Self>) -> InProgress {
        self.requests.fetch_add(1, Relaxed);
        self.awaits_head.store(false, Relaxed);
        self.quiet_ms.store(0, Relaxed);
        InProgress(self.clone())
    }

    pub(super) fn become_tunnel(&self) {
        self.is_tunnel.store(true, Relaxed);
        self.verdict.store(0, Relaxed);
    }

    /// Whether nothing has been under way, in either direction, for a while.
    pub(super) fn may_rest(&self) -> bool {
        self.quiet_ms.load(Relaxed) >= REST_AFTER_MS
            && self.is_between_requests()
            && !self.awaits_head.load(Relaxed)
            && !self.is_write_blocked.load(Relaxed)
    }

    pub(super) fn is_between_requests(&self) -> bool {
        self.requests.load(Relaxed) == 0
    }

    /// Returns whether these are the first bytes of a head. Later ones buy the client no time.
    pub(super) fn read_bytes(&self, may_begin_head: bool) -> bool {
        let is_busy = !self.is_between_requests();
        let begins_head = may_begin_head && !is_busy && !self.awaits_head.swap(true, Relaxed);
        if is_busy || begins_head {
            self.quiet_ms.store(0, Relaxed);
        }
        begins_head
    }

    pub(super) fn wrote(&self, is_blocked: bool) {
        let was_blocked = self.is_write_blocked.load(Relaxed);
        self.is_write_blocked.store(is_blocked, Relaxed);
        // Answering HTTP/2 pings is no reason to keep an idle connection.
        if was_blocked != is_blocked || !is_blocked && !self.is_between_requests() {
            self.quiet_ms.store(0, Relaxed);
        }
    }

    /// TLS takes a write at once and blocks on the flush.
    pub(super) fn flushed(&self, is_blocked: bool) {
        if is_blocked != self.is_write_blocked.load(Relaxed) {
            self.wrote(is_blocked);
        }
    }

    pub(super) fn sweep(&self, elapsed: Duration, timeouts: &Timeouts, is_stopping: bool) {
        // From before this sweep, because the last progress may have been a moment ago.
        let quiet_ms = self.quiet_ms.load(Relaxed);
        self.quiet_ms
            .store(quiet_ms.saturating_add(elapsed.as_millis() as u32), Relaxed);
        let quiet = Duration::from_millis(quiet_ms.into());
        let (limit, verdict) = if self.is_tunnel.load(Relaxed) {
            (timeouts.tunnel, Verdict::Stalled)
        } else if self.is_write_blocked.load(Relaxed) {
            (timeouts.body, Verdict::Stalled)
        } else if !self.is_between_requests() {
            // An exchange has timeouts of its own. This is for an HTTP/2 client that opens no window.
            (2 * (timeouts.response + timeouts.body), Verdict::Stalled)
        } else if self.awaits_head.load(Relaxed) {
            (timeouts.header, Verdict::HeadTooSlow)
        } else if quiet < timeouts.idle + timeouts.header {
            (timeouts.idle, Verdict::WindDown)
        } else {
            (timeouts.idle, Verdict::Stalled)
        };
        let verdict = if quiet >= limit {
            Some(verdict)
        } else {
            is_stopping.then_some(Verdict::WindDown)
        };
        let is_news = verdict
            .is_some_and(|verdict| self.verdict.fetch_max(verdict as u8, Relaxed) < verdict as u8);
        if is_news || quiet_ms < REST_AFTER_MS && self.may_rest() {
            self.task.wake();
        }
    }
}

/// A request, from its head to the last byte of its response.
pub(super) struct InProgress(Arc<Activity>);

impl Drop for InProgress {
    fn drop(&mut self) {
        self.0.requests.fetch_sub(1, Relaxed);
        self.0.quiet_ms.store(0, Relaxed);
    }
}
