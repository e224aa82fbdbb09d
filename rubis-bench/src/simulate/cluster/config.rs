//! The description of one simulated cluster and its clients.

use super::costs::Costs;
use super::mechanism::Mechanism;

pub(crate) struct Cluster {
    pub(crate) servers: usize,
    /// How many processor cores each server has, and how many disks.
    pub(crate) cores_per_server: u32,
    /// The size of each server's cache.
    pub(crate) cache_bytes: u64,
    /// Whether the caches evict by LRU. Otherwise they use CLOCK-Pro.
    pub(crate) is_lru: bool,
    /// Whether the servers ask each other for the entities that their pages only mention.
    pub(crate) cooperates: bool,
    /// How many connections are open at a time.
    pub(crate) clients: usize,
    pub(crate) costs: Costs,
    /// The cores that the database is limited to, in place of those that the costs give it.
    pub(crate) database_cpu: Option<f64>,
    pub(crate) mechanism: Mechanism,
    /// How many requests at the start are not measured.
    pub(crate) warm_up_requests: usize,
}
