//! The parts of a simulated cluster, and what their work costs.
//!
//! In reading order, from the bottom up:
//!
//! - `mechanism`: the ways in which a request can get to its server.
//! - `costs`: how long each piece of work takes.
//! - `config`: the description of one simulated cluster.
//! - `queue`: a processor, a disk or a database, at which work waits.
//! - `cache`: one server's cache.
//! - `node`: one server.
//! - `peers`: servers that ask each other.

mod cache;
mod config;
mod costs;
mod mechanism;
mod node;
mod peers;
mod queue;

pub(super) use self::cache::Found;
pub(super) use self::config::Cluster;
pub(crate) use self::costs::CostPreset;
pub(super) use self::costs::{CostFlags, Costs, Storage, microseconds};
pub(super) use self::mechanism::Mechanism;
pub(super) use self::node::Node;
pub(super) use self::peers::{Call, Peers};
pub(super) use self::queue::Queue;
