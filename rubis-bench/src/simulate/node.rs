//! One simulated server: its cache, its queues, and the load that it reports.

use super::cache::Cache;
use super::cluster::Cluster;
use super::queue::Queue;

/// With very few clients, a request or two would otherwise make a server count as fully busy.
const MIN_CONCURRENCY: usize = 4;

pub(super) struct Node {
    pub(super) cache: Cache,
    pub(super) processor: Queue,
    pub(super) disk: Queue,
    /// The requests that were routed to it and have not finished.
    pub(super) in_progress: u32,
    /// How many of those are waiting for the storage.
    pub(super) miss_queue: u32,
    /// From 0 to 100, as of the last tick.
    pub(super) load: f32,
    /// How many of L2S's broadcasts it has spent the time for.
    pub(super) broadcasts_heard: u64,
    /// The requests in progress at which it counts as fully busy: twice its share of the clients.
    concurrency: u32,
}

impl Node {
    pub(super) fn new(cluster: &Cluster) -> Self {
        let twice_its_share = (2 * cluster.clients).div_ceil(cluster.servers);
        Self {
            cache: Cache::new(cluster.cache_bytes, cluster.is_lru),
            processor: Queue::new(cluster.cores_per_server),
            disk: Queue::new(cluster.cores_per_server),
            in_progress: 0,
            miss_queue: 0,
            load: 0.0,
            broadcasts_heard: 0,
            concurrency: twice_its_share.max(MIN_CONCURRENCY) as u32,
        }
    }

    /// Updates the load as a member does. The busier of the processor and the disk stands in for a
    /// member's CPU. Times are in nanoseconds.
    pub(super) fn measure_load(&mut self, now: u64, elapsed: u64) {
        let processor = self.processor.measure_utilisation(now, elapsed);
        let disk = self.disk.measure_utilisation(now, elapsed);
        let busy = (self.in_progress as f32 / self.concurrency as f32).min(1.0);
        self.load = next_load(self.load, processor.max(disk), busy);
    }

    pub(super) fn is_overloaded(&self) -> bool {
        self.in_progress >= self.concurrency
    }
}

/// The load after a new sample, which counts as much as all earlier ones together.
///
/// `cpu` is the utilisation, and `busy` is the share of the concurrency that is in use. Both are
/// from 0 to 1, and the first weighs twice as much as the second.
fn next_load(previous: f32, cpu: f32, busy: f32) -> f32 {
    let sample = 100.0 * (2.0 * cpu + busy) / 3.0;
    previous.midpoint(sample)
}
