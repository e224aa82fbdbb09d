//! A simulated server, and the queues in which work waits. Times are in nanoseconds.

use super::cache::Cache;
use super::engine::Cluster;

/// When each of its cores is free, and all the work it has been given.
pub(super) struct Queue {
    free_at: Vec<u64>,
    given: u64,
    done_at_last_tick: u64,
}

impl Queue {
    pub(super) fn new(cores: u32) -> Self {
        Self {
            free_at: vec![0; cores.max(1) as usize],
            given: 0,
            done_at_last_tick: 0,
        }
    }

    /// Returns when the work is done.
    pub(super) fn add(&mut self, now: u64, work: u64) -> u64 {
        self.given = self.given.saturating_add(work);
        self.free_at.iter_mut().min().map_or(now, |free_at| {
            *free_at = now.max(*free_at).saturating_add(work);
            *free_at
        })
    }

    fn utilisation(&mut self, now: u64, elapsed: u64) -> f32 {
        let waiting = self
            .free_at
            .iter()
            .map(|at| at.saturating_sub(now))
            .fold(0, u64::saturating_add);
        let done = self.given.saturating_sub(waiting);
        let lately = done.saturating_sub(std::mem::replace(&mut self.done_at_last_tick, done));
        (lately as f32 / elapsed as f32 / self.free_at.len() as f32).min(1.0)
    }
}

pub(super) struct Node {
    pub(super) cache: Cache,
    pub(super) in_progress: u32,
    pub(super) miss_queue: u32,
    pub(super) load: f32,
    /// The requests in progress at which it counts as fully busy: twice its share.
    concurrency: u32,
    pub(super) processor: Queue,
    pub(super) disk: Queue,
    pub(super) broadcasts_heard: u64,
}

impl Node {
    pub(super) fn new(cluster: &Cluster) -> Self {
        Self {
            cache: Cache::new(cluster.cache_bytes, cluster.is_lru),
            in_progress: 0,
            miss_queue: 0,
            load: 0.0,
            concurrency: (2 * cluster.clients).div_ceil(cluster.servers).max(4) as u32,
            processor: Queue::new(cluster.cores_each),
            disk: Queue::new(cluster.cores_each),
            broadcasts_heard: 0,
        }
    }

    /// A member's load, with the busier of processor and disk for its CPU.
    pub(super) fn measure_load(&mut self, now: u64, elapsed: u64) {
        let used = self
            .processor
            .utilisation(now, elapsed)
            .max(self.disk.utilisation(now, elapsed));
        let busy = (self.in_progress as f32 / self.concurrency as f32).min(1.0);
        self.load = self.load.midpoint(100.0 * (2.0 * used + busy) / 3.0);
    }

    pub(super) fn is_overloaded(&self) -> bool {
        self.in_progress >= self.concurrency
    }
}
