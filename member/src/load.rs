//! Measures which shares of its CPU and of its workers this process uses, and so its load.

use std::time::{Duration, Instant};
use std::{fs, mem, thread};

use calb_wire::cpu_seconds;
use calb_wire::load::Load;

use crate::activity::Activity;

/// Two samples may be taken at the same instant, and their interval is a divisor.
const MIN_INTERVAL_SECONDS: f64 = 1e-6;

/// Turns the process's running totals into a load.
pub(crate) struct Meter {
    load: Load,
    cores: f64,
    /// The number of requests in progress that counts as fully busy.
    concurrency: f64,
    last: Totals,
}

struct Totals {
    taken_at: Instant,
    cpu_seconds: f64,
    busy: Duration,
}

impl Meter {
    pub(crate) fn new(concurrency: u32) -> Self {
        let last = Totals {
            taken_at: Instant::now(),
            cpu_seconds: cpu_seconds(),
            busy: Duration::ZERO,
        };
        Self {
            load: Load::default(),
            cores: available_cores(),
            concurrency: concurrency.max(1).into(),
            last,
        }
    }

    /// Measures the interval since the last call, and returns the new load, from 0 to 100.
    pub(crate) fn sample(&mut self, activity: &Activity) -> f64 {
        let totals = Totals {
            taken_at: Instant::now(),
            cpu_seconds: cpu_seconds(),
            busy: activity.busy_time(),
        };
        let before = mem::replace(&mut self.last, totals);
        let after = &self.last;

        let interval = after.taken_at - before.taken_at;
        let seconds = interval.as_secs_f64().max(MIN_INTERVAL_SECONDS);
        let cores_in_use = (after.cpu_seconds - before.cpu_seconds) / seconds;
        let requests_in_progress = (after.busy - before.busy).as_secs_f64() / seconds;

        let cpu_share = cores_in_use / self.cores;
        let busy_share = requests_in_progress / self.concurrency;
        self.load.add(cpu_share, busy_share)
    }
}

/// The cores that this process may use. The standard library counts only whole ones, but a
/// container may be limited to a part of one.
fn available_cores() -> f64 {
    let whole_cores = thread::available_parallelism().map_or(1.0, |cores| cores.get() as f64);
    match cgroup_v2_quota().or_else(cgroup_v1_quota) {
        Some(quota) => quota.min(whole_cores),
        None => whole_cores,
    }
}

fn cgroup_v2_quota() -> Option<f64> {
    parse_quota(&read_cgroup_file("cpu.max"))
}

fn cgroup_v1_quota() -> Option<f64> {
    let quota = read_cgroup_file("cpu/cpu.cfs_quota_us");
    let period = read_cgroup_file("cpu/cpu.cfs_period_us");
    parse_quota(&format!("{quota} {period}"))
}

/// A file that cannot be read counts as empty.
fn read_cgroup_file(name: &str) -> String {
    fs::read_to_string(format!("/sys/fs/cgroup/{name}")).unwrap_or_default()
}

/// Turns `QUOTA PERIOD` into cores. A quota of `max` or `-1` means that there is none.
fn parse_quota(text: &str) -> Option<f64> {
    let mut words = text.split_whitespace();
    let quota: f64 = words.next()?.parse().ok()?;
    let period: f64 = words.next()?.parse().ok()?;
    if quota > 0.0 && period > 0.0 {
        Some(quota / period)
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_quota_may_be_part_of_a_core() {
        assert_eq!(parse_quota("50000 100000\n"), Some(0.5));

        for unlimited in ["max 100000", "-1\n 100000", ""] {
            assert_eq!(parse_quota(unlimited), None, "{unlimited:?}");
        }
    }
}
