//! One simulated server: its cache, its queues, and the load that it reports.

use calb_wire::load::Load;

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
    /// The samples that `load` is worked out from.
    load_samples: Load,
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
            load_samples: Load::default(),
            broadcasts_heard: 0,
            concurrency: twice_its_share.max(MIN_CONCURRENCY) as u32,
        }
    }

    /// Updates the load as a member does. The busier of the processor and the disk stands in for a
    /// member's CPU. Times are in nanoseconds.
    pub(super) fn measure_load(&mut self, now: u64, elapsed: u64) {
        let processor = self.processor.measure_utilisation(now, elapsed);
        let disk = self.disk.measure_utilisation(now, elapsed);
        let cpu = f64::from(processor.max(disk));
        let busy = f64::from(self.in_progress) / f64::from(self.concurrency);
        self.load = self.load_samples.add(cpu, busy) as f32;
    }

    pub(super) fn is_overloaded(&self) -> bool {
        self.in_progress >= self.concurrency
    }
}
