//! Calling and serving the admin listeners, over which members and balancers talk.
//!
//! - `token.rs`: the cluster's shared secret.
//! - `tls.rs`: certificates, keys and trust, with the feature `tls`.
//! - `lookup.rs`: asks the system for a name's addresses.
//! - `client.rs`: the HTTP client for admin listeners.
//! - `listener.rs`: accepts and serves their connections, with the feature `listener`.
//! - `metrics.rs`: the Prometheus page of an admin listener.

pub mod client;
#[cfg(feature = "listener")]
pub mod listener;
pub(crate) mod lookup;
pub mod metrics;
#[cfg(feature = "tls")]
pub mod tls;
pub(crate) mod token;
