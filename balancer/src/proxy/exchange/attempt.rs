//! Sending a request to one server, and taking its response.

use std::future::poll_fn;
use std::mem;
use std::pin::pin;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http::{Response, StatusCode, Version};
use hyper::upgrade::OnUpgrade;
use tokio::time::timeout;

use super::lease::{Lease, outcome_of};
use super::prepared::PreparedRequest;
use super::response_body::Payload;
use super::streamed_body::StreamedBody;
use crate::cluster::Outcome;
use crate::policy::Reads;
use crate::proxy::limits::SMALL_BODY;
use crate::proxy::refusal::Refusal;
use crate::proxy::timeout::within;
use crate::proxy::tunnel::Tunnel;
use crate::proxy::upstream::{Call, Fault, NoConnection, RequestBody, ResponseHead};

/// How often a request that waits for a response looks at its timeouts and its server's health.
const CHECK_INTERVAL: Duration = Duration::from_millis(250);
/// A server that ignores `Expect: 100-continue` gets the body after this long. Otherwise the client
/// and the server would wait for each other.
const CONTINUE_TIMEOUT: Duration = Duration::from_millis(500);
/// A small body that takes longer than this is streamed after all, so that the client is not kept
/// waiting for the part that has come.
const SMALL_BODY_TIMEOUT: Duration = Duration::from_millis(100);

/// How an attempt failed, as far as that decides whether another server may be tried.
pub(super) enum Failure {
    /// No byte was sent to the server. The refusal is for the client if no other server is left.
    NotSent(RequestBody, Refusal),
    /// The server may have acted on the request. This has the body if it can be sent again.
    MaybeProcessed(Option<RequestBody>),
    /// No other server is to be tried.
    Final(Refusal),
}

/// Why the head of a response did not come.
enum NoResponse {
    Fault(Fault),
    ServerTooSlow,
    ClientTooSlow,
    /// The cluster has marked the server as failed, and another one can take the request.
    ServerMarkedFailed,
}

/// What follows when the head of a response did not come.
enum Next {
    /// The request is sent to the same server again, on another connection.
    Reconnect(RequestBody),
    /// The attempt ends. The outcome is what the cluster is told about the server.
    GiveUp(Failure, Outcome),
}

/// Sends the request to the server of `lease`. If this fails, the lease has ended when it returns.
pub(super) async fn attempt(
    request: &PreparedRequest<'_>,
    lease: Lease,
    mut body: RequestBody,
) -> Result<Response<Payload>, Failure> {
    loop {
        let pools = &request.client.worker.pools;
        let connection = match pools.connect(&lease.destination, request.config()).await {
            Ok(connection) => connection,
            Err(NoConnection::Unreachable) => {
                lease.finish(Outcome::Unreachable, None);
                return Err(Failure::NotSent(body, Refusal::NoServer));
            }
            Err(NoConnection::Exhausted) => {
                lease.finish(Outcome::Unknown, None);
                return Err(Failure::Final(Refusal::Overloaded));
            }
        };

        let wants_hints = request.view.reads == Reads::TypesAndHints;
        let mut call = Call::new(connection, &request.server_head, body, wants_hints);
        let cause = match await_head(request, &mut call, &lease).await {
            Ok(head) => return receive(request, head, call, lease).await,
            Err(cause) => cause,
        };

        match after_no_response(request, call, cause) {
            Next::Reconnect(returned) => body = returned,
            Next::GiveUp(failure, outcome) => {
                lease.finish(outcome, None);
                return Err(failure);
            }
        }
    }
}

/// Sends the request and waits for the head of the response.
///
/// One short timer serves all the limits: each time it fires, we look at why we are waiting. The
/// wait is counted from when bytes last went to the server, so that an upload may take any time as
/// long as it moves. If it is the client's turn to send, the client is blamed and not the server.
async fn await_head(
    request: &PreparedRequest<'_>,
    call: &mut Call,
    lease: &Lease,
) -> Result<ResponseHead, NoResponse> {
    let timeouts = &request.config().timeouts;
    let interval = CHECK_INTERVAL.min(timeouts.response);
    let mut waited = Duration::ZERO;
    loop {
        let head = poll_fn(|context| call.poll_head(context, &request.client_head.method));
        if let Ok(result) = timeout(interval, head).await {
            return result.map_err(NoResponse::Fault);
        }

        let upload = &mut call.upload;
        if upload.take_progress() {
            waited = Duration::ZERO;
        } else {
            waited += interval;
        }
        // `waited` leaves out the interval at whose start the request's head was sent.
        if waited + interval >= CONTINUE_TIMEOUT {
            upload.release_body();
        }

        if upload.waits_for_client() {
            if waited >= timeouts.body {
                return Err(NoResponse::ClientTooSlow);
            }
        } else if waited >= timeouts.response {
            return Err(NoResponse::ServerTooSlow);
        }

        // A server whose machine has gone closes no connection. A request that can move does so
        // here, and does not wait for the timeout.
        if upload.can_start_again()
            && request.cluster().should_abandon(&lease.destination)
            && request.is_repeatable()
        {
            return Err(NoResponse::ServerMarkedFailed);
        }
    }
}

fn after_no_response(request: &PreparedRequest<'_>, mut call: Call, cause: NoResponse) -> Next {
    let refuse = |refusal, outcome| Next::GiveUp(Failure::Final(refusal), outcome);
    match cause {
        NoResponse::ClientTooSlow => refuse(Refusal::BodyTooSlow, Outcome::Unknown),
        NoResponse::ServerTooSlow => refuse(Refusal::ServerTooSlow, Outcome::Failed),
        NoResponse::ServerMarkedFailed => {
            let body = call.upload.take_body();
            Next::GiveUp(Failure::MaybeProcessed(body), Outcome::Unknown)
        }
        NoResponse::Fault(Fault::ClientBody) => refuse(Refusal::BROKEN_BODY, Outcome::Unknown),
        NoResponse::Fault(Fault::Closed) if call.is_reused => after_stale_connection(request, call),
        NoResponse::Fault(Fault::Closed | Fault::Malformed) => {
            let failure = match call.upload.take_body() {
                Some(body) if !call.upload.has_sent_any() => {
                    Failure::NotSent(body, Refusal::ServerFailed)
                }
                body => Failure::MaybeProcessed(body),
            };
            Next::GiveUp(failure, Outcome::Failed)
        }
    }
}

/// Handles a reused connection that was closed before a response came.
///
/// A server may close an idle connection just as we send a request on it. That race cannot be
/// avoided and is no failure of the server, so it counts neither against the server nor against
/// the retry budget. But it looks the same as a server that took the request and then died. So a
/// request of which any byte was sent goes out again only if it is repeatable.
///
/// The server has probably closed the pool's other idle connections too. We close them all, which
/// normally gives the request a new connection. If the server closes a new connection without a
/// response, that does count as a failure, and ends the attempt.
fn after_stale_connection(request: &PreparedRequest<'_>, mut call: Call) -> Next {
    call.close_idle_connections();
    let was_sent = call.upload.has_sent_any();
    match call.upload.take_body() {
        Some(body) if !was_sent || request.is_repeatable() => Next::Reconnect(body),
        body => Next::GiveUp(Failure::MaybeProcessed(body), Outcome::Unknown),
    }
}

/// Makes the client's response from the server's, whose `head` has come.
///
/// A small body is read before anything is passed on. If the server dies halfway through it, the
/// client has seen nothing yet, and another server can still answer.
async fn receive(
    request: &PreparedRequest<'_>,
    head: ResponseHead,
    mut call: Call,
    lease: Lease,
) -> Result<Response<Payload>, Failure> {
    if request.view.reads == Reads::UrlAndSize
        && let Some(length) = call.remaining()
        && length > 0
    {
        request.cluster().weigh(&request.routing, length);
    }

    let mut ready = Bytes::new();
    if head.response.status() == StatusCode::SWITCHING_PROTOCOLS {
        open_tunnel(request, &mut call, &lease).map_err(Failure::Final)?;
    } else if call.remaining().is_some_and(|length| length <= SMALL_BODY) {
        // If the time runs out, what has been read stays in `ready`, and the rest is streamed.
        let result = within(SMALL_BODY_TIMEOUT, pin!(read_body(&mut call, &mut ready))).await;
        if let Some(Err(fault)) = result {
            lease.finish(outcome_of(fault), None);
            return Err(Failure::MaybeProcessed(call.upload.take_body()));
        }
    }
    Ok(pass_on(request, head, ready, call, lease))
}

/// Reads the body into `ready`. It nearly always comes in one piece, which is not copied.
async fn read_body(call: &mut Call, ready: &mut Bytes) -> Result<(), Fault> {
    while let Some(frame) = poll_fn(|context| call.poll_frame(context)).await? {
        let data = frame.into_data().unwrap_or_default();
        if ready.is_empty() {
            *ready = data;
        } else {
            let mut joined = BytesMut::from(mem::take(ready));
            joined.extend_from_slice(&data);
            *ready = joined.freeze();
        }
    }
    Ok(())
}

/// Makes a tunnel of the call's connection, and leaves it for the client's connection to run. It is
/// the server's failure if it switched protocols without having been asked to.
fn open_tunnel(
    request: &PreparedRequest<'_>,
    call: &mut Call,
    lease: &Lease,
) -> Result<(), Refusal> {
    if !request.server_head.wants_upgrade {
        return Err(Refusal::ServerFailed);
    }
    let client_side = request.client_head.extensions.get::<OnUpgrade>();
    let client_side = client_side.ok_or(Refusal::ServerFailed)?;
    let server_side = call.take_connection().ok_or(Refusal::ServerFailed)?;

    let client = request.client;
    let tunnel = Tunnel::new(
        client_side.clone(),
        server_side,
        client.worker.cluster.clone(),
        lease.destination,
        client.activity.begin_request(),
    );
    client.tunnel.set(Some(Box::new(tunnel)));
    Ok(())
}

/// Makes the response whose body begins with `ready`. If that is the whole body, the lease and the
/// call end here. Otherwise they move into the response.
fn pass_on(
    request: &PreparedRequest<'_>,
    head: ResponseHead,
    ready: Bytes,
    call: Call,
    lease: Lease,
) -> Response<Payload> {
    let is_body_unread = !call.upload.is_complete();
    request.client.is_body_unread.set(is_body_unread);

    let outcome = if head.response.status().is_server_error() {
        Outcome::ServerError
    } else {
        Outcome::Answered
    };
    let hints = head.hints.as_deref();

    if call.remaining() == Some(0) {
        // The hints go with the outcome, so that the routing lock is taken once for both.
        lease.finish(outcome, hints.map(|hints| (&request.routing, hints)));
        return head.response.map(|()| Payload::whole(ready));
    }

    if let Some(hints) = hints {
        request.cluster().observe(&request.routing, hints);
    }
    let is_http2 = request.client_head.version == Version::HTTP_2;
    let rest = StreamedBody::new(call, lease, outcome, &request.config().timeouts, is_http2);
    head.response.map(|()| Payload {
        ready,
        rest: Some(rest),
    })
}
