//! The member's own admin listener, which keeps its figures and its peers off the public port.
//!
//! The files in reading order, bottom up:
//!
//! - `metrics.rs`: the Prometheus page.
//! - `routes.rs`: the routes and their handlers.

mod metrics;
mod routes;

pub(crate) use routes::serve;
