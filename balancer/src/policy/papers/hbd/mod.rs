//! `hbd`: hash-based dispatching, for a balancer beside each server.
//!
//! The range of URL hashes is cut into equal *zones*, one for each server. A request is forwarded
//! to the owner of its URL's zone, so the cluster caches most URLs once. Every balancer works out
//! the same zones from the servers' names, so the balancers need not talk to each other.
//!
//! A request is served locally instead in two cases:
//!
//! - Its URL is among those that enter here most often. A local copy then saves many forwards, and
//!   spreads a popular URL's load over all the servers.
//! - The owner is overloaded, and the local server is not. A server counts as overloaded from when
//!   its load reaches `valve_t2` until it falls below `valve_t1`. With a single threshold, a server
//!   near it would flip back and forth with every report.
//!
//! In reading order:
//!
//! - `history`: counts the requests that enter here, and picks the URLs to serve locally.
//! - This file: the zones, the valves and the decision.

mod history;

use std::time::Duration;

use self::history::History;
use crate::policy::shared::{
    Catalog, Choice, Move, Policy, Reason, Request, Server, Tuning, ZoneHandover, is_eligible,
};
use crate::policy::simple::local_or_least_loaded;

/// The size of a cache in the paper. It is assumed when no size is known, since with a size of 0
/// no URL would ever be kept locally.
const DEFAULT_CAPACITY: u64 = 64 << 20;

/// Local copies may take one part in this many of a cache, as in the paper. The rest is left for
/// the server's own zone.
const PARTS_OF_A_CACHE: u64 = 4;

pub(crate) struct Hbd {
    tuning: Tuning,
    /// The position of each zone's server. Positions differ from one balancer to the next, so the
    /// zones are in the order of the servers' keys, which do not.
    zones: Vec<usize>,
    /// By the server's position.
    is_overloaded: Vec<bool>,
    history: History,
}

impl Hbd {
    pub(crate) fn new(tuning: &Tuning) -> Self {
        Self {
            tuning: tuning.clone(),
            zones: Vec::new(),
            is_overloaded: Vec::new(),
            history: History::default(),
        }
    }

    /// The server of the zone that `target` falls into. If that server is not eligible, it is the
    /// next one that is, going round from the last zone to the first.
    fn owner(&self, target: u64, servers: &[Server]) -> Option<usize> {
        // Read as a fraction of 2^32, the top half of the hash says how far along the zones it is.
        let fraction = target >> 32;
        let zone = ((fraction * self.zones.len() as u64) >> 32) as usize;

        let (earlier, own_and_later) = self.zones.split_at(zone);
        own_and_later
            .iter()
            .chain(earlier)
            .copied()
            .find(|&position| is_eligible(servers, position))
    }

    fn is_overloaded(&self, position: usize) -> bool {
        self.is_overloaded.get(position) == Some(&true)
    }

    fn draw_zones(&mut self, servers: &[Server]) {
        self.zones.clear();
        for (position, server) in servers.iter().enumerate() {
            let has_zone = match self.tuning.zone_handover {
                // A server that is down keeps its zone, and `owner` passes on to the neighbour.
                ZoneHandover::Neighbour => !server.has_left,
                ZoneHandover::Redivide => server.is_up,
            };
            if has_zone {
                self.zones.push(position);
            }
        }
        self.zones
            .sort_unstable_by_key(|&position| servers[position].key);
    }

    fn update_valves(&mut self, servers: &[Server]) {
        self.is_overloaded.resize(servers.len(), false);
        for (is_overloaded, server) in self.is_overloaded.iter_mut().zip(servers) {
            let threshold = if *is_overloaded {
                self.tuning.valve_t1
            } else {
                self.tuning.valve_t2
            };
            *is_overloaded = server.load >= threshold;
        }
    }
}

impl Policy for Hbd {
    fn choose(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<Choice> {
        let local = local_or_least_loaded(request, servers)?;
        let target = request.url_hash();

        if self.history.is_served_locally(target) {
            return Some(local);
        }

        let Some(owner) = self.owner(target, servers) else {
            return Some(local);
        };
        // If both are overloaded, the owner is still the better choice: it is likely to have a hit.
        if self.is_overloaded(owner) && !self.is_overloaded(local.server) {
            return Some(Reason::Spill.to_choose(local.server));
        }
        Some(Reason::Home.to_choose(owner))
    }

    fn record(&mut self, request: &Request<'_>, _: usize, _: &[Server]) {
        self.history.count_request(request.url_hash());
    }

    fn weigh(&mut self, request: &Request<'_>, bytes: u64) {
        self.history.set_size(request.url_hash(), bytes);
    }

    fn review(&mut self, servers: &[Server], catalog: &Catalog, _: Duration) -> Vec<Move> {
        self.draw_zones(servers);
        self.update_valves(servers);

        let capacity = match catalog.capacity {
            0 => DEFAULT_CAPACITY,
            known => known,
        };
        self.history.local_budget = capacity / PARTS_OF_A_CACHE;
        Vec::new()
    }
}
