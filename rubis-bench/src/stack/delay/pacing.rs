//! How long to hold a request, and how much delay was really added.
//!
//! A round trip takes longer than the hold, since the relay's thread must be woken and must wait for
//! a processor, for the request and again for the answer. That wait grows with the machine's load,
//! which differs among contenders. So the hold is adjusted until the mean of the whole is right.

use std::time::Duration;

/// How much each passage moves the hold. It follows the last few hundred.
const WEIGHT: f64 = 1.0 / 256.0;
/// The hold is never shorter than this share of the delay, so that no round trip comes free.
const LEAST_HOLD: f64 = 0.5;
/// A request may leave early by this share of the delay, if that saves waking the thread again.
const EARLINESS: f64 = 0.05;

#[derive(Clone, Copy)]
pub(super) enum Direction {
    Request,
    Answer,
}

/// The pieces of data that have passed in one direction.
#[derive(Clone, Copy, Default)]
struct Passages {
    count: u64,
    /// From when each reached the relay's socket to when it was sent on.
    seconds: f64,
}

impl Passages {
    fn mean_since(self, earlier: Self) -> Option<f64> {
        let count = self.count - earlier.count;
        (count > 0).then(|| (self.seconds - earlier.seconds) / count as f64)
    }
}

/// The times are in seconds. By default nothing is held.
#[derive(Clone, Copy, Default)]
pub(super) struct Pacing {
    delay: f64,
    hold: f64,
    /// The mean time that recent answers took to pass.
    answer_time: f64,
    requests: Passages,
    answers: Passages,
}

impl Pacing {
    pub(super) fn set_delay(&mut self, delay: Duration) {
        self.delay = delay.as_secs_f64();
        self.hold = self.delay;
    }

    pub(super) fn hold(&self, direction: Direction) -> Duration {
        match direction {
            Direction::Request => Duration::from_secs_f64(self.hold),
            Direction::Answer => Duration::ZERO,
        }
    }

    pub(super) fn earliness(&self) -> Duration {
        Duration::from_secs_f64(EARLINESS * self.delay)
    }

    /// Counts a piece of data that `took` so long to pass.
    pub(super) fn count(&mut self, direction: Direction, took: Duration) {
        let took = took.as_secs_f64();
        let passages = match direction {
            Direction::Request => {
                let excess = took + self.answer_time - self.delay;
                let least = LEAST_HOLD * self.delay;
                self.hold = (self.hold - WEIGHT * excess).clamp(least, self.delay);
                &mut self.requests
            }
            Direction::Answer => {
                self.answer_time += WEIGHT * (took - self.answer_time);
                &mut self.answers
            }
        };
        passages.count += 1;
        passages.seconds += took;
    }

    /// The mean seconds added to a round trip since an `earlier` copy. None if there was none.
    pub(super) fn added_since(&self, earlier: &Self) -> Option<f64> {
        let there = self.requests.mean_since(earlier.requests)?;
        let back = self.answers.mean_since(earlier.answers)?;
        Some(there + back)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The milliseconds that are added for a delay of 1 ms, if each passage is `late`.
    fn added_if(late: Duration) -> f64 {
        let mut pacing = Pacing::default();
        pacing.set_delay(Duration::from_millis(1));
        let mut make_round_trips = || {
            for _ in 0..3000 {
                for direction in [Direction::Request, Direction::Answer] {
                    pacing.count(direction, pacing.hold(direction) + late);
                }
            }
            pacing
        };
        let settled = make_round_trips();
        1e3 * make_round_trips().added_since(&settled).unwrap()
    }

    #[test]
    fn lateness_is_made_up_for_up_to_half_the_delay_and_beyond_that_it_shows() {
        for (microseconds, expected) in [(0, 1.0), (200, 1.0), (1000, 2.5)] {
            let added = added_if(Duration::from_micros(microseconds));
            assert!((added - expected).abs() < 0.01, "{microseconds}: {added}");
        }
    }
}
