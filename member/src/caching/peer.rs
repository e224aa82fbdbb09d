//! One cooperating member, and whether it may be asked.
//!
//! A peer that hangs would cost every request for its keys a whole timeout. So after a failure it
//! is left alone for a while, and its keys go to the database. When that pause is over, one
//! question tries it again. That question starts the next pause before it is sent, so the questions
//! behind it are still turned away. A success ends the pause.

use std::mem;
use std::time::{Duration, Instant};

use calb_wire::client::CallError;
use http::Uri;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};

/// How long a peer is left alone after a failure.
const PAUSE: Duration = Duration::from_secs(1);
/// Each question under way takes a connection, so a slow peer could otherwise use up our sockets.
const MAX_QUESTIONS: usize = 256;

pub(super) struct Peer {
    /// The hash of its name.
    pub(super) id: u64,
    /// Where its questions are posted.
    pub(super) url: Uri,
    name: String,
    questions: Semaphore,
    /// This is `None` unless the last question failed.
    paused_until: Mutex<Option<Instant>>,
}

impl Peer {
    pub(super) fn new(id: u64, name: &str, url: Uri) -> Self {
        Self {
            id,
            url,
            name: name.to_owned(),
            questions: Semaphore::new(MAX_QUESTIONS),
            paused_until: Mutex::new(None),
        }
    }

    /// Returns a permit to hold while one question is under way, or `None` if the peer is being
    /// left alone or has too many questions already.
    pub(super) fn begin_question(&self) -> Option<SemaphorePermit<'_>> {
        if let Some(until) = &mut *self.paused_until.lock() {
            let now = Instant::now();
            if now < *until {
                return None;
            }
            *until = now + PAUSE;
        }
        self.questions.try_acquire().ok()
    }

    /// Starts a pause. Only the first of a run of failures is logged.
    pub(super) fn note_failure(&self, error: &CallError) {
        let was_paused = self.replace_pause(Some(Instant::now() + PAUSE));
        if !was_paused {
            tracing::warn!(peer = self.name, %error, "doing without a peer");
        }
    }

    /// Ends the pause, if there is one.
    pub(super) fn note_success(&self) {
        let was_paused = self.replace_pause(None);
        if was_paused {
            tracing::info!(peer = self.name, "a peer answers again");
        }
    }

    /// Returns whether there was a pause before.
    fn replace_pause(&self, until: Option<Instant>) -> bool {
        mem::replace(&mut *self.paused_until.lock(), until).is_some()
    }
}
