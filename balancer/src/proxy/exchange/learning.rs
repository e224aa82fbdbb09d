//! Gives a request of no known type its key, and lets the pool learn from it.

use crate::policy::Request;
use crate::policy::learn::{Sample, Visit};
use crate::proxy::client::Client;
use crate::proxy::message::RequestHead;
use crate::proxy::worker::Placed;

/// Returns the sample that the pool is to get if the request turns out to be for a real page.
pub(super) fn add_key(
    routing: &mut Request<'_>,
    head: &RequestHead,
    client: &Client,
    placed: &Placed,
    is_sticky: bool,
) -> Option<Box<Sample>> {
    // A WebSocket holds a connection, and reads no page. Those must be spread by their number.
    if head.wants_upgrade() {
        return None;
    }
    let visit = Visit {
        target: &head.target,
        only_reads: head.method.is_safe() && !is_sticky,
    };
    placed.view.learnt.add_key(visit, routing);

    if !head.method.is_safe() || !placed.servers.pool.learning.wants_sample() {
        return None;
    }
    Sample::of(visit, client.number).map(Box::new)
}
