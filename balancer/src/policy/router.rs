//! A running policy, together with the servers that it chooses from.
//!
//! The router does what would otherwise be repeated in every policy. It counts the requests in
//! flight, keeps a request away from servers that were tried or are full, and applies slow starts.
//! For all but the first, it marks servers as skipped for the length of one decision.

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::kind::PolicyKind;
use super::shared::{
    Catalog, Choice, Group, Hints, Move, Policy, Reason, Request, Server, Tuning, eligible,
    rendezvous,
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Purpose {
    Send,
    Predict,
}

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
    pub(crate) policy: Box<dyn Policy>,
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
        let choice = self.route_around(request, tried, &[])?;
        Some(choice.server)
    }

    /// As [`route`](Self::route), but chooses one of the `full` servers only if there is no other.
    pub fn route_around(
        &mut self,
        request: &Request<'_>,
        tried: &[usize],
        full: &[usize],
    ) -> Option<Choice> {
        let request = self.with_local_server(request);
        let mut avoided = draw_unready(&self.starting, &self.servers, &mut self.rng);
        avoided.extend_from_slice(full);

        let choice = self.decide(&request, tried, &avoided, Purpose::Send)?;
        self.count_at(choice.server);
        Some(choice)
    }

    /// Where `request` would go if it were the next to be routed. This changes nothing.
    pub fn predict(&mut self, request: &Request<'_>) -> Option<Choice> {
        let request = self.with_local_server(request);
        let avoided = draw_unready(&self.starting, &self.servers, &mut self.rng.clone());
        self.decide(&request, &[], &avoided, Purpose::Predict)
    }

    /// The server that `key` hashes to, among those that are up and have not been `tried`. All
    /// balancers with the same servers agree on it.
    pub fn hashed(&self, key: u64, tried: &[usize]) -> Option<usize> {
        let untried = eligible(&self.servers).filter(|(position, _)| !tried.contains(position));
        rendezvous::preferred(key, untried)
    }

    /// Counts a request as in flight at `server`. Called by itself, it bypasses the policy.
    pub fn count_at(&mut self, server: usize) {
        self.decisions += 1;
        let server = &mut self.servers[server];
        server.last_chosen = self.decisions;
        server.in_flight += 1;
    }

    fn with_local_server<'a>(&self, request: &Request<'a>) -> Request<'a> {
        Request {
            local: self.local,
            ..*request
        }
    }

    /// Chooses a server that has not been `tried`, and if possible none of the `avoided`.
    fn decide(
        &mut self,
        request: &Request<'_>,
        tried: &[usize],
        avoided: &[usize],
        purpose: Purpose,
    ) -> Option<Choice> {
        self.set_skipped(tried, true);
        let mut choice = self.policy.choose(request, &self.servers);

        if let Some(first) = choice
            && !avoided.is_empty()
        {
            self.set_skipped(avoided, true);
            match self.policy.choose(request, &self.servers) {
                Some(other) if avoided.contains(&first.server) => {
                    choice = Some(Reason::Spill.to_choose(other.server));
                }
                Some(other) => choice = Some(other),
                None => {
                    self.set_skipped(avoided, false);
                    // A server may be in both lists.
                    self.set_skipped(tried, true);
                }
            }
        }

        if let Some(choice) = choice
            && purpose == Purpose::Send
        {
            self.policy.record(request, choice.server, &self.servers);
        }
        self.set_skipped(avoided, false);
        self.set_skipped(tried, false);
        choice
    }

    fn set_skipped(&mut self, positions: &[usize], is_skipped: bool) {
        for &position in positions {
            self.servers[position].is_skipped = is_skipped;
        }
    }

    /// Ends a request that [`route`](Self::route) sent to `server`.
    pub fn finish(&mut self, server: usize) {
        self.servers[server].in_flight -= 1;
    }

    /// Tells the policy which entities were read for `request`.
    pub fn observe(&mut self, request: &Request<'_>, hints: Hints<'_>) {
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

/// Draws which of the `starting` servers are left out of one decision. Each takes part with its
/// readiness as the chance. Without a slow start, this neither draws nor allocates.
fn draw_unready(starting: &[usize], servers: &[Server], rng: &mut Pcg32) -> Vec<usize> {
    let mut unready = Vec::new();
    for &position in starting {
        let draw: f32 = rng.random();
        if draw >= servers[position].readiness {
            unready.push(position);
        }
    }
    unready
}
