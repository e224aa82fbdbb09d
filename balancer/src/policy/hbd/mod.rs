//! Hash-based dispatching (HBD), for a balancer beside each server. A target's hash falls into one
//! server's zone, and goes there unless it is hot here or that server is overloaded.

mod history;

use std::time::Duration;

use serde::Deserialize;

use self::history::History;
use super::{Catalog, Move, Policy, Request, Server, Tuning};

/// The paper's, for servers that report none.
const DEFAULT_CAPACITY: u64 = 64 << 20;
/// The local and the global cache are as 1 to 3.
const LOCAL_PART: u64 = 4;

/// What becomes of a failed server's zone.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ZoneHandover {
    /// The next server takes it as well. No other target moves.
    #[default]
    Neighbour,
    /// All zones are drawn again, to be equal.
    Redivide,
}

pub(super) struct Hbd {
    tuning: Tuning,
    /// Each zone's server. They are in the order of their names' hashes, so every node agrees.
    zones: Vec<usize>,
    /// By server: whether its load has reached T2, and not yet fallen below T1.
    is_rejecting: Vec<bool>,
    history: History,
}

impl Hbd {
    pub(super) fn new(tuning: &Tuning) -> Self {
        Self {
            tuning: tuning.clone(),
            zones: Vec::new(),
            is_rejecting: Vec::new(),
            history: History::default(),
        }
    }

    fn owner(&self, target: u64, servers: &[Server]) -> Option<usize> {
        let zone = (((target >> 32) * self.zones.len() as u64) >> 32) as usize;
        let (before, from) = self.zones.split_at(zone);
        from.iter()
            .chain(before)
            .copied()
            .find(|&server| super::is_eligible(servers, server))
    }
}

impl Policy for Hbd {
    fn pick(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<usize> {
        let (here, target) = (request.here(servers)?, request.url_hash());
        if self.history.count(target) {
            return Some(here);
        }
        // If this server is overloaded too, a miss here would only add to that.
        let is_rejecting = |server: usize| self.is_rejecting.get(server) == Some(&true);
        Some(
            self.owner(target, servers)
                .filter(|&owner| !is_rejecting(owner) || is_rejecting(here))
                .unwrap_or(here),
        )
    }

    fn weigh(&mut self, request: &Request<'_>, bytes: u64) {
        self.history.weigh(request.url_hash(), bytes);
    }

    fn review(&mut self, servers: &[Server], catalog: &Catalog, _: Duration) -> Vec<Move> {
        let has_zone = |server: &Server| match self.tuning.zone_handover {
            ZoneHandover::Neighbour => !server.has_left,
            ZoneHandover::Redivide => server.is_up,
        };
        self.zones = (0..servers.len())
            .filter(|&at| has_zone(&servers[at]))
            .collect();
        self.zones.sort_unstable_by_key(|&at| servers[at].key);
        self.is_rejecting.resize(servers.len(), false);
        for (is_rejecting, server) in self.is_rejecting.iter_mut().zip(servers) {
            *is_rejecting = server.load
                >= if *is_rejecting {
                    self.tuning.valve_t1
                } else {
                    self.tuning.valve_t2
                };
        }
        self.history.room = if catalog.capacity == 0 {
            DEFAULT_CAPACITY
        } else {
            catalog.capacity
        } / LOCAL_PART;
        Vec::new()
    }
}
