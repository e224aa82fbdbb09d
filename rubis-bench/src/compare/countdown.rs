//! Estimates the time that a comparison still needs, from what its steps have taken so far.

use std::time::Duration;

/// The steps of one kind, such as the warm-ups.
pub(super) struct Countdown {
    pub(super) planned: usize,
    done: usize,
    spent: Duration,
}

impl Countdown {
    pub(super) fn new(planned: usize) -> Self {
        Self {
            planned,
            done: 0,
            spent: Duration::ZERO,
        }
    }

    /// So many `steps` together `took` so long.
    pub(super) fn count(&mut self, steps: usize, took: Duration) {
        self.done += steps;
        self.spent += took;
    }

    /// `None` until a step is done.
    pub(super) fn time_left(&self) -> Option<Duration> {
        let mean = self.spent.checked_div(self.done as u32)?;
        Some(mean * self.planned.saturating_sub(self.done) as u32)
    }
}
