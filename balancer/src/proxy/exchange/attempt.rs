//! Sending a request to one server, and what follows if that fails.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use super::relay::{Interruption, Relay};
use super::respond::{blame_server, respond};
use super::state::{Ending, Exchange};
use crate::cluster::Outcome;
use crate::policy::Reads;
use crate::proxy::client_side::Departure;
use crate::proxy::clock::TICK;
use crate::proxy::refusal::{Cause, Refusal};
use crate::proxy::upstream::{Call, Connection, Forwarded, Lease, NoConnection};

/// How an attempt failed, as far as that decides whether another server may be tried. Each refusal
/// is for the client if none is.
pub(super) enum Failure {
    /// No byte was sent to the server.
    NotSent(Refusal),
    /// The server may have acted on the request, which could still be sent from its start.
    MaybeProcessed(Refusal),
    /// No other server is to be tried.
    Final(Refusal),
    /// There is nobody to answer.
    ClientLeft,
}

/// Sends the request to the server of `lease`, and passes the response on.
pub(super) async fn attempt(
    exchange: &mut Exchange<'_>,
    mut lease: Lease<'_>,
) -> Result<Ending, Failure> {
    let mut has_reconnected = false;
    loop {
        let connection = connect(exchange, &mut lease).await?;
        let call = begin_call(exchange, connection, &lease);
        let mut relay = Relay::new(call, lease, exchange.alarm.now());

        let interruption = match poll_fn(|context| relay.poll_head(exchange, context)).await {
            Ok(head) => match respond(exchange, &mut relay, head).await {
                Ok(ending) => return Ok(ending),
                Err(interruption) => interruption,
            },
            Err(interruption) => interruption,
        };

        let may_be_stale = may_be_stale(&relay.call, &interruption);
        if may_be_stale && !has_reconnected && can_send_again(exchange, &relay.call) {
            tracing::debug!(id = %exchange.log.id, %interruption, "a kept connection was closed");
            // The server has probably closed our other idle connections too.
            relay.lease.server.connections.close_idle(Duration::ZERO);
            has_reconnected = true;
            lease = relay.lease;
            continue;
        }
        if may_be_stale {
            relay.lease.finish(Outcome::Unknown);
        }
        return Err(failure_of(interruption, &mut relay));
    }
}

/// Gets a connection to the server: the client's own if it has signed in there, or else a shared
/// one.
async fn connect(
    exchange: &mut Exchange<'_>,
    lease: &mut Lease<'_>,
) -> Result<Connection, Failure> {
    let server = lease.server.clone();
    if let Some(socket) = exchange.client.take_signed_in(&server.destination) {
        return Ok(Connection::Own(socket));
    }

    let timeouts = &exchange.config().timeouts;
    let alarm = exchange.alarm;
    let began = alarm.now();
    let may_move = exchange.log.attempts < exchange.config().limits.attempts
        && !exchange.is_at_session(lease.reason);
    let mut looked_at = began;
    let mut getting = pin!(server.connections.get());

    poll_fn(|context| {
        match getting.as_mut().poll(context) {
            Poll::Ready(Ok(socket)) => return Poll::Ready(Ok(Connection::Shared(socket))),
            Poll::Ready(Err(error)) => return Poll::Ready(Err(failure_to_connect(error, lease))),
            Poll::Pending => {}
        }
        if exchange.side.poll_departure(context) == Poll::Ready(Departure::Gone) {
            return Poll::Ready(Err(Failure::ClientLeft));
        }
        if alarm.has_passed(timeouts.queue + timeouts.connect, began, context) {
            let detail = "all of limits.server_connections stayed in use";
            let refusal = Refusal::new(Cause::NoFreeConnection, detail);
            return Poll::Ready(Err(Failure::Final(refusal)));
        }
        // The second round of this loop sets the alarm for the next look.
        while alarm.has_passed(TICK, looked_at, context) {
            looked_at = alarm.now();
            if may_move
                && server.has_queue()
                && exchange.servers.has_room_elsewhere(&exchange.tried)
            {
                let detail = "the server is at limits.server_connections, and another has room";
                let refusal = Refusal::new(Cause::NoFreeConnection, detail);
                return Poll::Ready(Err(Failure::NotSent(refusal)));
            }
        }
        Poll::Pending
    })
    .await
}

fn failure_to_connect(error: NoConnection, lease: &mut Lease<'_>) -> Failure {
    match error {
        NoConnection::Unreachable(_) => {
            lease.finish(Outcome::Unreachable);
            Failure::NotSent(Refusal::new(Cause::ServerUnreachable, error))
        }
        NoConnection::Untrusted(_) => {
            lease.finish(Outcome::Unreachable);
            Failure::NotSent(Refusal::new(Cause::ServerTls, error))
        }
        NoConnection::Exhausted(_) => Failure::Final(Refusal::new(Cause::NoFreeConnection, error)),
    }
}

fn begin_call(exchange: &mut Exchange<'_>, connection: Connection, lease: &Lease<'_>) -> Call {
    let request = Forwarded {
        head: exchange.head,
        peer: &exchange.client.peer,
        id: exchange.log.id.as_bytes(),
        config: exchange.config(),
        settlement: lease.settlement,
    };
    let wants_hints = exchange.view.reads == Reads::TypesAndHints;
    let mut call = Call::new(
        connection,
        &lease.server,
        request,
        &exchange.body,
        wants_hints,
    );
    if exchange.head.signs_in_connection() {
        call.keep_from_others();
    }
    exchange.log.connected(call.is_reused());
    call
}

/// Whether the server may have closed an idle connection just as we sent a request on it.
///
/// That race cannot be avoided and is no failure of the server, so it counts neither against the
/// server nor against the retry budget. But it looks the same as a server that took the request and
/// then died. So the request goes out again only if that is safe, and only once.
fn may_be_stale(call: &Call, interruption: &Interruption) -> bool {
    let is_closed = matches!(interruption, Interruption::Server(fault) if fault.is_of_connection());
    is_closed && call.is_reused() && !call.has_heard_server
}

fn can_send_again(exchange: &Exchange<'_>, call: &Call) -> bool {
    let was_sent = call.bytes_moved() > 0;
    !call.has_taken_body && (!was_sent || exchange.is_repeatable())
}

/// Tells the pool of an `interruption` that came before the client had any of the response.
fn failure_of(interruption: Interruption, relay: &mut Relay<'_>) -> Failure {
    let Some((cause, outcome)) = blame_server(&interruption) else {
        return match interruption {
            Interruption::BrokenBody(_) => {
                Failure::Final(Refusal::new(Cause::MalformedRequest, interruption))
            }
            Interruption::ClientTooSlow => Failure::Final(Cause::BodyTooSlow.into()),
            _ => Failure::ClientLeft,
        };
    };
    relay.lease.finish(outcome);

    let refusal = Refusal::new(cause, interruption);
    if cause != Cause::ServerFailed || relay.call.has_taken_body {
        Failure::Final(refusal)
    } else if relay.call.bytes_moved() == 0 {
        Failure::NotSent(refusal)
    } else {
        Failure::MaybeProcessed(refusal)
    }
}
