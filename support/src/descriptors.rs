//! Raises the limit on open files and sockets.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// The soft limit to ask for where the hard limit is infinite, since such systems refuse an
/// infinite soft limit.
const FINITE_LIMIT: u64 = 10_240;

/// Raises the soft limit to the hard one, because the usual 1024 is too few for a busy server.
///
/// Returns the limit that is then in force, which child processes inherit. If the system refuses,
/// that is the old limit.
pub fn raise_limit() -> u64 {
    // For rustix, `None` means infinite.
    let hard_limit = getrlimit(Resource::Nofile).maximum;
    let wanted = Rlimit {
        current: Some(hard_limit.unwrap_or(FINITE_LIMIT)),
        maximum: hard_limit,
    };
    _ = setrlimit(Resource::Nofile, wanted);

    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}
