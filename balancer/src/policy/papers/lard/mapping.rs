//! The servers that LARD has sent one target to, and what a request for it costs at each server.
//!
//! The unit of cost is the time that a hit takes on an idle server. A cost is the sum of three:
//!
//! - *Balancing* is the wait behind other requests. It is the number of them above `L_IDLE`.
//! - *Locality* is the work of serving the target: 1 for a hit, or `MISS_COST` for a miss.
//! - *Replacement* is the later miss of whatever a new target pushes out of the cache. An underused
//!   server is not charged for it, which draws new targets there.
//!
//! With the paper's settings, a target leaves its server for an idle one at 80 requests in flight.

use crate::policy::shared::{Choice, Reason, Server, cheapest, eligible, eligible_among};

/// With fewer requests in flight than this, a server is underused. The value is the paper's.
const L_IDLE: u32 = 30;

/// With more requests in flight than this, a server is overloaded. The value is the paper's.
const L_OVERLOAD: u32 = 130;

const HIT_COST: u32 = 1;

/// The value is the paper's.
const MISS_COST: u32 = 50;

/// The paper has infinity here. With a finite cost, overloaded servers can still be told apart, so
/// a cluster that is overloaded throughout still uses the least busy of them.
const OVERLOAD_COST: u32 = 1 << 20;

/// How many servers are remembered for a target. More would make every entry of the table larger.
const REMEMBERED_SERVERS: usize = 4;

/// The papers' clusters are kept at about this many requests for each server, between `L_IDLE` and
/// `L_OVERLOAD`.
const PAPERS_MEAN_LOAD: f32 = 60.0;

/// What a count of requests is multiplied by, before it is set against the paper's thresholds.
#[derive(Clone, Copy)]
pub(super) struct LoadScale(f32);

impl LoadScale {
    pub(super) const ABSOLUTE: Self = Self(1.0);

    /// Makes a cluster with fewer requests in flight look as busy as the papers' are. A server is
    /// then underused below half the mean, and overloaded at a little over twice the mean.
    pub(super) fn fitted_to(servers: &[Server]) -> Self {
        let in_flight: u32 = eligible(servers).map(|(_, server)| server.in_flight).sum();
        let mean = in_flight.max(1) as f32 / eligible(servers).count().max(1) as f32;
        Self((PAPERS_MEAN_LOAD / mean).max(1.0))
    }

    pub(super) fn apply(self, requests: u32) -> u32 {
        (requests as f32 * self.0) as u32
    }
}

/// The last servers that a target was mapped to.
#[derive(Default, Clone, Copy)]
pub(super) struct Mapping {
    /// Newest first. Each is a server's position plus one, so that 0 can mean no server.
    entries: [u16; REMEMBERED_SERVERS],
}

impl Mapping {
    /// The positions of the servers, newest first.
    pub(super) fn servers(self) -> impl Iterator<Item = usize> + Clone {
        self.entries
            .into_iter()
            .filter_map(|entry| usize::from(entry).checked_sub(1))
    }

    fn contains(self, server: usize) -> bool {
        self.entries.contains(&entry_for(server))
    }

    /// Maps the target to `server` too. If there is no room, the oldest server is forgotten.
    pub(super) fn add(&mut self, server: usize) {
        if !self.contains(server) {
            self.entries.rotate_right(1);
            self.entries[0] = entry_for(server);
        }
    }

    /// What a request for the target costs at `server`, which is at `position`.
    pub(super) fn cost(self, position: usize, server: &Server, scale: LoadScale) -> u32 {
        let load = scale.apply(server.in_flight);
        let balancing = if load > L_OVERLOAD {
            OVERLOAD_COST + load
        } else {
            load.saturating_sub(L_IDLE)
        };
        if self.contains(position) {
            return balancing + HIT_COST;
        }
        let replacement = if load < L_IDLE { 0 } else { MISS_COST };
        balancing + MISS_COST + replacement
    }

    /// The eligible server where a request for the target costs least.
    pub(super) fn choose(self, servers: &[Server], scale: LoadScale) -> Option<Choice> {
        let cost = |position, server: &Server| self.cost(position, server, scale) as f32;

        // A server without the target costs at least a miss. So if one with the target costs no
        // more than that, the rest of the cluster need not be looked at.
        if let Some(mapped) = cheapest(eligible_among(servers, self.servers()), cost)
            && self.cost(mapped, &servers[mapped], scale) <= MISS_COST
        {
            return Some(Reason::Home.to_choose(mapped));
        }
        let chosen = cheapest(eligible(servers), cost)?;
        Some(self.reason_for(chosen).to_choose(chosen))
    }

    /// A target's first server becomes its home.
    pub(super) fn reason_for(self, chosen: usize) -> Reason {
        if self.contains(chosen) || self.servers().next().is_none() {
            Reason::Home
        } else {
            Reason::Spill
        }
    }
}

fn entry_for(server: usize) -> u16 {
    server as u16 + 1
}
