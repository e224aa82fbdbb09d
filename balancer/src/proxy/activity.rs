//! What a client's connection is doing, and whether it has been doing that for too long.
//!
//! Resetting a timer for each read and write would cost time on every request. So a connection
//! has no timer. It has an [`Activity`]: a few flags that say what it is waiting for, and a count
//! of the milliseconds for which it has been quiet. Three parties use that:
//!
//! - The connection's reads, writes and requests set the flags, and set the count to zero when
//!   they make progress.
//! - The thread's periodic sweep adds to the count, and compares it with the timeout that the
//!   flags select. When the time is up, it stores a [`CloseReason`] and wakes the connection.
//! - The connection's task looks for a close reason whenever it is polled, and acts on it.
//!
//! All three run on one thread, so they never overlap. The fields are atomic only because hyper
//! requires a stream that can be upgraded to be `Send`. That is why `Relaxed` is enough, and why
//! a load followed by a store loses no update.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicU32, Ordering::Relaxed};
use std::task::Waker;
use std::time::Duration;

use futures_util::task::AtomicWaker;

use crate::config::Timeouts;

/// An HTTP/1 connection that has been idle for this long gives up its buffers. Doing so at once
/// would make a busy client pay for new buffers on each request.
const RELEASE_BUFFERS_AFTER_MS: u32 = 200;

/// Stands for `None` where a [`CloseReason`] is stored as a number.
const NO_CLOSE_REASON: u8 = 0;

/// Why the sweep wants a connection closed. A reason is replaced only by one with a higher number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum CloseReason {
    /// The connection is idle or the balancer is stopping. Requests in progress may finish.
    IdleOrStopping = 1,
    /// A request's head did not arrive in time. An HTTP/1 client is told so.
    HeadTooSlow = 2,
    /// Nothing moves on the connection, so it is dropped without a further word.
    Stalled = 3,
}

/// How long a connection may stay quiet in its present state, and why it is closed after that.
struct QuietLimit {
    timeout: Duration,
    reason: CloseReason,
}

#[derive(Default)]
pub(super) struct Activity {
    /// The requests in progress. An open tunnel counts as one.
    requests: AtomicU32,
    /// Whether the connection is new, or a request's head has begun to arrive.
    awaits_head: AtomicBool,
    is_write_blocked: AtomicBool,
    is_tunnel: AtomicBool,
    /// The time since the last progress. While `awaits_head`, the time since that wait began.
    quiet_ms: AtomicU32,
    close_reason: AtomicU8,
    task: AtomicWaker,
}

impl Activity {
    pub(super) fn new() -> Self {
        Self {
            awaits_head: AtomicBool::new(true),
            ..Self::default()
        }
    }

    /// Counts a request as in progress until the returned guard is dropped.
    pub(super) fn begin_request(self: &Arc<Self>) -> InProgress {
        self.requests.fetch_add(1, Relaxed);
        self.awaits_head.store(false, Relaxed);
        self.restart_quiet_time();
        InProgress(self.clone())
    }

    /// Puts the connection under the tunnel timeout, and forgets any earlier close reason.
    pub(super) fn become_tunnel(&self) {
        self.is_tunnel.store(true, Relaxed);
        self.close_reason.store(NO_CLOSE_REASON, Relaxed);
    }

    /// Notes that bytes came from the client. Returns whether they are the first of a head.
    ///
    /// Only the first bytes of a head count as progress. Otherwise a client could hold its
    /// connection for ever by sending a byte now and then. `may_begin_head` is false for HTTP/2,
    /// where the bytes between requests may be pings or settings.
    pub(super) fn note_read(&self, may_begin_head: bool) -> bool {
        if !self.is_between_requests() {
            self.restart_quiet_time();
            return false;
        }
        if !may_begin_head {
            return false;
        }
        let was_awaiting_head = self.awaits_head.swap(true, Relaxed);
        if was_awaiting_head {
            return false;
        }
        self.restart_quiet_time();
        true
    }

    /// Notes a write to the client, which `is_blocked` if the socket took nothing.
    pub(super) fn note_write(&self, is_blocked: bool) {
        let was_blocked = self.is_write_blocked.load(Relaxed);
        self.is_write_blocked.store(is_blocked, Relaxed);

        // A write between requests, such as the answer to an HTTP/2 ping, is not progress. It
        // must not keep an idle connection open.
        let is_progress = !is_blocked && !self.is_between_requests();
        if is_progress || is_blocked != was_blocked {
            self.restart_quiet_time();
        }
    }

    /// Notes a flush. TLS takes a write into its own buffer, so it may be the flush that blocks.
    pub(super) fn note_flush(&self, is_blocked: bool) {
        if is_blocked != self.is_write_blocked.load(Relaxed) {
            self.note_write(is_blocked);
        }
    }

    fn restart_quiet_time(&self) {
        self.quiet_ms.store(0, Relaxed);
    }

    /// Names the task to wake when there is a close reason, or the buffers may be released.
    pub(super) fn register_waker(&self, waker: &Waker) {
        self.task.register(waker);
    }

    pub(super) fn close_reason(&self) -> Option<CloseReason> {
        match self.close_reason.load(Relaxed) {
            1 => Some(CloseReason::IdleOrStopping),
            2 => Some(CloseReason::HeadTooSlow),
            3 => Some(CloseReason::Stalled),
            _ => None,
        }
    }

    pub(super) fn is_between_requests(&self) -> bool {
        self.requests.load(Relaxed) == 0
    }

    /// Whether nothing has been under way, in either direction, for a while.
    pub(super) fn may_release_buffers(&self) -> bool {
        self.quiet_ms.load(Relaxed) >= RELEASE_BUFFERS_AFTER_MS
            && self.is_between_requests()
            && !self.awaits_head.load(Relaxed)
            && !self.is_write_blocked.load(Relaxed)
    }

    /// Adds the time `elapsed` since the last sweep, and wakes the connection if it has to act.
    ///
    /// The timeout is compared with the count from before this addition. The last progress may
    /// have been only a moment ago, and then hardly any of `elapsed` was quiet. So a timeout comes
    /// up to two sweeps late instead of up to one sweep early.
    pub(super) fn sweep(&self, elapsed: Duration, timeouts: &Timeouts, is_stopping: bool) {
        let earlier_ms = self.quiet_ms.load(Relaxed);
        let later_ms = earlier_ms.saturating_add(elapsed.as_millis() as u32);
        self.quiet_ms.store(later_ms, Relaxed);

        let quiet = Duration::from_millis(earlier_ms.into());
        let limit = self.quiet_limit(quiet, timeouts);
        if quiet >= limit.timeout {
            self.ask_to_close(limit.reason);
        } else if is_stopping {
            self.ask_to_close(CloseReason::IdleOrStopping);
        }

        if earlier_ms < RELEASE_BUFFERS_AFTER_MS && self.may_release_buffers() {
            self.task.wake();
        }
    }

    fn quiet_limit(&self, quiet: Duration, timeouts: &Timeouts) -> QuietLimit {
        let limit = |timeout, reason| QuietLimit { timeout, reason };
        if self.is_tunnel.load(Relaxed) {
            limit(timeouts.tunnel, CloseReason::Stalled)
        } else if self.is_write_blocked.load(Relaxed) {
            limit(timeouts.body, CloseReason::Stalled)
        } else if !self.is_between_requests() {
            // A request has timeouts of its own, and this longer one leaves them time to act. It
            // is for an HTTP/2 client that never opens its flow control window: nothing is
            // written to such a client, so no write blocks.
            let timeout = 2 * (timeouts.response + timeouts.body);
            limit(timeout, CloseReason::Stalled)
        } else if self.awaits_head.load(Relaxed) {
            limit(timeouts.header, CloseReason::HeadTooSlow)
        } else if quiet < timeouts.idle + timeouts.header {
            limit(timeouts.idle, CloseReason::IdleOrStopping)
        } else {
            // The graceful close began a whole header timeout ago. In HTTP/2 it waits for the
            // client's reply, which may never come.
            limit(timeouts.idle, CloseReason::Stalled)
        }
    }

    fn ask_to_close(&self, reason: CloseReason) {
        let earlier = self.close_reason.fetch_max(reason as u8, Relaxed);
        if earlier < reason as u8 {
            self.task.wake();
        }
    }
}

/// Counts a request as in progress, from its head to the last byte of its response.
pub(super) struct InProgress(Arc<Activity>);

impl Drop for InProgress {
    fn drop(&mut self) {
        self.0.requests.fetch_sub(1, Relaxed);
        self.0.restart_quiet_time();
    }
}
