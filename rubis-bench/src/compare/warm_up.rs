//! The unmeasured start of a comparison, during which the caches fill.
//!
//! Policies fill the caches at different speeds, so a short fixed warm-up would measure some of
//! them while they are still cold. By default the warm-up therefore lasts until the hit rate of
//! every contender is level, up to a limit. All contenders get the same number of requests, so
//! their visitors are at the same places when the measuring begins.
//!
//! The warm-up is cut into steps, and the hit rate is sampled over each. A contender is level if
//! its miss rate is hardly lower than it was two samples ago. Neighbouring samples would not do,
//! since chance alone can set them as far apart as a slow climb does. A warm-up of fixed length
//! takes the same samples, so that the report can say if it was too short.

use std::fmt;
use std::time::Duration;

use crate::emulator::{Length, Pace, Stint};
use crate::results::{Run, WarmUpSample};

/// A contender is level if its miss rate fell by at most this share of its earlier value. The test
/// is relative because, in points of hit rate, halving a miss rate of 1 % would look like nothing.
const MAX_LEVEL_FALL: f64 = 0.1;

/// It is also level if the miss rate fell by at most this much. Caches that hold all the data miss
/// less and less for ever, and would never pass the relative test.
const NEGLIGIBLE_FALL: f64 = 0.0014;

/// Each step is this share of the warm-up so far. Over steps of a fixed length, a slow climb would
/// look level.
const STEP_SHARE: f64 = 0.3;
const SHORTEST_STEP: Duration = Duration::from_millis(400);

/// A sample spans further steps until it has this many requests. With fewer, its hit rate would be
/// too noisy to judge.
const MIN_REQUESTS_PER_SAMPLE: u64 = 2000;

#[derive(Clone, Copy)]
pub(super) enum WarmUp {
    Fixed(Length),
    /// Until the hit rate is level, but for at least `usual` requests and at most `most`. The
    /// lower bound is usually enough, so that two comparisons seldom differ in their warm-up.
    UntilLevel {
        usual: u64,
        most: u64,
    },
}

impl WarmUp {
    pub(super) fn expected_length(self) -> Length {
        match self {
            Self::Fixed(length) => length,
            Self::UntilLevel { usual, .. } => Length::Requests(usual),
        }
    }

    /// Whether it is over for a contender with this `trend`, although steps are left.
    pub(super) fn may_end(self, trend: &Trend) -> bool {
        match self {
            Self::Fixed(_) => false,
            Self::UntilLevel { usual, .. } => trend.is_level() && trend.requests >= usual,
        }
    }

    /// All the steps that it may take. What a cache holds does not depend on the time between
    /// requests, so steps that are counted in requests have no think time.
    pub(super) fn steps(self) -> Vec<Stint> {
        match self {
            Self::Fixed(Length::Time(time)) => {
                let step = |milliseconds| Stint {
                    length: Length::Time(Duration::from_millis(milliseconds)),
                    pace: Pace::USUAL,
                };
                let lengths =
                    growing_parts(time.as_millis() as u64, SHORTEST_STEP.as_millis() as u64);
                lengths.into_iter().map(step).collect()
            }
            Self::Fixed(Length::Requests(total)) | Self::UntilLevel { most: total, .. } => {
                let step = |requests| Stint {
                    length: Length::Requests(requests),
                    pace: Pace::FLAT_OUT,
                };
                let lengths = growing_parts(total, MIN_REQUESTS_PER_SAMPLE);
                lengths.into_iter().map(step).collect()
            }
        }
    }
}

/// Cuts `total` into parts of at least `smallest`, each about [`STEP_SHARE`] of those before it. The
/// last takes what is left, so that no part is too short to say anything.
fn growing_parts(total: u64, smallest: u64) -> Vec<u64> {
    let mut parts = Vec::new();
    let mut done = 0;
    while done < total {
        let wanted = smallest.max((done as f64 * STEP_SHARE) as u64);
        let left = total - done;
        let part = if left < 2 * wanted { left } else { wanted };
        parts.push(part);
        done += part;
    }
    parts
}

impl fmt::Display for WarmUp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fixed(length) => length.fmt(formatter),
            Self::UntilLevel { most, .. } => {
                write!(formatter, "until level, at most {most} requests")
            }
        }
    }
}

/// How far one contender has got with its warm-up.
#[derive(Default)]
pub(super) struct Trend {
    pub(super) samples: Vec<WarmUpSample>,
    pub(super) requests: u64,
    pub(super) seconds: f64,
    /// The requests since the last sample, and the sum of the hit rate over them.
    unsampled_requests: u64,
    unsampled_hits: f64,
}

impl Trend {
    pub(super) fn add(&mut self, step: &Run) {
        self.requests += step.requests;
        self.seconds += step.seconds;
        self.unsampled_requests += step.requests;
        self.unsampled_hits += step.hit_rate.unwrap_or(0.0) * step.requests as f64;
        if self.unsampled_requests < MIN_REQUESTS_PER_SAMPLE {
            return;
        }

        let hit_rate = self.unsampled_hits / self.unsampled_requests as f64;
        self.unsampled_requests = 0;
        self.unsampled_hits = 0.0;
        self.samples.push(WarmUpSample {
            requests: self.requests,
            hit_rate,
        });
    }

    /// It is false until there are three samples.
    pub(super) fn is_level(&self) -> bool {
        let [.., earlier, _, latest] = &self.samples[..] else {
            return false;
        };
        let earlier_miss_rate = 1.0 - earlier.hit_rate;
        let fall_in_miss_rate = latest.hit_rate - earlier.hit_rate;
        fall_in_miss_rate <= NEGLIGIBLE_FALL.max(MAX_LEVEL_FALL * earlier_miss_rate)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The number of the first sample at which the trend is level, if there is one.
    fn level_at(hit_rates: &[f64]) -> Option<usize> {
        let mut trend = Trend::default();
        hit_rates.iter().position(|&hit_rate| {
            trend.add(&Run {
                requests: MIN_REQUESTS_PER_SAMPLE,
                hit_rate: Some(hit_rate),
                ..Run::default()
            });
            trend.is_level()
        })
    }

    #[test]
    fn a_miss_rate_that_still_falls_is_not_level_unless_it_is_all_but_gone() {
        assert_eq!(level_at(&[0.98, 0.985, 0.989, 0.992, 0.994]), None);
        assert_eq!(level_at(&[0.8, 0.9, 0.9, 0.95, 0.95, 0.951]), Some(5));
        assert_eq!(
            level_at(&[0.9911, 0.9902, 0.9910]),
            Some(2),
            "a stray sample"
        );
        assert_eq!(level_at(&[0.99, 0.9994, 0.9996, 0.9998]), Some(3));
    }

    #[test]
    fn the_steps_add_up_to_the_length_that_was_asked_for() {
        for total in [0, 1, 1999, 2001, 50_000, 1_234_567] {
            let steps = WarmUp::Fixed(Length::Requests(total)).steps();

            let requests = steps.iter().filter_map(|step| step.requests());
            assert_eq!(requests.sum::<u64>(), total);
        }
    }
}
