//! Reads the CPU time of this process.

use rustix::time::{ClockId, clock_gettime};

/// The CPU time that all threads of this process have used since it started.
pub fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}
