//! The admin listener, where members register and operators look at and change the cluster.
//!
//! - `metrics.rs`: the Prometheus page.
//! - `history.rs`: the last minutes of each server.
//! - `charts.rs`: those minutes, drawn.
//! - `page.rs`: the status page, with its styles in `page.css`.
//! - `hot_keys.rs`: the keys that members leave for their successors.
//! - `routes.rs`: the calls, and who may make them.
//! - `listener.rs`: serving the calls, and recording the history meanwhile.

mod charts;
mod history;
mod hot_keys;
mod listener;
mod metrics;
mod page;
mod routes;

pub(crate) use self::listener::serve;
