//! Workload-aware request distribution, by Cherkasova and Karlsson (2001), for a balancer beside
//! each server. A target that the plan gives to a member goes there. All others are served locally.

pub mod analysis;

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;
use xxhash_rust::xxh3::xxh3_64;

use super::{Catalog, Move, Policy, Request, Server, eligible, is_eligible, rendezvous};

/// The partitioned targets. Those of the core need no entry.
#[derive(Debug, Default, PartialEq)]
pub struct Plan {
    pub members: Vec<String>,
    /// By the target's hash, a position among the members.
    places: HashMap<u64, usize>,
}

impl Plan {
    pub fn new(members: Vec<String>) -> Self {
        Self {
            members,
            places: HashMap::default(),
        }
    }

    pub fn place(&mut self, target: &str, member: usize) {
        self.places.insert(xxh3_64(target.as_bytes()), member);
    }

    pub fn targets(&self) -> usize {
        self.places.len()
    }
}

pub(super) struct Ward {
    plan: Arc<Plan>,
    /// The key of each of the plan's members.
    keys: Vec<u64>,
    positions: Vec<Option<usize>>,
}

impl Ward {
    pub(super) fn new(plan: Arc<Plan>) -> Self {
        let keys = plan
            .members
            .iter()
            .map(|name| Server::new(name, 1).key)
            .collect();
        Self {
            plan,
            keys,
            positions: Vec::new(),
        }
    }
}

impl Policy for Ward {
    fn pick(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<usize> {
        let target = request.url_hash();
        let Some(&member) = self.plan.places.get(&target) else {
            return request.here(servers);
        };
        // The part of a member that is gone stays partitioned, among the rest.
        let planned = self
            .positions
            .get(member)
            .copied()
            .flatten()
            .filter(|&at| is_eligible(servers, at));
        planned.or_else(|| rendezvous::first(target, eligible(servers)))
    }

    fn review(&mut self, servers: &[Server], _: &Catalog, _: Duration) -> Vec<Move> {
        let by_key: HashMap<_, _> = eligible(servers)
            .map(|(position, server)| (server.key, position))
            .collect();
        self.positions = self
            .keys
            .iter()
            .map(|key| by_key.get(key).copied())
            .collect();
        Vec::new()
    }
}
