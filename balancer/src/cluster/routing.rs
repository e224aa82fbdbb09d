//! What every request changes: the router, the counts of requests, and the retry budget.
//!
//! All of it is behind one lock, which all the proxy's threads share. So each decision sees every
//! earlier one, and two threads cannot both take the same server for idle. The price is that
//! nothing slow may be done here.

use calb_wire::Settlement;

use super::endpoint::{Destination, Endpoint, Outcome};
use super::registry::Tier;
use super::sessions::{Session, SessionTable};
use super::startup_wait::StartupWait;
use crate::config::Config;
use crate::policy::{Choice, PolicyKind, Reads, Reason, Request, Router};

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
    /// The balancer has just started, and the request's server may be about to register.
    NotYet,
}

/// Where a request goes, and why.
pub(crate) struct Decision {
    pub(crate) destination: Destination,
    pub(crate) reason: Reason,
    /// That of the request's entity, if the server is to remember it.
    pub(crate) settlement: Option<Settlement>,
}

/// What the proxy knows of a request's servers, and the policy does not.
#[derive(Clone, Copy, Default)]
pub(crate) struct Constraints<'a> {
    /// The slots of the servers at which the request has failed.
    pub(crate) tried: &'a [usize],
    /// The slots of the servers to which the thread may open no more connections.
    pub(crate) full: &'a [usize],
    /// The server with which the client shares a connection of its own, if any.
    pub(crate) bound_to: Option<&'a Destination>,
    pub(crate) session: Option<Session>,
}

pub(super) struct Routing {
    pub(super) router: Router,
    /// By slot, like the router's servers.
    pub(super) endpoints: Vec<Endpoint>,
    /// How many requests were first sent to a server other than the local one. This means something
    /// only in decentralised mode.
    pub(super) forwarded: u64,
    /// The servers that the router has been given.
    pub(super) tier: Tier,
    pub(super) sessions: SessionTable,
    /// Whether the balancer has only just started, so that members may not have registered yet.
    pub(super) awaits_members: bool,
    pub(super) startup_wait: StartupWait,
    /// The number by which members know the policy's directory of entities, or 0 if it has none.
    pub(super) directory: u64,
    /// The requests in flight at all the servers together.
    in_flight: u32,
    /// The retries that have been made and not yet paid back.
    retry_debt: u32,
}

impl Routing {
    pub(super) fn new(router: Router) -> Self {
        Self {
            directory: new_directory(router.kind()),
            router,
            endpoints: Vec::new(),
            forwarded: 0,
            tier: Tier::Up,
            sessions: SessionTable::default(),
            awaits_members: false,
            startup_wait: StartupWait::default(),
            in_flight: 0,
            retry_debt: 0,
        }
    }

    /// Replaces the policy with a new one of `kind`.
    pub(super) fn switch_policy(&mut self, kind: PolicyKind, config: &Config) {
        self.router.switch(kind, &config.routing.tuning());
        self.directory = new_directory(kind);
    }

    /// Chooses a server, and counts the request as in flight there.
    pub(super) fn begin(
        &mut self,
        request: &Request<'_>,
        constraints: Constraints<'_>,
        config: &Config,
    ) -> Result<Decision, Unavailable> {
        if self.startup_wait.is_under_way() {
            return Err(Unavailable::NotYet);
        }
        if self.in_flight >= config.limits.requests {
            return Err(Unavailable::TooManyRequests);
        }
        let mut choice = self.route(request, constraints)?;
        self.in_flight += 1;

        if constraints.tried.is_empty() {
            if self.router.local != Some(choice.server) {
                self.forwarded += 1;
            }
            self.retry_debt = self.retry_debt.saturating_sub(config.limits.retry_percent);
        } else {
            choice.reason = Reason::Retry;
        }

        let endpoint = &mut self.endpoints[choice.server];
        endpoint.counts.requests += 1;
        let destination = endpoint.destination;
        let settlement = if destination.is_member {
            self.router.policy.settlement_of(request)
        } else {
            None
        };
        Ok(Decision {
            destination,
            reason: choice.reason,
            settlement,
        })
    }

    fn route(
        &mut self,
        request: &Request<'_>,
        constraints: Constraints<'_>,
    ) -> Result<Choice, Unavailable> {
        let Constraints { tried, full, .. } = constraints;
        if let Some(bound) = constraints.bound_to
            && self
                .endpoints
                .get(bound.slot)
                .is_some_and(|endpoint| endpoint.is_still_at(bound))
            && self.router.servers[bound.slot].is_up
            && !tried.contains(&bound.slot)
        {
            self.router.count_at(bound.slot);
            return Ok(Reason::Connection.to_choose(bound.slot));
        }

        if let Some(session) = constraints.session
            && let Some(choice) = self.server_of(session, tried)?
        {
            // A move is noted only once the new server has answered. Otherwise a moment in which no
            // server can be reached would move every session that is in use.
            if choice.reason == Reason::Session {
                self.note_session(session, choice.server);
            }
            self.router.count_at(choice.server);
            return Ok(choice);
        }

        let choice = self.router.route_around(request, tried, full);
        Ok(self.noting_tier(choice.ok_or(Unavailable::NoServer)?))
    }

    /// The server that has `session`, or the one that it moves to. Returns `None` if that is for
    /// the policy to say.
    fn server_of(&self, session: Session, tried: &[usize]) -> Result<Option<Choice>, Unavailable> {
        let has_label = |label| self.endpoints.iter().any(|at| at.label == Some(label));
        let Some(label) = self.sessions.label_of(session, has_label) else {
            return Ok(None);
        };
        let mut is_known = false;
        for (slot, endpoint) in self.endpoints.iter().enumerate() {
            if endpoint.label == Some(label) {
                if endpoint.keeps_sessions && !tried.contains(&slot) {
                    return Ok(Some(Reason::Session.to_choose(slot)));
                }
                is_known = true;
            }
        }
        if !is_known && self.awaits_members {
            return Err(Unavailable::NotYet);
        }

        // By its hash, all of a session's requests move to the same server, on any balancer.
        let moved_to = session.id.and_then(|id| self.router.hashed(id, tried));
        Ok(moved_to.map(|slot| Reason::Fallback.to_choose(slot)))
    }

    /// Notes that `session` is at the server in `slot`.
    pub(super) fn note_session(&mut self, session: Session, slot: usize) {
        if let Some(label) = self.endpoints[slot].label {
            self.sessions.note(session, label);
        }
    }

    /// Where `request` would go if it were the next to arrive on a new connection.
    pub(super) fn predict(
        &mut self,
        request: &Request<'_>,
        session: Option<Session>,
    ) -> Option<Choice> {
        if let Some(session) = session
            && let Ok(Some(choice)) = self.server_of(session, &[])
        {
            return Some(choice);
        }
        let choice = self.router.predict(request)?;
        Some(self.noting_tier(choice))
    }

    fn noting_tier(&self, choice: Choice) -> Choice {
        match self.tier {
            Tier::Up => choice,
            _ => Reason::Fallback.to_choose(choice.server),
        }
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
    /// Without a budget, retries would multiply the load on a pool that is already failing. Each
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

    /// Whether the member at `destination` has stopped its heartbeats, or has been replaced by a
    /// new process, while another server is up.
    pub(super) fn has_member_gone(&self, destination: &Destination) -> bool {
        let endpoint = &self.endpoints[destination.slot];
        let has_gone = endpoint.is_silent_member || !endpoint.is_still_at(destination);
        let is_other_up = self.tier <= Tier::Backup && self.has_server_outside(&[destination.slot]);
        has_gone && is_other_up
    }

    /// Whether a server gets requests whose slot is not among `slots`.
    pub(super) fn has_server_outside(&self, slots: &[usize]) -> bool {
        let mut servers = self.router.servers.iter().enumerate();
        servers.any(|(slot, server)| server.is_up && !slots.contains(&slot))
    }

    pub(super) fn servers_up(&self) -> usize {
        let servers = self.router.servers.iter();
        servers.filter(|server| server.is_up).count()
    }

    /// How much is still under way at the server in `slot`.
    pub(super) fn requests_and_tunnels_at(&self, slot: usize) -> u32 {
        let server = &self.router.servers[slot];
        server.in_flight + server.tunnels
    }
}

fn new_directory(kind: PolicyKind) -> u64 {
    match kind.reads {
        Reads::TypesAndHints => rand::random_range(1..=u64::MAX),
        _ => 0,
    }
}
