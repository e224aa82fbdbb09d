//! When to believe that a name has no address any more.
//!
//! A server's old address may be given to another application, which would then get our visitors'
//! cookies. So a name that has gone must not keep its servers. But a name server that has just
//! started may deny a name for a moment, and that must not take a whole site down.

use std::time::{Duration, Instant};

/// How long the answers must have been empty.
const GRACE: Duration = Duration::from_secs(10);

/// The empty answers since a name last had an address. A look-up that fails is no answer.
#[derive(Default)]
pub(super) struct Absence {
    since: Option<Instant>,
}

impl Absence {
    /// Notes an answer, and returns whether it takes the place of the earlier one.
    pub(super) fn accepts<T>(&mut self, answer: &[T]) -> bool {
        if !answer.is_empty() {
            self.since = None;
            return true;
        }
        self.since.get_or_insert_with(Instant::now).elapsed() >= GRACE
    }

    /// Whether the last answer was empty. Such a name is looked up again at every health check.
    pub(super) fn has_begun(&self) -> bool {
        self.since.is_some()
    }
}
