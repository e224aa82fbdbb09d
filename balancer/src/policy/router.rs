//! A running policy, together with the servers that it chooses from.
//!
//! The router does what would otherwise be repeated in every policy. It counts the requests in
//! flight, keeps a retry away from the servers that were tried, and applies slow starts. For the
//! last two, it marks servers as skipped for the length of one decision.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::catalog::Catalog;
use super::group::{Group, Move};
use super::interface::Policy;
use super::kind::PolicyKind;
use super::request::Request;
use super::server::Server;
use super::tuning::Tuning;

/// Routes requests by one policy.
///
/// Its owner keeps the public fields up to date, calls [`route`](Self::route) and later
/// [`finish`](Self::finish) for each request, and calls [`review`](Self::review) a few times a
/// second.
pub struct Router {
    /// Policies remember things about the servers. They learn of a change, other than one of load,
    /// at the next [`review`](Self::review).
    pub servers: Vec<Server>,
    pub catalog: Catalog,
    /// In decentralised mode, the position of the server beside this balancer.
    pub local: Option<usize>,
    kind: PolicyKind,
    policy: Box<dyn Policy>,
    /// The positions of the servers that were in a slow start at the last review.
    starting: Vec<usize>,
    /// How many requests have been routed.
    decisions: u64,
    rng: Pcg32,
}

impl Router {
    /// A router with no servers yet.
    pub fn new(kind: PolicyKind, tuning: &Tuning) -> Self {
        Self {
            servers: Vec::new(),
            catalog: Catalog::default(),
            local: None,
            kind,
            policy: kind.start(tuning),
            starting: Vec::new(),
            decisions: 0,
            rng: Pcg32::seed_from_u64(tuning.seed),
        }
    }

    pub fn kind(&self) -> PolicyKind {
        self.kind
    }

    /// Replaces the policy with a new one of `kind`. The servers and their requests in flight stay.
    pub fn switch(&mut self, kind: PolicyKind, tuning: &Tuning) {
        self.kind = kind;
        self.policy = kind.start(tuning);
    }

    /// Chooses a server other than those `tried`, and counts the request as in flight there.
    ///
    /// Returns `None` if no other server is up.
    pub fn route(&mut self, request: &Request<'_>, tried: &[usize]) -> Option<usize> {
        let request = Request {
            local: self.local,
            ..*request
        };

        let mut skipped = self.draw_unready_servers();
        skipped.extend_from_slice(tried);
        let chosen = match self.pick_without(&request, &skipped) {
            Some(chosen) => chosen,
            // A server in its slow start is better than none.
            None => self.pick_without(&request, tried)?,
        };

        self.decisions += 1;
        let server = &mut self.servers[chosen];
        server.last_chosen = self.decisions;
        server.in_flight += 1;
        Some(chosen)
    }

    /// Draws which of the servers in a slow start are left out of one decision. Each takes part
    /// with its readiness as the chance. Without a slow start, this neither draws nor allocates.
    fn draw_unready_servers(&mut self) -> Vec<usize> {
        let mut unready = Vec::new();
        for &position in &self.starting {
            let draw: f32 = self.rng.random();
            if draw >= self.servers[position].readiness {
                unready.push(position);
            }
        }
        unready
    }

    fn pick_without(&mut self, request: &Request<'_>, skipped: &[usize]) -> Option<usize> {
        for &position in skipped {
            self.servers[position].is_skipped = true;
        }
        let chosen = self.policy.pick(request, &self.servers);
        for &position in skipped {
            self.servers[position].is_skipped = false;
        }
        chosen
    }

    /// Ends a request that [`route`](Self::route) sent to `server`.
    pub fn finish(&mut self, server: usize) {
        self.servers[server].in_flight -= 1;
    }

    /// Tells the policy which entities were read for `request`. `hints` is the response header that
    /// names them.
    pub fn observe(&mut self, request: &Request<'_>, hints: &[u8]) {
        self.policy.observe(request, hints);
    }

    /// Tells the policy the size of the body of the response to `request`.
    pub fn weigh(&mut self, request: &Request<'_>, bytes: u64) {
        self.policy.weigh(request, bytes);
    }

    /// Lets the policy catch up with the servers, the catalog and the time, and returns the moves
    /// that it made. `now` counts from any fixed moment.
    pub fn review(&mut self, now: Duration) -> Vec<Move> {
        self.starting.clear();
        for (position, server) in self.servers.iter().enumerate() {
            if server.is_up && server.readiness < 1.0 {
                self.starting.push(position);
            }
        }
        self.policy.review(&self.servers, &self.catalog, now)
    }

    /// The groups that the policy has formed, if it forms any.
    pub fn groups(&self) -> &[Group] {
        self.policy.groups()
    }
}
