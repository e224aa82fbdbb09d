//! Measures this process's CPU time and busy workers, from which its load is computed.

use std::time::{Duration, Instant};

use calb_wire::cpu_seconds;
use calb_wire::load::Load;
use parking_lot::Mutex;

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
    fn a_quota_may_be_part_of_a_core() {
        assert_eq!(
            ["50000 100000\n", "max 100000", "-1\n 100000", ""].map(quota),
            [Some(0.5), None, None, None]
        );
    }
}
