//! This process's own resources. Shared by calb's own crates; not a public interface.

use std::io::{ErrorKind, Write};

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustix::time::{ClockId, clock_gettime};

/// As `println!`, which panics when its reader has left, as `head` does.
#[doc(hidden)]
#[macro_export]
macro_rules! outln {
    ($($format:tt)+) => {
        $crate::process::print_line(format_args!($($format)+))
    };
}

pub fn print_line(line: std::fmt::Arguments<'_>) {
    if let Err(error) = writeln!(std::io::stdout(), "{line}")
        && error.kind() != ErrorKind::BrokenPipe
    {
        _ = writeln!(std::io::stderr(), "cannot write to stdout: {error}");
    }
}

pub fn cpu_seconds() -> f64 {
    let time = clock_gettime(ClockId::ProcessCPUTime);
    time.tv_sec as f64 + time.tv_nsec as f64 / 1e9
}

/// The usual soft limit is 1024. Returns the new one, which children inherit.
pub fn raise_descriptor_limit() -> u64 {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    // Where the hard limit is infinite, a soft one that is would be refused.
    _ = setrlimit(Resource::Nofile, Rlimit { current: maximum.or(Some(10_240)), maximum });
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}
