//! Recent requests by server and by key, from which `calb-entity` judges its load bound.
//!
//! `hash` bounds the requests in flight. Those are few, so chance bursts often cross such a bound,
//! and each request that is then sent elsewhere costs a miss and a second copy of its data. The
//! counts here cover the last few thousand requests, so a burst hardly moves them. They are all
//! halved at regular intervals, which lets old traffic fade without keeping a list of requests.
//!
//! They answer three questions:
//!
//! - **Is a server within its share?** This catches a server that is home to more than its part of
//!   the requests, once it is busy.
//! - **Is a server backlogged?** A slow server gets no more requests than the others, so its share
//!   shows nothing. Its requests pile up in flight instead.
//! - **Is a key hot?** Hot keys are the first to be sent elsewhere.

use crate::policy::shared::Server;

/// All counts are halved after this many requests for each server, so a server's count stays
/// between about one and two times this. With far fewer, chance would look like imbalance. With far
/// more, the bound would be slow to notice that a key has become popular.
const REQUESTS_PER_HALVING: u32 = 1024;

/// A server may be this many requests over its bound. Without it, the first requests after a start,
/// when all the counts are tiny, would be sent away from their homes.
const SLACK_REQUESTS: f32 = 48.0;

/// A server is under real load if its requests find this many others there, on average. Below that
/// it is mostly idle, so sending a request elsewhere would cost a miss and spare it no wait.
const BUSY_QUEUE: f32 = 0.5;

/// Keys share this many counters. With too few, cold keys would add up to look hot. A cold key that
/// shares a hot key's counter does look hot, and then only leaves a busy server sooner.
const KEY_COUNTERS: usize = 1 << 14;

/// A key is hot with this many recent requests, which is about 1 % of a server's.
const HOT_KEY_REQUESTS: u8 = 16;

/// A long queue is more than this many times the other servers' mean, plus `SHORT_QUEUE`. With a
/// factor near 1, a server whose pages are merely a little dearer would lose its keys.
const LONG_QUEUE_FACTOR: f32 = 4.0;

/// A queue up to this length is never long. In a quiet cluster the other servers' mean is near 0,
/// and without this a single request in flight would be many times that.
const SHORT_QUEUE: f32 = 8.0;

/// The recent requests of one server, or of all servers together.
#[derive(Clone, Copy, Default)]
struct Tally {
    requests: f32,
    /// Each request adds the number that it found in flight at its server. Divided by `requests`,
    /// this is the mean length of the queue.
    queued: f32,
    /// Whether the server was up at the last review.
    was_up: bool,
}

impl Tally {
    fn count(&mut self, queue: f32) {
        self.requests += 1.0;
        self.queued += queue;
    }

    fn halve(&mut self) {
        self.requests /= 2.0;
        self.queued /= 2.0;
    }
}

pub(super) struct Traffic {
    /// By the server's position. A server that joined since the last review has no tally yet.
    servers: Vec<Tally>,
    /// The sum over the servers that are up.
    total: Tally,
    /// The weights of the servers that are up, each scaled by its readiness.
    total_weight: f32,
    /// Recent requests, by the low bits of their key's hash.
    keys: Box<[u8; KEY_COUNTERS]>,
    requests_since_halving: u32,
}

impl Traffic {
    pub(super) fn new() -> Self {
        Self {
            servers: Vec::new(),
            total: Tally::default(),
            total_weight: 0.0,
            keys: Box::new([0; KEY_COUNTERS]),
            requests_since_halving: 0,
        }
    }

    /// Sums the totals again, over the servers that are up.
    ///
    /// A server that has come up is credited with its share of the recent requests. If it started
    /// from 0, all the others would seem to be over their share, and would send keys away.
    pub(super) fn review(&mut self, servers: &[Server]) {
        self.servers.resize(servers.len(), Tally::default());
        let requests_per_weight = self.total.requests / self.total_weight.max(1.0);

        self.total = Tally::default();
        self.total_weight = 0.0;
        for (tally, server) in self.servers.iter_mut().zip(servers) {
            if !server.is_up {
                *tally = Tally::default();
                continue;
            }

            let weight = server.weight as f32 * server.readiness;
            if !tally.was_up {
                *tally = Tally {
                    requests: requests_per_weight * weight,
                    queued: 0.0,
                    was_up: true,
                };
            }
            self.total.requests += tally.requests;
            self.total.queued += tally.queued;
            self.total_weight += weight;
        }
    }

    /// Whether the key with this hash is hot, if the request at hand is counted too.
    pub(super) fn is_hot(&self, key_hash: u64) -> bool {
        self.keys[key_hash as usize % KEY_COUNTERS] >= HOT_KEY_REQUESTS - 1
    }

    /// Counts a request for the key with this hash.
    pub(super) fn count_key(&mut self, key_hash: u64) {
        let count = &mut self.keys[key_hash as usize % KEY_COUNTERS];
        *count = count.saturating_add(1);
    }

    /// Counts a request that is about to be sent to the server at the position `chosen`.
    pub(super) fn count_request(&mut self, chosen: usize, servers: &[Server]) {
        let queue = servers[chosen].in_flight as f32;
        if let Some(tally) = self.servers.get_mut(chosen) {
            tally.count(queue);
        }
        self.total.count(queue);

        self.requests_since_halving += 1;
        if self.requests_since_halving >= REQUESTS_PER_HALVING * servers.len() as u32 {
            self.halve();
        }
    }

    fn halve(&mut self) {
        self.requests_since_halving = 0;
        for count in self.keys.iter_mut() {
            *count /= 2;
        }
        for tally in &mut self.servers {
            tally.halve();
        }
        self.total.halve();
    }

    /// Whether the server has had at most `bound` times its fair share of the recent requests, or is
    /// mostly idle all the same.
    pub(super) fn is_within_share(&self, position: usize, server: &Server, bound: f32) -> bool {
        let own = self.servers.get(position).copied().unwrap_or_default();
        // The fair share is `total.requests * weight / total_weight`. The comparison is multiplied
        // out, which saves a division and is safe when `total_weight` is 0.
        let received = (own.requests - SLACK_REQUESTS) * self.total_weight;
        let allowed = bound * self.total.requests * server.weight as f32;
        received <= allowed || own.queued < BUSY_QUEUE * own.requests
    }

    /// Whether the server's queue is far longer than the others', both at this moment and on
    /// average over its recent requests.
    ///
    /// The average keeps a burst from counting, because each key that is sent elsewhere costs a
    /// miss. The present length lets a server take requests again as soon as it has caught up. Its
    /// average could not show that, since it changes only with the requests that the server gets.
    pub(super) fn is_backlogged(&self, position: usize, server: &Server) -> bool {
        let queue = server.in_flight as f32;
        if queue <= SHORT_QUEUE {
            return false;
        }
        let Some(own) = self.servers.get(position) else {
            return false;
        };

        let long_queue = LONG_QUEUE_FACTOR * self.mean_queue_without(own) + SHORT_QUEUE;
        let is_long_now = queue > long_queue;
        let is_long_on_average = own.queued > long_queue * own.requests;
        is_long_now && is_long_on_average
    }

    /// The mean queue that requests found at all the servers but one.
    fn mean_queue_without(&self, own: &Tally) -> f32 {
        let queued = self.total.queued - own.queued;
        let requests = self.total.requests - own.requests;
        queued / requests.max(1.0)
    }
}
