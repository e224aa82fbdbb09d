//! The trait that each policy implements.

use std::time::Duration;

use calb_wire::Settlement;

use super::catalog::Catalog;
use super::choice::Choice;
use super::group::{Group, Move};
use super::request::{Hints, Request};
use super::server::Server;

/// Chooses a server for each request.
///
/// Choosing is apart from recording the choice, so that an operator can ask where a request would
/// go and get the answer from the code that routes.
///
/// `choose`, `record`, `observe` and `weigh` are on a request's path, under a lock that all the
/// proxy's threads share. Whatever can wait belongs in `review`.
pub(crate) trait Policy: Send {
    /// Chooses an eligible server, and returns `None` only if there is none. This may remember
    /// what it has worked out, but changes no later choice.
    fn choose(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<Choice>;

    /// Learns that `request` is about to be sent to the server that was just `chosen` for it.
    fn record(&mut self, _request: &Request<'_>, _chosen: usize, _servers: &[Server]) {}

    /// Learns which entities were read for `request`. One that has a parent is observed when it has
    /// got a page, even if that names none.
    fn observe(&mut self, _request: &Request<'_>, _hints: Hints<'_>) {}

    /// Learns the size of the body of the response to `request`.
    fn weigh(&mut self, _request: &Request<'_>, _bytes: u64) {}

    /// Where it has settled the main entity of `request`, if it follows entities.
    fn settlement_of(&self, _request: &Request<'_>) -> Option<Settlement> {
        None
    }

    /// All that it has settled.
    fn settlements(&self) -> Vec<Settlement> {
        Vec::new()
    }

    /// Learns what another balancer, or an earlier one, has settled.
    fn adopt(&mut self, _settlements: &[Settlement]) {}

    /// Catches up with the servers, the catalog and the time, and returns the moves that it made.
    ///
    /// It is called a few times a second, and also whenever a server has come up or gone down, or
    /// the catalog has changed.
    fn review(&mut self, _servers: &[Server], _catalog: &Catalog, _now: Duration) -> Vec<Move> {
        Vec::new()
    }

    /// The groups that it has formed, if it forms any.
    fn groups(&self) -> &[Group] {
        &[]
    }
}
