//! Counts the requests in progress, and sums that count over time.
//!
//! Requests are far shorter than a heartbeat, so the count at one instant would be mostly noise.
//! Instead, whenever the count changes, the time since its last change is multiplied by the old
//! count and added to a total. The growth of that total over an interval, divided by the length of
//! the interval, is the mean number of requests in progress.

use std::time::{Duration, Instant};

use parking_lot::{Mutex, MutexGuard};

pub(crate) struct Activity(Mutex<State>);

struct State {
    in_progress: u32,
    begun: u64,
    /// The time that all requests together have spent in progress, up to `summed_until`.
    busy: Duration,
    summed_until: Instant,
}

/// Counts a request as in progress until it is dropped, so a cancelled request ends too.
pub(crate) struct InProgress<'a>(&'a Activity);

impl Activity {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(State {
            in_progress: 0,
            begun: 0,
            busy: Duration::ZERO,
            summed_until: Instant::now(),
        }))
    }

    pub(crate) fn begin(&self) -> InProgress<'_> {
        let mut state = self.lock_up_to_date();
        state.in_progress += 1;
        state.begun += 1;
        InProgress(self)
    }

    /// The number of requests that have begun.
    pub(crate) fn requests(&self) -> u64 {
        self.0.lock().begun
    }

    /// The time that all requests together have spent in progress.
    pub(crate) fn busy_time(&self) -> Duration {
        self.lock_up_to_date().busy
    }

    fn lock_up_to_date(&self) -> MutexGuard<'_, State> {
        let mut state = self.0.lock();
        // The clock is read under the lock, so that `summed_until` never moves backwards.
        let now = Instant::now();
        let added = (now - state.summed_until) * state.in_progress;
        state.busy += added;
        state.summed_until = now;
        state
    }
}

impl Drop for InProgress<'_> {
    fn drop(&mut self) {
        self.0.lock_up_to_date().in_progress -= 1;
    }
}
