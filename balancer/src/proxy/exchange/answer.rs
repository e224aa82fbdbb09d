//! The whole exchange: a request is routed, and tried on servers until one answers.

use std::future::poll_fn;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::{Bytes, BytesMut};

use super::attempt::{Failure, attempt};
use super::request_log::{RequestLog, Subject};
use super::retry::Retry;
use super::state::{Ending, Exchange, send_refusal};
use super::{learning, redirect};
use crate::cluster::{MEMBERS_GRACE, Unavailable, View};
use crate::proxy::client::Client;
use crate::proxy::client_side::{ClientSide, Departure};
use crate::proxy::clock::{Alarm, TICK};
use crate::proxy::limits::SMALL_BODY;
use crate::proxy::message::{Piece, RequestHead};
use crate::proxy::refusal::{Cause, Refusal};
use crate::proxy::tunnel::Tunnel;
use crate::proxy::upstream::{Lease, RequestBody};
use crate::proxy::worker::Placed;

/// Answers a request with a server's response, or with a refusal. If the server agrees to an
/// upgrade, this returns the tunnel that the client's connection is to become.
///
/// If the response cannot be completed, `side` is left without its end.
pub(crate) async fn answer(
    client: &Client,
    placed: &Placed,
    alarm: &Alarm,
    side: &mut dyn ClientSide,
    head: &RequestHead,
) -> Option<Tunnel> {
    let view = &*placed.view;
    let is_sticky = view.is_sticky(&head.method, &head.target);
    let mut session = None;
    if is_sticky {
        session = view.session_in(head.fields.named("cookie"), &head.target);
    }
    let mut routing = view.describe(&head.method, &head.target);
    let mut sample = None;
    if view.needs_learnt_key(&routing, is_sticky) {
        sample = learning::add_key(&mut routing, head, client, placed);
    }
    routing.handler = client.handler_in(&placed.servers.pool);
    let mut exchange = Exchange {
        client,
        side,
        alarm,
        servers: &placed.servers,
        view,
        head,
        body: RequestBody::Whole(Bytes::new()),
        routing,
        sample,
        tried: Vec::new(),
        is_sticky,
        session,
        awaits_continue: head.expects_continue(),
        log: RequestLog::begin(client, view, Subject::Request(head)),
    };

    let mut tunnel = None;
    match forward(&mut exchange).await {
        Ending::Answered => {}
        Ending::Upgraded(opened) => tunnel = Some(opened),
        Ending::Refused(refusal) => {
            if exchange.awaits_continue {
                exchange.side.refuse_further_requests();
            }
            send_refusal(exchange.side, &refusal, &mut exchange.log);
        }
        Ending::ClientLeft => exchange.log.lost_client(&"it left before the response"),
    }
    flush(exchange.side, alarm, view, &mut exchange.log).await;
    tunnel
}

/// Answers something that was not accepted as a request. `text` is what came of it.
pub(crate) async fn refuse_unparsed(
    client: &Client,
    view: &View,
    alarm: &Alarm,
    side: &mut dyn ClientSide,
    text: &[u8],
    refusal: &Refusal,
) {
    // The later lines may hold secrets.
    let first_line = text.split(|byte| b"\r\n".contains(byte)).next();
    let subject = Subject::Unparsed(first_line.unwrap_or_default());
    let mut log = RequestLog::begin(client, view, subject);
    send_refusal(side, refusal, &mut log);
    flush(side, alarm, view, &mut log).await;
}

/// Waits until the client has taken all that is queued for it, or has stalled.
async fn flush(side: &mut dyn ClientSide, alarm: &Alarm, view: &View, log: &mut RequestLog<'_>) {
    let limit = view.settings.config.timeouts.body;
    let mut quiet_since = alarm.now();
    poll_fn(|context| {
        let moved_before = side.bytes_moved();
        match side.poll_flush(context) {
            Poll::Ready(Ok(())) => return Poll::Ready(()),
            Poll::Ready(Err(fault)) => {
                log.lost_client(&fault);
                return Poll::Ready(());
            }
            Poll::Pending if side.bytes_moved() != moved_before => quiet_since = alarm.now(),
            Poll::Pending => {}
        }
        if log.has_lost_client() || alarm.has_passed(limit, quiet_since, context) {
            log.lost_client(&"it does not read");
            return Poll::Ready(());
        }
        Poll::Pending
    })
    .await;
}

/// Sends the request to one server after another, for as long as that is safe.
async fn forward(exchange: &mut Exchange<'_>) -> Ending {
    if let Some(port) = redirect::https_port(exchange) {
        return redirect::send(exchange, port);
    }
    if !exchange.head.framing.has_ended() {
        // This is boxed so that it does not enlarge the future of every request.
        match Box::pin(prepare_body(exchange)).await {
            Ok(body) => exchange.body = body,
            Err(refusal) => return Ending::Refused(refusal),
        }
    }

    let mut last_failure = None;
    while exchange.log.attempts < exchange.config().limits.attempts {
        let lease = match wait_for_server(exchange).await {
            Ok(lease) => lease,
            // Why the last server failed says more than that none is left.
            Err(Ending::Refused(refusal)) if refusal.cause == Cause::NoServer => break,
            Err(ending) => return ending,
        };
        if let Some(failure) = last_failure.take() {
            exchange.log.will_retry(&failure);
        }
        exchange.log.chose(&lease);
        let slot = lease.server.destination.slot;
        let reason = lease.reason;

        let (retry, refusal) = match attempt(exchange, lease).await {
            Ok(ending) => return ending,
            Err(Failure::ClientLeft) => return Ending::ClientLeft,
            Err(Failure::Final(refusal)) => (Retry::No, refusal),
            Err(Failure::NotSent(refusal)) => (Retry::AtAnotherServer, refusal),
            Err(Failure::MaybeProcessed(refusal)) => (Retry::once_sent(exchange, reason), refusal),
        };
        match retry {
            Retry::No => return Ending::Refused(refusal),
            Retry::AtSameServer => {}
            Retry::AtAnotherServer => exchange.tried.push(slot),
        }
        last_failure = Some(refusal);
    }
    Ending::Refused(last_failure.unwrap_or_else(|| Cause::NoServer.into()))
}

/// Has a server chosen, which takes time only while a new balancer waits for its members.
async fn wait_for_server<'a>(exchange: &mut Exchange<'a>) -> Result<Lease<'a>, Ending> {
    let mut waited = Duration::ZERO;
    let refusal = loop {
        match choose_server(exchange) {
            Ok(lease) => return Ok(lease),
            // The grace ends with a review, which a pool that is removed or stopping never has.
            Err(Unavailable::NotYet) if waited <= 2 * MEMBERS_GRACE => waited += TICK,
            Err(Unavailable::NotYet | Unavailable::NoServer) => break Cause::NoServer.into(),
            Err(Unavailable::TooManyRequests) => {
                break Refusal::new(Cause::TooManyRequests, "limits.requests has been reached");
            }
        }
        if leaves_within_a_tick(exchange).await {
            return Err(Ending::ClientLeft);
        }
    };
    Err(Ending::Refused(refusal))
}

/// Waits for one tick, and returns whether the client has left meanwhile.
async fn leaves_within_a_tick(exchange: &mut Exchange<'_>) -> bool {
    let has_left = |context: &mut Context<'_>| match exchange.side.poll_departure(context) {
        Poll::Ready(Departure::Gone) => Poll::Ready(()),
        _ => Poll::Pending,
    };
    exchange.alarm.limit(TICK, has_left).await.is_some()
}

/// Reads the small body of a repeatable request in advance, so that it can be sent again. Any other
/// body is streamed. So is one whose client waits to hear that the server wants it.
async fn prepare_body(exchange: &mut Exchange<'_>) -> Result<RequestBody, Refusal> {
    let length = exchange.head.framing.remaining();
    let is_small = length.is_some_and(|length| length <= SMALL_BODY);
    if !is_small || exchange.awaits_continue || !exchange.is_repeatable() {
        return Ok(RequestBody::Streaming);
    }

    let limit = exchange.config().timeouts.body;
    let mut body = BytesMut::new();
    loop {
        let next = exchange
            .alarm
            .limit(limit, |context| exchange.side.poll_body(context));
        match next.await {
            Some(Ok(Piece::Data(data))) => body.extend_from_slice(&data),
            Some(Ok(Piece::End(_))) => break,
            Some(Err(fault)) => return Err(Refusal::new(Cause::MalformedRequest, fault)),
            None => return Err(Cause::BodyTooSlow.into()),
        }
    }
    exchange.log.restart_servers_time();
    Ok(RequestBody::Whole(body.freeze()))
}

/// Has a server chosen that has not been tried, and counts the request there.
fn choose_server<'a>(exchange: &Exchange<'a>) -> Result<Lease<'a>, Unavailable> {
    let client = exchange.client;
    let signed_in = client.signed_in.borrow();
    let lease = Lease::begin(
        exchange.servers,
        &exchange.routing,
        &exchange.tried,
        signed_in.as_ref().map(|signed_in| &signed_in.destination),
        exchange.session,
        &exchange.view.settings,
    )?;

    // The connection's first server becomes its handler, and is replaced only if it fails.
    let needs_handler = match exchange.routing.handler {
        Some(handler) => exchange.tried.contains(&handler),
        None => true,
    };
    if needs_handler {
        client.set_handler(exchange.pool(), lease.server.destination.slot);
    }
    Ok(lease)
}
