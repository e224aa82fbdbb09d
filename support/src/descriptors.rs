//! The limit on open files and sockets.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// The usual soft limit is 1024. Returns the new one, which children inherit.
pub fn raise_limit() -> u64 {
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    // Where the hard limit is infinite, a soft one that is would be refused.
    _ = setrlimit(
        Resource::Nofile,
        Rlimit {
            current: maximum.or(Some(10_240)),
            maximum,
        },
    );
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}
