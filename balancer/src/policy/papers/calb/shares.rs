//! The part of the requests that each server should get under `calb`, and what it does get.
//!
//! A server's *claim* is its weight, at first. That treats all requests as equally costly, and all
//! servers of one weight as equally fast. Where that is far from true, a server ends up overloaded
//! while others are not. Its claim is then cut by the ratio of the mean load to its own, and it
//! grows back in the same way once the server has clearly less load than the mean.

use std::time::Duration;

use super::load::GroupLoad;
use super::watchdog::{PERSISTENCE, is_clearly_below};
use crate::policy::shared::{Server, Tuning, cheapest, eligible};
use crate::policy::simple::least_loaded;

/// The counts are halved after this many requests for each server. They are not judged before the
/// first halving, because over fewer requests a few visitors could look like a shift in the traffic.
const REQUESTS_PER_HALVING: u32 = 2048;

/// A server with more than this many times its share is chosen only if its group has no other.
const FULL: f32 = 1.05;

/// With more than this many times its share, a server shows that the layout no longer fits.
const OVERFULL: f32 = 1.15;

/// A claim is never cut below this part of the weight, so that the server's load still says
/// something.
const LEAST_CLAIM: f32 = 0.1;

#[derive(Clone, Copy)]
struct ServerShare {
    key: u64,
    /// Its claim, as a part of its weight.
    claim_factor: f32,
    recent_requests: f32,
}

#[derive(Default)]
pub(super) struct Shares {
    /// By the server's position. A server that joined since the last review has none yet.
    accounts: Vec<ServerShare>,
    /// The sums over the servers that are up.
    total_claim: f32,
    total_requests: f32,
    requests_since_halving: u32,
    has_been_halved: bool,
    threshold_max: f32,
    hold: Duration,
    /// The earliest time at which the claims may change, if the loads call for that until then.
    next_change: Duration,
}

impl Shares {
    pub(super) fn new(tuning: &Tuning) -> Self {
        Self {
            threshold_max: tuning.threshold_max,
            hold: tuning.hold,
            ..Self::default()
        }
    }

    pub(super) fn claim(&self, position: usize, server: &Server) -> f32 {
        let account = self.accounts.get(position);
        server.weight as f32 * account.map_or(1.0, |account| account.claim_factor)
    }

    /// The server's recent requests, as a multiple of its share of them.
    fn fullness(&self, position: usize, server: &Server) -> f32 {
        let account = self.accounts.get(position);
        let requests = account.map_or(0.0, |account| account.recent_requests);
        let share = self.total_requests * self.claim(position, server) / self.total_claim.max(1.0);
        requests / share.max(1.0)
    }

    /// The least loaded of the `candidates` that are not full, or else the least full one.
    pub(super) fn choose<'a>(
        &self,
        candidates: impl Iterator<Item = (usize, &'a Server)> + Clone,
    ) -> Option<usize> {
        let with_room = candidates
            .clone()
            .filter(|(position, server)| self.fullness(*position, server) <= FULL);
        least_loaded(with_room).or_else(|| {
            cheapest(candidates, |position, server| {
                self.fullness(position, server)
            })
        })
    }

    pub(super) fn count_request(&mut self, position: usize) {
        let Some(account) = self.accounts.get_mut(position) else {
            return;
        };
        account.recent_requests += 1.0;
        self.total_requests += 1.0;

        self.requests_since_halving += 1;
        if self.requests_since_halving >= REQUESTS_PER_HALVING * self.accounts.len() as u32 {
            self.scale_counts(0.5);
            self.has_been_halved = true;
        }
    }

    fn scale_counts(&mut self, factor: f32) {
        for account in &mut self.accounts {
            account.recent_requests *= factor;
        }
        self.total_requests *= factor;
        self.requests_since_halving = 0;
    }

    /// Forgets the requests so far, which say nothing about a new layout.
    pub(super) fn restart_counts(&mut self) {
        self.scale_counts(0.0);
        self.has_been_halved = false;
    }

    pub(super) fn has_overfull_server(&self, servers: &[Server]) -> bool {
        self.has_been_halved
            && eligible(servers)
                .any(|(position, server)| self.fullness(position, server) > OVERFULL)
    }

    /// Catches up with the servers and their loads. Returns whether a claim has changed.
    pub(super) fn review(&mut self, servers: &[Server], now: Duration) -> bool {
        self.open_accounts(servers);
        let has_changed = self.follow_loads(servers, now);

        self.total_claim = 0.0;
        self.total_requests = 0.0;
        for (position, server) in eligible(servers) {
            self.total_claim += self.claim(position, server);
            self.total_requests += self.accounts[position].recent_requests;
        }
        has_changed
    }

    /// A position that has been given to another server gets a new account.
    fn open_accounts(&mut self, servers: &[Server]) {
        self.accounts.truncate(servers.len());
        for (position, server) in servers.iter().enumerate() {
            let new = ServerShare {
                key: server.key,
                claim_factor: 1.0,
                recent_requests: 0.0,
            };
            match self.accounts.get_mut(position) {
                Some(account) if account.key == server.key => {}
                Some(account) => *account = new,
                None => self.accounts.push(new),
            }
        }
    }

    /// Changes the claims, once the loads have called for that without a break for some time.
    fn follow_loads(&mut self, servers: &[Server], now: Duration) -> bool {
        let mean = GroupLoad::of(eligible(servers).map(|(_, server)| server.load)).mean();
        let misjudged: Vec<_> = eligible(servers)
            .filter(|(position, server)| self.is_misjudged(*position, server, mean))
            .collect();
        if misjudged.is_empty() {
            self.next_change = self.next_change.max(now + PERSISTENCE);
            return false;
        }
        if now < self.next_change {
            return false;
        }

        for (position, server) in misjudged {
            // Loads are noisy, so one step at most halves or doubles a claim.
            let correction = (mean / server.load.max(1.0)).clamp(0.5, 2.0);
            let factor = &mut self.accounts[position].claim_factor;
            *factor = (*factor * correction).clamp(LEAST_CLAIM, 1.0);
        }
        self.next_change = now + self.hold;
        true
    }

    fn is_misjudged(&self, position: usize, server: &Server, mean_load: f32) -> bool {
        let load = server.load;
        let is_overloaded = load > self.threshold_max && is_clearly_below(mean_load, load);
        let was_relieved = self.accounts[position].claim_factor < 1.0;
        is_overloaded || (was_relieved && is_clearly_below(load, mean_load))
    }
}
