//! The member's own admin listener, which keeps its figures and its peers off the public port.
//!
//! The files in reading order, bottom up:
//!
//! - `metrics.rs`: the Prometheus page.
//! - `access.rs`: who may call the routes that need the token.
//! - `for_peers.rs`: the handler that cooperating members call.
//! - `routes.rs`: the routes, and the other handlers.

mod access;
#[cfg(feature = "cache")]
mod for_peers;
mod metrics;
mod routes;

pub(crate) use routes::serve;
