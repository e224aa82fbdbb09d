//! A live cluster of real processes, whose servers come and go.
//!
//! The files, in reading order:
//! - `load`: clients that browse while a test changes the cluster.
//! - `membership`: members and balancers that join, fail, restart and leave.
//! - `reports`: what a member and a balancer tell each other, with the test as the other side.
//! - `routing`: policies that act on what real members report.
//! - `warmth`: caches that stay warm when members and balancers restart.
//! - `admin_api`: who may change the cluster, and what a registration may say.

mod admin_api;
mod load;
mod membership;
mod reports;
mod routing;
mod warmth;
