//! What every request touches, behind one short lock.

use std::net::SocketAddr;

use crate::config::Config;
use crate::policy::{Request, Router};

/// Requests in a row that must fail, or get a 5xx status, for a server to be ejected.
const MAX_FAILURES: u32 = 3;
const MAX_SERVER_ERRORS: u32 = 10;

/// Where a request was sent.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Destination {
    pub(crate) slot: usize,
    /// Changes whenever old connections are no use: a new process, a new address.
    pub(crate) incarnation: u64,
    pub(crate) address: SocketAddr,
    /// A member's instance number, which asks it for hints.
    pub(crate) instance: u64,
}

/// What became of a request, as far as it reflects on the server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Outcome {
    Answered,
    ServerError,
    Failed,
    Unreachable,
    /// The client gave up, or the fault was ours.
    Unknown,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Unavailable {
    NoServer,
    TooManyRequests,
}

pub(super) struct Endpoint {
    pub(super) destination: Destination,
    /// Down or ejected: requests that wait there are waiting in vain.
    pub(super) has_failed: bool,
    pub(super) requests: u64,
    pub(super) failures: u64,
    pub(super) tunnels: u32,
    failures_in_a_row: u32,
    server_errors_in_a_row: u32,
}

impl Endpoint {
    pub(super) fn new(destination: Destination) -> Self {
        Self {
            destination,
            has_failed: false,
            requests: 0,
            failures: 0,
            tunnels: 0,
            failures_in_a_row: 0,
            server_errors_in_a_row: 0,
        }
    }
}

pub(super) struct Routing {
    pub(super) router: Router,
    /// In the order of the router's servers.
    pub(super) endpoints: Vec<Endpoint>,
    /// In decentralised mode, the requests that went first to another server than the local one.
    pub(super) forwarded: u64,
    in_flight: u32,
    /// Hundredths of a retry that have been spent and not yet earned back.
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

    pub(super) fn begin(
        &mut self,
        request: &Request<'_>,
        tried: &[usize],
        config: &Config,
    ) -> Result<Destination, Unavailable> {
        if self.in_flight >= config.limits.requests {
            return Err(Unavailable::TooManyRequests);
        }
        let slot = self
            .router
            .route(request, tried)
            .ok_or(Unavailable::NoServer)?;
        self.in_flight += 1;
        if tried.is_empty() {
            self.forwarded += u64::from(self.router.local != Some(slot));
            self.retry_debt = self.retry_debt.saturating_sub(config.limits.retry_percent);
        }
        self.endpoints[slot].requests += 1;
        Ok(self.endpoints[slot].destination)
    }

    /// Returns whether the server should be ejected.
    pub(super) fn finish(&mut self, destination: &Destination, outcome: Outcome) -> bool {
        self.router.finish(destination.slot);
        self.in_flight -= 1;
        let endpoint = &mut self.endpoints[destination.slot];
        let (failures, server_errors) =
            (endpoint.failures_in_a_row, endpoint.server_errors_in_a_row);
        let (failures, server_errors) = match outcome {
            _ if endpoint.destination.incarnation != destination.incarnation => return false,
            Outcome::Unknown => return false,
            Outcome::Answered => (0, 0),
            Outcome::ServerError => (0, server_errors + 1),
            Outcome::Failed => (failures + 1, server_errors),
            Outcome::Unreachable => (MAX_FAILURES, server_errors),
        };
        endpoint.failures += u64::from(failures > 0);
        let is_due = failures >= MAX_FAILURES || server_errors >= MAX_SERVER_ERRORS;
        (endpoint.failures_in_a_row, endpoint.server_errors_in_a_row) = if is_due {
            (0, 0)
        } else {
            (failures, server_errors)
        };
        is_due
    }

    pub(super) fn spend_retry(&mut self, config: &Config) -> bool {
        let is_allowed = self.retry_debt + 100 <= config.limits.retry_burst * 100;
        self.retry_debt += if is_allowed { 100 } else { 0 };
        is_allowed
    }
}
