//! One cooperating member: whether it may be asked, and how.
//!
//! A peer that hangs would cost every request for its keys a whole timeout. So after a failure it
//! is left alone for a while, and its keys go to the database. When that pause is over, one
//! question tries it again. That question starts the next pause before it is sent, so the questions
//! behind it are still turned away. A success ends the pause.

use std::sync::Arc;
use std::time::{Duration, Instant};

use calb_wire::client::{AdminClient, CallError};
use parking_lot::Mutex;
use tokio::sync::{Mutex as AsyncMutex, Semaphore, SemaphorePermit};
use tokio::time::timeout;

use super::link::{self, Link, MAX_QUESTIONS};

/// How long a peer is left alone after a failure.
const PAUSE: Duration = Duration::from_secs(1);
/// The longest that a request waits for a peer before it goes to the database.
pub(super) const QUESTION_TIMEOUT: Duration = Duration::from_millis(250);

pub(super) struct Peer {
    /// The hash of its name.
    pub(super) id: u64,
    /// Where its link is opened.
    pub(super) url: String,
    name: String,
    questions: Semaphore,
    /// This is `None` unless the last question failed.
    paused_until: Mutex<Option<Instant>>,
    /// The first question opens it, and so does the first after a failure.
    link: Mutex<Option<Arc<Link>>>,
    /// This is held while the link is opened, so that other questions wait for the same one.
    opening: AsyncMutex<()>,
}

impl Peer {
    pub(super) fn new(id: u64, name: &str, url: String) -> Self {
        Self {
            id,
            url,
            name: name.to_owned(),
            questions: Semaphore::new(MAX_QUESTIONS),
            paused_until: Mutex::new(None),
            link: Mutex::new(None),
            opening: AsyncMutex::new(()),
        }
    }

    /// Returns `None` if the peer is being left alone, or gives no answer in time.
    pub(super) async fn ask(&self, client: &AdminClient, question: Vec<u8>) -> Option<Vec<u8>> {
        let _under_way = self.begin_question()?;
        let error = match timeout(QUESTION_TIMEOUT, self.send(client, &question)).await {
            Ok(Ok(answer)) => {
                self.note_success();
                return Some(answer);
            }
            Ok(Err(error)) => error,
            Err(elapsed) => CallError::unreachable(&self.url, elapsed),
        };
        // The connection may be dead without our knowing, or the peer may have been replaced.
        *self.link.lock() = None;
        self.note_failure(&error);
        None
    }

    async fn send(&self, client: &AdminClient, question: &[u8]) -> Result<Vec<u8>, CallError> {
        let link = match self.usable_link() {
            Some(link) => link,
            // This is boxed so that it does not enlarge the future of every question.
            None => Box::pin(self.open_link(client)).await?,
        };
        let answer = link.ask(question).await;
        let answer = answer.map_err(|cause| CallError::unreachable(&self.url, cause))?;
        Ok(answer.into())
    }

    fn usable_link(&self) -> Option<Arc<Link>> {
        self.link.lock().clone().filter(|link| link.is_open())
    }

    async fn open_link(&self, client: &AdminClient) -> Result<Arc<Link>, CallError> {
        let _opening = self.opening.lock().await;
        if let Some(opened_meanwhile) = self.usable_link() {
            return Ok(opened_meanwhile);
        }
        let connection = client.upgrade(&self.url, link::PROTOCOL).await?;
        let link = Arc::new(Link::over(connection));
        *self.link.lock() = Some(link.clone());
        Ok(link)
    }

    /// Returns a permit to hold while one question is under way, or `None` if the peer is being
    /// left alone or has too many questions already.
    fn begin_question(&self) -> Option<SemaphorePermit<'_>> {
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
    fn note_failure(&self, error: &CallError) {
        let earlier_pause = self.paused_until.lock().replace(Instant::now() + PAUSE);
        if earlier_pause.is_none() {
            tracing::warn!(peer = self.name, %error, "doing without a peer");
        }
    }

    /// Ends the pause, if there is one.
    fn note_success(&self) {
        let pause = self.paused_until.lock().take();
        if pause.is_some() {
            tracing::info!(peer = self.name, "a peer answers again");
        }
    }
}
