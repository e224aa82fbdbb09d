//! A member's load, as in section 3.2.1 of the thesis: CPU and busy workers, each decayed.

use std::collections::VecDeque;

/// The thesis's d and H.
const DECAY: f64 = 2.0;
const HISTORY: usize = 10;
const CPU_WEIGHT: f64 = 2.0;
const BUSY_WEIGHT: f64 = 1.0;

/// One metric's samples, newest first.
#[derive(Default)]
struct Decayed(VecDeque<f64>);

impl Decayed {
    /// Returns `Σ(x_k / d^k) / Σ(1 / d^k)`. The thesis prints a product where this divides.
    fn add(&mut self, sample: f64) -> f64 {
        self.0.truncate(HISTORY);
        self.0.push_front(sample.clamp(0.0, 1.0));
        let weights =
            || std::iter::successors(Some(1.0), |weight| Some(weight / DECAY)).take(self.0.len());
        self.0
            .iter()
            .zip(weights())
            .map(|(sample, weight)| sample * weight)
            .sum::<f64>()
            / weights().sum::<f64>()
    }
}

#[derive(Default)]
pub struct Load {
    cpu: Decayed,
    busy: Decayed,
}

impl Load {
    /// Takes two shares of capacity and returns the load, from 0 to 100.
    pub fn add(&mut self, cpu: f64, busy: f64) -> f64 {
        let weighted = CPU_WEIGHT * self.cpu.add(cpu) + BUSY_WEIGHT * self.busy.add(busy);
        (100.0 * weighted / (CPU_WEIGHT + BUSY_WEIGHT)).min(100.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decay_divides_by_the_sum_of_its_weights() {
        let mut metric = Decayed::default();
        let spare = [0.2, 0.4, 0.8].map(|sample| (100.0 - 100.0 * metric.add(sample)).round());
        assert_eq!(spare, [80.0, 67.0, 40.0]);
    }

    #[test]
    fn a_sample_counts_for_ten_more_heartbeats() {
        let mut metric = Decayed::default();
        metric.add(1.0);
        let tail: Vec<_> = (0..11).map(|_| metric.add(0.0)).collect();
        assert_eq!(tail[9..], [1.0 / 2047.0, 0.0]);
    }

    #[test]
    fn cpu_counts_twice_and_nothing_exceeds_100() {
        assert_eq!(Load::default().add(0.75, 0.0), 50.0);
        assert_eq!(Load::default().add(0.0, 0.75), 25.0);
        assert_eq!(Load::default().add(3.0, 9.0), 100.0);
    }
}
