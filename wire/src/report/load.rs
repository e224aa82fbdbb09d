//! The formula for a member's load, as in section 3.2.1 of the thesis.
//!
//! The load is a weighted mean of two shares of capacity: CPU time and busy workers. Each share is
//! first averaged over its latest samples, and each sample counts half as much as the next newer
//! one. So the load follows a change within a few heartbeats, and one odd sample is soon forgotten.

use std::collections::VecDeque;
use std::iter;

use rustix::time::{ClockId, clock_gettime};

/// The thesis's d: a sample counts this many times as much as the one before it.
const DECAY: f64 = 2.0;
/// The thesis's H: the number of samples that count besides the newest.
const HISTORY: usize = 10;
const CPU_WEIGHT: f64 = 2.0;
const BUSY_WEIGHT: f64 = 1.0;
const FULL_LOAD: f64 = 100.0;

/// The CPU time that all threads of this process have used since it started.
pub fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

/// The recent samples from which one member's load is computed.
#[derive(Default)]
pub struct Load {
    cpu: DecayedMean,
    busy: DecayedMean,
}

impl Load {
    /// Adds a sample and returns the load, from 0 to 100.
    ///
    /// `cpu` and `busy` are the shares of CPU time and of workers that were in use since the last
    /// sample. Each is clamped to the range from 0 to 1.
    pub fn add(&mut self, cpu: f64, busy: f64) -> f64 {
        let mean_cpu = self.cpu.add(cpu);
        let mean_busy = self.busy.add(busy);
        let weighted_sum = CPU_WEIGHT * mean_cpu + BUSY_WEIGHT * mean_busy;
        (FULL_LOAD * weighted_sum / (CPU_WEIGHT + BUSY_WEIGHT)).min(FULL_LOAD)
    }
}

#[derive(Default)]
struct DecayedMean {
    /// The newest comes first.
    samples: VecDeque<f64>,
}

impl DecayedMean {
    /// Adds a sample and returns `Σ(x_k / d^k) / Σ(1 / d^k)`, where `x_0` is the newest.
    ///
    /// The thesis prints a product of the two sums, but only their quotient is a mean.
    fn add(&mut self, sample: f64) -> f64 {
        self.samples.truncate(HISTORY);
        self.samples.push_front(sample.clamp(0.0, 1.0));

        let weighted_sum: f64 = iter::zip(&self.samples, weights())
            .map(|(sample, weight)| sample * weight)
            .sum();
        let total_weight: f64 = weights().take(self.samples.len()).sum();
        weighted_sum / total_weight
    }
}

/// The endless series 1, 1/d, 1/d², and so on.
fn weights() -> impl Iterator<Item = f64> {
    iter::successors(Some(1.0), |weight| Some(weight / DECAY))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decay_divides_by_the_sum_of_its_weights() {
        let mut mean = DecayedMean::default();

        for (sample, expected_spare) in [(0.2, 80.0), (0.4, 67.0), (0.8, 40.0)] {
            let percent_spare = 100.0 - 100.0 * mean.add(sample);
            assert_eq!(percent_spare.round(), expected_spare);
        }
    }

    #[test]
    fn a_sample_counts_for_ten_more_heartbeats() {
        let mut mean = DecayedMean::default();
        mean.add(1.0);
        for _ in 0..9 {
            mean.add(0.0);
        }

        let after_ten = mean.add(0.0);
        let after_eleven = mean.add(0.0);

        // The oldest of 11 weights is 1/1024, and their sum is 2047/1024.
        assert_eq!(after_ten, 1.0 / 2047.0);
        assert_eq!(after_eleven, 0.0);
    }

    #[test]
    fn cpu_counts_twice_and_nothing_exceeds_100() {
        assert_eq!(Load::default().add(0.75, 0.0), 50.0);
        assert_eq!(Load::default().add(0.0, 0.75), 25.0);
        assert_eq!(Load::default().add(3.0, 9.0), 100.0);
    }
}
