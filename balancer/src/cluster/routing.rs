//! What every request changes: the router, the counts of requests, and the retry budget.
//!
//! All of it is behind one lock, which all the proxy's threads share. So each decision sees every
//! earlier one, and two threads cannot both take the same server for idle. The price is that
//! nothing slow may be done here.

use super::endpoint::{Destination, Endpoint, Outcome};
use crate::config::Config;
use crate::policy::{Request, Router};

/// What one retry adds to the retry debt. The unit is a hundredth of a retry, so that
/// `retry_percent` is what one request pays back.
const RETRY_COST: u32 = 100;

/// Why a request cannot be sent anywhere.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unavailable {
    /// No server is up, or every one has been tried.
    NoServer,
    /// As many requests as `limits.requests` allows are in flight.
    TooManyRequests,
}

pub(super) struct Routing {
    pub(super) router: Router,
    /// By slot, like the router's servers.
    pub(super) endpoints: Vec<Endpoint>,
    /// How many requests were first sent to a server other than the local one. This means something
    /// only in decentralised mode.
    pub(super) forwarded: u64,
    /// The requests in flight at all the servers together.
    in_flight: u32,
    /// The retries that have been made and not yet paid back.
    retry_debt: u32,
}

impl Routing {
    pub(super) fn new(router: Router) -> Self {
        Self {
            router,
            endpoints: Vec::new(),
            forwarded: 0,
            in_flight: 0,
            retry_debt: 0,
        }
    }

    /// Chooses a server other than those `tried`, and counts the request as in flight there.
    pub(super) fn begin(
        &mut self,
        request: &Request<'_>,
        tried: &[usize],
        config: &Config,
    ) -> Result<Destination, Unavailable> {
        if self.in_flight >= config.limits.requests {
            return Err(Unavailable::TooManyRequests);
        }
        let Some(slot) = self.router.route(request, tried) else {
            return Err(Unavailable::NoServer);
        };
        self.in_flight += 1;

        let is_first_attempt = tried.is_empty();
        if is_first_attempt {
            if self.router.local != Some(slot) {
                self.forwarded += 1;
            }
            self.retry_debt = self.retry_debt.saturating_sub(config.limits.retry_percent);
        }

        let endpoint = &mut self.endpoints[slot];
        endpoint.requests += 1;
        Ok(endpoint.destination)
    }

    /// Ends a request, and returns whether its server is due to be ejected.
    pub(super) fn finish(&mut self, destination: &Destination, outcome: Outcome) -> bool {
        self.router.finish(destination.slot);
        self.in_flight -= 1;

        let endpoint = &mut self.endpoints[destination.slot];
        // When a server restarts, the requests at its old process fail. The new process must not
        // be ejected for those.
        if !endpoint.is_still_at(destination) {
            return false;
        }
        endpoint.count_outcome(outcome)
    }

    /// Takes one retry from the budget, and returns whether there was one left.
    ///
    /// Without a budget, retries would multiply the load on a cluster that is already failing. Each
    /// retry adds to a debt of at most `retry_burst` retries, and each new request pays a little of
    /// it back. So all the requests at a server that dies can be retried at once, while in the long
    /// run only `retry_percent` of the requests are.
    pub(super) fn spend_retry(&mut self, config: &Config) -> bool {
        let debt = self.retry_debt + RETRY_COST;
        if debt > config.limits.retry_burst * RETRY_COST {
            return false;
        }
        self.retry_debt = debt;
        true
    }

    /// Whether the server at `destination` is down or ejected, or has been replaced.
    pub(super) fn is_lost(&self, destination: &Destination) -> bool {
        let endpoint = &self.endpoints[destination.slot];
        endpoint.has_failed || !endpoint.is_still_at(destination)
    }

    /// Whether a server is up in some other slot than `slot`.
    pub(super) fn has_server_other_than(&self, slot: usize) -> bool {
        let mut servers = self.router.servers.iter().enumerate();
        servers.any(|(other, server)| other != slot && server.is_up)
    }

    /// How much is still under way at the server in `slot`.
    pub(super) fn requests_and_tunnels_at(&self, slot: usize) -> u32 {
        self.router.servers[slot].in_flight + self.endpoints[slot].tunnels
    }
}
