//! A member's load, as in section 3.2.1 of the thesis: CPU and busy workers, each decayed.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use crate::cpu_seconds;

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
struct Load {
    cpu: Decayed,
    busy: Decayed,
}

impl Load {
    /// Takes two shares of capacity and returns the load, from 0 to 100.
    fn add(&mut self, cpu: f64, busy: f64) -> f64 {
        let weighted = CPU_WEIGHT * self.cpu.add(cpu) + BUSY_WEIGHT * self.busy.add(busy);
        (100.0 * weighted / (CPU_WEIGHT + BUSY_WEIGHT)).min(100.0)
    }
}

/// Requests in progress, summed over time: a glance once a heartbeat would be mostly noise.
pub(crate) struct Activity(Mutex<ActivityState>);

struct ActivityState {
    in_progress: u32,
    begun: u64,
    changed: Instant,
    busy: Duration,
}

impl Activity {
    pub(crate) fn new() -> Self {
        Self(Mutex::new(ActivityState {
            in_progress: 0,
            begun: 0,
            changed: Instant::now(),
            busy: Duration::ZERO,
        }))
    }

    fn current(&self) -> parking_lot::MutexGuard<'_, ActivityState> {
        let (mut state, now) = (self.0.lock(), Instant::now());
        state.busy = state.busy + (now - state.changed) * state.in_progress;
        state.changed = now;
        state
    }

    pub(crate) fn begin(&self) -> InProgress<'_> {
        let mut state = self.current();
        state.in_progress += 1;
        state.begun += 1;
        InProgress(self)
    }

    pub(crate) fn requests(&self) -> u64 {
        self.0.lock().begun
    }
}

pub(crate) struct InProgress<'a>(&'a Activity);

impl Drop for InProgress<'_> {
    fn drop(&mut self) {
        self.0.current().in_progress -= 1;
    }
}

/// Turns the process's running totals into a load.
pub(crate) struct Meter {
    load: Load,
    cores: f64,
    concurrency: f64,
    last: (Instant, f64, Duration),
}

impl Meter {
    pub(crate) fn new(concurrency: u32) -> Self {
        let last = (Instant::now(), cpu_seconds(), Duration::ZERO);
        Self {
            load: Load::default(),
            cores: cpu_allowance(),
            concurrency: concurrency.max(1).into(),
            last,
        }
    }

    pub(crate) fn sample(&mut self, activity: &Activity) -> f64 {
        let now = (Instant::now(), cpu_seconds(), activity.current().busy);
        let last = std::mem::replace(&mut self.last, now);
        let seconds = (now.0 - last.0).as_secs_f64().max(1e-6);
        let busy = (now.2 - last.2).as_secs_f64();
        self.load.add(
            (now.1 - last.1) / seconds / self.cores,
            busy / seconds / self.concurrency,
        )
    }
}

/// The cgroup's quota, which may be a part of a core, else the cores we may run on.
fn cpu_allowance() -> f64 {
    let read =
        |name: &str| std::fs::read_to_string(format!("/sys/fs/cgroup/{name}")).unwrap_or_default();
    let cores = std::thread::available_parallelism().map_or(1.0, |cores| cores.get() as f64);
    let version_1 = || {
        quota(&format!(
            "{} {}",
            read("cpu/cpu.cfs_quota_us"),
            read("cpu/cpu.cfs_period_us")
        ))
    };
    quota(&read("cpu.max"))
        .or_else(version_1)
        .map_or(cores, |quota| quota.min(cores))
}

fn quota(text: &str) -> Option<f64> {
    let mut numbers = text
        .split_whitespace()
        .map(|word| word.parse::<f64>().ok().filter(|number| *number > 0.0));
    Some(numbers.next()?? / numbers.next()??)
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

    #[test]
    fn a_quota_may_be_part_of_a_core() {
        assert_eq!(
            ["50000 100000\n", "max 100000", "-1\n 100000", ""].map(quota),
            [Some(0.5), None, None, None]
        );
    }
}
