//! One simulated server: its cache, its queues, and the load that it reports.

use calb_wire::load::Load;

use super::cache::Cache;
use super::config::Cluster;
use super::queue::Queue;

/// With very few clients, a request or two would otherwise make a server count as fully busy.
const MIN_CONCURRENCY: usize = 4;

pub(crate) struct Node {
    pub(crate) cache: Cache,
    pub(crate) processor: Queue,
    pub(crate) disk: Queue,
    /// The requests that were routed to it and have not finished.
    pub(crate) in_progress: u32,
    /// How many of those are waiting for the storage.
    pub(crate) miss_queue: u32,
    /// From 0 to 100, as of the last tick.
    pub(crate) load: f32,
    /// The samples that `load` is worked out from.
    load_samples: Load,
    /// How many of L2S's broadcasts it has spent the time for.
    pub(crate) broadcasts_heard: u64,
    /// The requests in progress at which it counts as fully busy: twice its share of the clients.
    concurrency: u32,
}

impl Node {
    pub(crate) fn new(cluster: &Cluster) -> Self {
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
    pub(crate) fn measure_load(&mut self, now: u64, elapsed: u64) {
        let processor = self.processor.measure_utilisation(now, elapsed);
        let disk = self.disk.measure_utilisation(now, elapsed);
        let cpu = f64::from(processor.max(disk));
        let busy = f64::from(self.in_progress) / f64::from(self.concurrency);
        self.load = self.load_samples.add(cpu, busy) as f32;
    }

    pub(crate) fn is_overloaded(&self) -> bool {
        self.in_progress >= self.concurrency
    }
}
