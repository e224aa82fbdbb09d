//! The policies that any balancer has, each in one file.
//!
//! - `round_robin`, `random`, `least_connections` and `least_loaded` take no notice of caches.
//! - `hash`: each URL has a server, up to a bound on that server's load.

mod hash;
mod least_connections;
mod least_loaded;
mod random;
mod round_robin;

pub(super) use self::hash::BoundedHash;
pub(super) use self::least_connections::LeastConnections;
pub(super) use self::least_loaded::{LeastLoaded, fall_back, least_loaded, local_or_least_loaded};
pub(super) use self::random::Random;
pub(super) use self::round_robin::RoundRobin;
