//! The unmeasured start of a comparison, during which the caches fill.
//!
//! Policies fill the caches at different speeds, and a cache that has room for all its data misses
//! less and less for ever. So the figures depend on the length of the warm-up. That length is fixed
//! beforehand, and is the same for every contender that has a cache. If it went by the hit rates,
//! chance could end it a step sooner or later, and one seed would not give the same figures twice.
//!
//! The warm-up is cut into steps, and the hit rate is sampled over each, so that the report can say
//! whose misses were still falling. A contender is level if its miss rate is hardly lower than it
//! was two samples ago. Neighbouring samples would not do, since chance alone can set them as far
//! apart as a slow climb does.

use std::time::Duration;

use crate::emulator::{Length, Pace, Period};
use crate::results::{Run, WarmUpSample};

/// A contender is level if its miss rate fell by at most this share of its earlier value. The test
/// is relative because, in points of hit rate, halving a miss rate of 1 % would look like nothing.
const MAX_LEVEL_FALL: f64 = 0.1;

/// Each step is this share of the warm-up so far. Over steps of a fixed length, a slow climb would
/// look level.
const STEP_SHARE: f64 = 0.3;
const SHORTEST_STEP: Duration = Duration::from_millis(400);

/// A sample spans further steps until it has this many requests. With fewer, its hit rate would be
/// too noisy to judge.
const MIN_REQUESTS_PER_SAMPLE: u64 = 2000;

/// A contender without a cache has only the database's buffers to fill, and is the slowest of all.
/// It stops after this share of the warm-up.
const SHARE_WITHOUT_CACHE: f64 = 0.1;

/// The steps of a warm-up of this `length`. What a cache holds does not depend on the time between
/// requests, so steps that are counted in requests have no think time.
pub(super) fn steps(length: Length) -> Vec<Period> {
    match length {
        Length::Time(time) => {
            let step = |milliseconds| Period {
                length: Length::Time(Duration::from_millis(milliseconds)),
                pace: Pace::USUAL,
            };
            let lengths = growing_parts(time.as_millis() as u64, SHORTEST_STEP.as_millis() as u64);
            lengths.into_iter().map(step).collect()
        }
        Length::Requests(total) => {
            let step = |requests| Period {
                length: Length::Requests(requests),
                pace: Pace::FlatOut,
            };
            let lengths = growing_parts(total, MIN_REQUESTS_PER_SAMPLE);
            lengths.into_iter().map(step).collect()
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

    /// Whether a contender without a cache has had its share of a warm-up of this `length`, and
    /// samples enough to count as level.
    pub(super) fn is_enough_without_cache(&self, length: Length) -> bool {
        let share = match length {
            Length::Requests(requests) => self.requests as f64 / requests as f64,
            Length::Time(time) => self.seconds / time.as_secs_f64(),
        };
        share >= SHARE_WITHOUT_CACHE && self.is_level()
    }

    /// It is false until there are three samples.
    pub(super) fn is_level(&self) -> bool {
        let [.., earlier, _, latest] = &self.samples[..] else {
            return false;
        };
        let earlier_miss_rate = 1.0 - earlier.hit_rate;
        let fall_in_miss_rate = latest.hit_rate - earlier.hit_rate;
        fall_in_miss_rate <= MAX_LEVEL_FALL * earlier_miss_rate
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
    fn a_miss_rate_that_still_falls_is_not_level_however_low_it_is() {
        assert_eq!(level_at(&[0.98, 0.985, 0.989, 0.992, 0.994]), None);
        assert_eq!(level_at(&[0.8, 0.9, 0.9, 0.95, 0.95, 0.951]), Some(5));
        assert_eq!(
            level_at(&[0.9911, 0.9902, 0.9910]),
            Some(2),
            "a stray sample"
        );
        assert_eq!(level_at(&[0.99, 0.9994, 0.9996, 0.9998]), None);
        assert_eq!(level_at(&[0.99, 1.0, 1.0, 1.0]), Some(3));
    }

    #[test]
    fn a_contender_without_a_cache_stops_after_a_tenth() {
        let length = Length::Requests(600_000);
        let mut trend = Trend::default();
        for step in steps(length) {
            if !trend.is_enough_without_cache(length) {
                let requests = step.requests().unwrap();
                trend.add(&Run {
                    requests,
                    ..Run::default()
                });
            }
        }

        assert!((60_000..80_000).contains(&trend.requests));
    }

    #[test]
    fn the_steps_add_up_to_the_length_that_was_asked_for() {
        for total in [0, 1, 1999, 2001, 50_000, 1_234_567] {
            let steps = steps(Length::Requests(total));

            let requests = steps.iter().filter_map(|step| step.requests());
            assert_eq!(requests.sum::<u64>(), total);
        }
    }
}
