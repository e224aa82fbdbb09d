//! The balancer behind `calb balancer`: a reverse proxy that routes each request to the server
//! whose cache is likely to hold its data.
//!
//! Operators use it through that command. It has no public interface: what it exports serves
//! calb's own crates, and may change.
//!
//! Each part uses only those above it. To follow a request, begin at `proxy/mod.rs`.
//!
//! - `policy/`: the routing policies, which choose a server for a request.
//! - `config/`: the flags and the settings file.
//! - `cluster/`: the servers, their health, and the policy in use.
//! - `proxy/`: taking requests from clients to servers, and responses back.
//! - `admin/`: the admin listener, for members and operators.
//! - `server/`: starting all of these, reloading the settings, handing over, and stopping.
//! - `fuzzing.rs`: the entry points for fuzzers.
#![doc(hidden)]

mod admin;
mod cluster;
mod config;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
pub mod policy;
mod proxy;
mod server;

pub use cluster::status;
pub use config::{ApplicationSettings, Options, ward_plan};
pub use server::run;
