//! The balancer behind `calb balancer`: a reverse proxy that routes each request to the server
//! whose cache is likely to hold its data.
//!
//! Operators use it through that command. It has no public interface: what it exports serves
//! calb's own crates, and may change.
#![doc(hidden)]

mod admin;
mod cluster;
mod config;
pub mod policy;
mod proxy;
mod server;

pub use cluster::status;
pub use config::{Options, ward_plan};
pub use server::run;
