//! Passing a server's response on.

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http::StatusCode;

use super::relay::{Interruption, Relay};
use super::state::{Ending, Exchange, send_head};
use super::sticky;
use crate::cluster::Outcome;
use crate::policy::{Hints, Reads};
use crate::proxy::client::SignedIn;
use crate::proxy::limits::SMALL_BODY;
use crate::proxy::message::{Flaw, Name, Piece, ResponseHead};
use crate::proxy::refusal::Cause;
use crate::proxy::socket::Fault;
use crate::proxy::timeout::within;
use crate::proxy::tunnel::Tunnel;

/// A small body that takes longer than this is streamed after all, so that the client is not kept
/// waiting for the part that has come.
const SMALL_BODY_TIMEOUT: Duration = Duration::from_millis(100);

/// Passes on the response whose `head` has come.
///
/// A small body is read before anything is passed on. If the server dies halfway through it, the
/// client has seen nothing yet, and another server can still answer. That is the only way in which
/// this fails. Once the head has gone out, a failure can only break the response off.
pub(super) async fn respond(
    exchange: &mut Exchange<'_>,
    relay: &mut Relay<'_>,
    head: ResponseHead,
) -> Result<Ending, Interruption> {
    if head.switches_protocols() {
        return open_tunnel(exchange, relay, &head).map(Ending::Upgraded);
    }

    let mut ready = Bytes::new();
    if let Some(length @ 1..) = head.framing.remaining() {
        if exchange.view.reads == Reads::UrlAndSize {
            exchange.pool().weigh(&exchange.routing, length);
        }
        if length <= SMALL_BODY {
            let reading = poll_fn(|context| poll_whole_body(exchange, relay, &mut ready, context));
            // If the time runs out, what has been read stays in `ready`, and the rest is streamed.
            within(SMALL_BODY_TIMEOUT, pin!(reading))
                .await
                .transpose()?;
        }
    }

    let outcome = begin_response(exchange, relay, &head);
    drop(head);
    exchange.log.bytes = ready.len() as u64;
    exchange.side.send_piece(Piece::Data(ready));

    let mut has_ended = false;
    let passing = poll_fn(|context| poll_rest(exchange, relay, outcome, &mut has_ended, context));
    match passing.await {
        Ok(()) => keep_if_signed_in(exchange, relay),
        // The client has all that it needs, and only the request's body is left unfinished.
        Err(interruption) if has_ended && !matches!(interruption, Interruption::ClientLeft) => {
            tracing::debug!(id = %exchange.log.id, %interruption, "gave up after the response");
        }
        Err(interruption) => note_break(exchange, relay, &interruption),
    }
    Ok(Ending::Answered)
}

/// Reads the body into `ready`. It nearly always comes in one piece, which is not copied.
fn poll_whole_body(
    exchange: &mut Exchange<'_>,
    relay: &mut Relay<'_>,
    ready: &mut Bytes,
    context: &mut Context<'_>,
) -> Poll<Result<(), Interruption>> {
    relay.send_some(exchange, context);
    while !relay.call.has_whole_response() {
        match ready!(relay.call.poll_piece(context)) {
            Ok(Piece::Data(data)) if ready.is_empty() => *ready = data,
            Ok(Piece::Data(data)) => {
                let mut joined = BytesMut::from(mem::take(ready));
                joined.extend_from_slice(&data);
                *ready = joined.freeze();
            }
            Ok(Piece::End(_)) => break,
            Err(fault) => return Poll::Ready(Err(relay.interruption_for(fault))),
        }
    }
    Poll::Ready(Ok(()))
}

/// Queues the head, and returns what the pool is to be told if the body arrives whole.
fn begin_response(
    exchange: &mut Exchange<'_>,
    relay: &mut Relay<'_>,
    head: &ResponseHead,
) -> Outcome {
    let took = exchange.log.answered(head.status);
    let outcome = if head.status.is_server_error() {
        Outcome::ServerError(took)
    } else {
        Outcome::Answered(took)
    };

    let is_page = calb_wire::is_page(head.status);
    if is_page && let Some(sample) = exchange.sample.take() {
        exchange.pool().learning.offer(*sample);
    }

    exchange.log.note_tag_header(head);
    let named;
    let hints = match (
        head.fields.first(Name::CalbEntities),
        &exchange.config().tag_header,
    ) {
        (Some(header), _) => Some(Hints::Header(header)),
        (None, Some(tag_header)) if exchange.view.reads == Reads::TypesAndHints => {
            named = tag_header.entities(head.fields.named(tag_header.name()));
            Some(Hints::Entities(&named))
        }
        (None, _) if is_page && exchange.routing.parent.is_some() => Some(Hints::Entities(&[])),
        (None, _) => None,
    };
    let cookie = sticky::follow(exchange, &relay.lease, head);
    if relay.call.has_whole_response() {
        // The hints go with the outcome, so that the routing lock is taken once for both.
        let hints = hints.map(|hints| (&exchange.routing, hints));
        relay.lease.finish_with_hints(outcome, hints);
    } else if let Some(hints) = hints {
        exchange.pool().observe(&exchange.routing, hints);
    }

    // After any other early answer the server may still read the body, but this one refuses it.
    if head.status == StatusCode::PAYLOAD_TOO_LARGE && relay.call.has_whole_response() {
        relay.call.abandon_upload();
    }
    // A client that was never asked for its body may or may not send it, so we could not tell where
    // its next request begins.
    if exchange.awaits_continue && !relay.call.has_taken_body {
        exchange.side.refuse_further_requests();
    }
    send_head(exchange.side, head, cookie.as_deref(), &exchange.log);
    outcome
}

/// Passes on the rest of the response's body, no faster than the client takes it. Then it sends the
/// rest of the request's body, since a server that has answered early may still be reading.
fn poll_rest(
    exchange: &mut Exchange<'_>,
    relay: &mut Relay<'_>,
    outcome: Outcome,
    has_ended: &mut bool,
    context: &mut Context<'_>,
) -> Poll<Result<(), Interruption>> {
    while !*has_ended {
        if exchange.side.is_full() {
            relay.poll_other_work(exchange, context)?;
            if exchange.side.is_full() {
                return Poll::Pending;
            }
        }
        let Poll::Ready(piece) = relay.call.poll_piece(context) else {
            relay.poll_other_work(exchange, context)?;
            return Poll::Pending;
        };
        let piece = piece.map_err(|fault| relay.interruption_for(fault))?;
        match &piece {
            Piece::Data(data) => exchange.log.bytes += data.len() as u64,
            Piece::End(_) => *has_ended = true,
        }
        if relay.call.has_whole_response() {
            relay.lease.finish(outcome);
        }
        exchange.side.send_piece(piece);
    }

    if relay.call.is_sending() {
        relay.poll_other_work(exchange, context)?;
    }
    if relay.call.is_sending() {
        return Poll::Pending;
    }
    Poll::Ready(Ok(()))
}

fn keep_if_signed_in(exchange: &Exchange<'_>, relay: &mut Relay<'_>) {
    if let Some(socket) = relay.call.take_own_reusable() {
        let destination = relay.lease.server.destination;
        let signed_in = SignedIn {
            destination,
            socket,
        };
        exchange.client.signed_in.replace(Some(signed_in));
    }
}

/// Notes a response that ends early. The client's side never gets its end, and so breaks off too.
fn note_break(exchange: &mut Exchange<'_>, relay: &mut Relay<'_>, interruption: &Interruption) {
    match blame_server(interruption) {
        Some((cause, outcome)) => {
            relay.lease.finish(outcome);
            exchange.log.broke_off(cause, interruption);
        }
        None => exchange.log.lost_client(interruption),
    }
}

/// If an interruption is the server's fault, returns its cause and what the pool is to be told.
pub(super) fn blame_server(interruption: &Interruption) -> Option<(Cause, Outcome)> {
    match interruption {
        Interruption::Server(fault) if fault.is_of_connection() => {
            Some((Cause::ServerFailed, Outcome::Failed))
        }
        Interruption::Server(_) => Some((Cause::MalformedResponse, Outcome::Malformed)),
        Interruption::ServerTooSlow => Some((Cause::ServerTooSlow, Outcome::Failed)),
        Interruption::MemberGone => Some((Cause::ServerFailed, Outcome::Unknown)),
        Interruption::BrokenBody(_) | Interruption::ClientTooSlow | Interruption::ClientLeft => {
            None
        }
    }
}

fn open_tunnel(
    exchange: &mut Exchange<'_>,
    relay: &mut Relay<'_>,
    head: &ResponseHead,
) -> Result<Tunnel, Interruption> {
    if !exchange.head.wants_upgrade() {
        let flaw = Flaw::Malformed("it switched protocols without having been asked to");
        return Err(Interruption::Server(flaw.into()));
    }
    // A client that has closed has given up its place, and has no use for a tunnel.
    if relay.lease.is_finished() {
        return Err(Interruption::ClientLeft);
    }
    let socket = relay.call.take_socket();
    let socket = socket.ok_or(Interruption::Server(Fault::Closed))?;
    let pool = exchange.servers.pool.clone();
    let tunnel = Tunnel::new(socket, pool, relay.lease.server.destination);

    let took = exchange.log.answered(head.status);
    relay.lease.finish(Outcome::Answered(took));
    let cookie = sticky::follow(exchange, &relay.lease, head);
    send_head(exchange.side, head, cookie.as_deref(), &exchange.log);
    Ok(tunnel)
}
