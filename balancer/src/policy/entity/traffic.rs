//! Recent traffic by server and by key, for the load bound.
//!
//! A bound on the requests in flight alone would spill keys at every chance burst, and each spill
//! is a miss and a duplicate. So it counts over thousands of requests, and looks at the queue only
//! of a server whose queue has been long throughout.

use crate::policy::Server;

/// Counts are halved after this many requests per server.
const HALF_LIFE: u32 = 1024;
/// Chance alone puts a server this many requests ahead.
const SLACK: f32 = 48.0;
const KEY_COUNTERS: usize = 1 << 14;
/// A key with this many recent requests, about 1 % of a server's, is hot.
const HOT: u8 = 16;
/// A server is slow if arrivals find its queue this many times the others', and not short.
const SLOW_FACTOR: f32 = 4.0;
const SHORT_QUEUE: f32 = 8.0;

#[derive(Clone, Copy, Default)]
struct Tally {
    requests: f32,
    /// The sum of the queues that those requests found.
    queued: f32,
    is_counted: bool,
}

pub(super) struct Traffic {
    servers: Vec<Tally>,
    total: Tally,
    total_weight: f32,
    keys: Box<[u8; KEY_COUNTERS]>,
    since_halving: u32,
}

impl Traffic {
    pub(super) fn new() -> Self {
        let keys = Box::new([0; KEY_COUNTERS]);
        Self {
            servers: Vec::new(),
            total: Tally::default(),
            total_weight: 0.0,
            keys,
            since_halving: 0,
        }
    }

    /// Notes which servers are up. One that comes up starts level, or the rest would seem overloaded.
    pub(super) fn take_stock(&mut self, servers: &[Server]) {
        self.servers.resize(servers.len(), Tally::default());
        let per_weight = self.total.requests / self.total_weight.max(1.0);
        (self.total, self.total_weight) = (Tally::default(), 0.0);
        for (tally, server) in self.servers.iter_mut().zip(servers) {
            if !server.is_up {
                *tally = Tally::default();
                continue;
            }
            let weight = server.weight as f32 * server.readiness;
            if !tally.is_counted {
                *tally = Tally {
                    requests: per_weight * weight,
                    queued: 0.0,
                    is_counted: true,
                };
            }
            self.total.requests += tally.requests;
            self.total.queued += tally.queued;
            self.total_weight += weight;
        }
    }

    /// Returns whether `key` is hot.
    pub(super) fn count_key(&mut self, key: u64) -> bool {
        let count = &mut self.keys[key as usize % KEY_COUNTERS];
        *count = count.saturating_add(1);
        *count >= HOT
    }

    pub(super) fn count_request(&mut self, chosen: usize, servers: &[Server]) {
        for tally in self
            .servers
            .get_mut(chosen)
            .into_iter()
            .chain([&mut self.total])
        {
            tally.requests += 1.0;
            tally.queued += servers[chosen].in_flight as f32;
        }
        self.since_halving += 1;
        if self.since_halving >= HALF_LIFE * servers.len() as u32 {
            self.since_halving = 0;
            self.keys.iter_mut().for_each(|count| *count /= 2);
            for tally in self.servers.iter_mut().chain([&mut self.total]) {
                (tally.requests, tally.queued) = (tally.requests / 2.0, tally.queued / 2.0);
            }
        }
    }

    /// Whether the server is within `bound` times its fair share.
    pub(super) fn is_within(&self, position: usize, server: &Server, bound: f32) -> bool {
        let own = self.servers.get(position).map_or(0.0, |own| own.requests);
        (own - SLACK) * self.total_weight <= bound * self.total.requests * server.weight as f32
    }

    pub(super) fn keeps_up(&self, position: usize, server: &Server) -> bool {
        let Some(own) = self
            .servers
            .get(position)
            .filter(|_| server.in_flight as f32 > SHORT_QUEUE)
        else {
            return true;
        };
        let others_queue =
            (self.total.queued - own.queued) / (self.total.requests - own.requests).max(1.0);
        let long_queue = SLOW_FACTOR * others_queue + SHORT_QUEUE;
        own.queued <= long_queue * own.requests || server.in_flight as f32 <= long_queue
    }
}
