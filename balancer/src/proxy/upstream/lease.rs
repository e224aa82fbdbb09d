//! A request's place in the count of its server's requests in flight.

use std::rc::Rc;

use calb_wire::Settlement;

use super::servers::{Server, Servers};
use crate::cluster::{Constraints, Destination, Outcome, Session, Unavailable};
use crate::config::Settings;
use crate::policy::{Hints, Reason, Request};

/// Tells the pool exactly once that a request has ended, however it ends. Otherwise the server
/// would look busier, or less busy, than it is for ever after.
///
/// Dropping a lease reports an outcome that counts neither for nor against the server.
pub(crate) struct Lease<'a> {
    servers: &'a Servers,
    pub(crate) server: Rc<Server>,
    pub(crate) reason: Reason,
    /// What the server is to remember of the request's entity.
    pub(crate) settlement: Option<Settlement>,
    is_finished: bool,
}

impl<'a> Lease<'a> {
    /// Has a server chosen that has not been `tried`, and counts the request there.
    pub(crate) fn begin(
        servers: &'a Servers,
        request: &Request<'_>,
        tried: &[usize],
        bound_to: Option<&Destination>,
        session: Option<Session>,
        settings: &Settings,
    ) -> Result<Self, Unavailable> {
        let full = servers.full_slots();
        let constraints = Constraints {
            tried,
            full: &full,
            bound_to,
            session,
        };
        let decision = servers.pool.begin(request, constraints, &settings.config)?;
        drop(full);

        Ok(Self {
            servers,
            server: servers.enter(&decision.destination, settings),
            reason: decision.reason,
            settlement: decision.settlement,
            is_finished: false,
        })
    }

    pub(crate) fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// Gives up the place. Only the first call does anything.
    pub(crate) fn finish(&mut self, outcome: Outcome) {
        self.finish_with_hints(outcome, None);
    }

    /// `hints` are the request, and the entities that its response named.
    pub(crate) fn finish_with_hints(
        &mut self,
        outcome: Outcome,
        hints: Option<(&Request<'_>, Hints<'_>)>,
    ) {
        if self.is_finished {
            return;
        }
        self.is_finished = true;
        self.servers.leave(&self.server);
        let pool = &self.servers.pool;
        pool.finish(&self.server.destination, outcome, hints);
    }
}

impl Drop for Lease<'_> {
    fn drop(&mut self) {
        self.finish(Outcome::Unknown);
    }
}
