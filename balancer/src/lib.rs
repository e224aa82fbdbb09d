//! The balancer behind `calb balancer`: a reverse proxy that routes each request to the server
//! whose cache is likely to hold its data.
//!
//! Operators use it through that command. It has no public interface: what it exports serves
//! calb's own crates, and may change.

mod admin;
mod cluster;
mod config;
#[doc(hidden)]
pub mod console;
#[doc(hidden)]
pub mod descriptors;
#[doc(hidden)]
pub mod policy;
mod proxy;
mod server;
#[doc(hidden)]
pub mod text;

/// For those who call its admin listener.
#[doc(hidden)]
pub use calb_member::{Token, client, cpu_seconds, wire};
#[doc(hidden)]
pub use {cluster::status, config::Options, config::ward_plan, server::run};
