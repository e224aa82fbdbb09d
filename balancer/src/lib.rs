//! The balancer behind `calb balancer`: a reverse proxy that routes each request to the server
//! whose cache is likely to hold its data.
//!
//! Operators use it through that command. [`Options`] and [`run`] are its whole public interface;
//! the hidden modules serve calb's own crates and may change.

mod admin;
mod cluster;
mod config;
#[doc(hidden)]
pub mod policy;
mod proxy;
mod server;
#[doc(hidden)]
pub mod text;

#[doc(hidden)]
pub use cluster::status;
pub use config::Options;
#[doc(hidden)]
pub use config::ward_plan;
pub use server::run;
