//! A policy together with the servers it chooses from.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::{Catalog, Group, Move, Policy, PolicyKind, Request, Server, Tuning};

pub struct Router {
    /// After changing anything but a load, call [`review`](Self::review).
    pub servers: Vec<Server>,
    pub catalog: Catalog,
    /// In decentralised mode, the server beside this balancer.
    pub local: Option<usize>,
    kind: PolicyKind,
    policy: Box<dyn Policy>,
    /// The servers in a slow start.
    starting: Vec<usize>,
    decisions: u64,
    rng: Pcg32,
}

impl Router {
    pub fn new(kind: PolicyKind, tuning: &Tuning) -> Self {
        Self {
            servers: Vec::new(),
            catalog: Catalog::default(),
            local: None,
            kind,
            policy: (kind.make)(tuning),
            starting: Vec::new(),
            decisions: 0,
            rng: Pcg32::seed_from_u64(tuning.seed),
        }
    }

    pub fn kind(&self) -> PolicyKind {
        self.kind
    }

    /// Starts `kind` afresh on the same servers.
    pub fn switch(&mut self, kind: PolicyKind, tuning: &Tuning) {
        (self.kind, self.policy) = (kind, (kind.make)(tuning));
    }

    /// Chooses a server other than those `tried`, and counts the request as in flight there.
    pub fn route(&mut self, request: &Request<'_>, tried: &[usize]) -> Option<usize> {
        let request = &Request {
            local: self.local,
            ..*request
        };
        let not_yet = self
            .starting
            .iter()
            .filter(|&&at| self.rng.random::<f32>() >= self.servers[at].readiness);
        let not_yet: Vec<_> = not_yet.chain(tried).copied().collect();
        let chosen = self
            .pick_without(request, &not_yet)
            .or_else(|| self.pick_without(request, tried))?;
        self.decisions += 1;
        self.servers[chosen].last_chosen = self.decisions;
        self.servers[chosen].in_flight += 1;
        Some(chosen)
    }

    fn pick_without(&mut self, request: &Request<'_>, skipped: &[usize]) -> Option<usize> {
        skipped
            .iter()
            .for_each(|&position| self.servers[position].is_skipped = true);
        let chosen = self.policy.pick(request, &self.servers);
        skipped
            .iter()
            .for_each(|&position| self.servers[position].is_skipped = false);
        chosen
    }

    /// The request that `route` sent to `server` is no longer there.
    pub fn finish(&mut self, server: usize) {
        self.servers[server].in_flight -= 1;
    }

    /// `hints` is the header in which the response to `request` named its entities.
    pub fn observe(&mut self, request: &Request<'_>, hints: &[u8]) {
        self.policy.observe(request, hints);
    }

    /// The response to `request` has a body of so many bytes.
    pub fn weigh(&mut self, request: &Request<'_>, bytes: u64) {
        self.policy.weigh(request, bytes);
    }

    /// Lets the policy regroup. `now` counts from any fixed moment.
    pub fn review(&mut self, now: Duration) -> Vec<Move> {
        let is_starting = |position: &usize| {
            self.servers[*position].is_up && self.servers[*position].readiness < 1.0
        };
        self.starting = (0..self.servers.len()).filter(is_starting).collect();
        self.policy.review(&self.servers, &self.catalog, now)
    }

    pub fn groups(&self) -> &[Group] {
        self.policy.groups()
    }
}
