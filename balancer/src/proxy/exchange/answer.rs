//! The whole exchange: a request is checked, routed, and tried on servers until one answers.

use std::convert::Infallible;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use bytes::Bytes;
use http::request::Parts;
use http::uri::PathAndQuery;
use http::{Request, Response};
use http_body::Body;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::time::timeout;

use super::attempt::{Failure, attempt};
use super::lease::Lease;
use super::prepared::PreparedRequest;
use super::response_body::{Payload, ResponseBody};
use crate::cluster::{Unavailable, View};
use crate::policy::{self, Reads};
use crate::proxy::client::Client;
use crate::proxy::limits::SMALL_BODY;
use crate::proxy::refusal::Refusal;
use crate::proxy::request::RequestHead;
use crate::proxy::upstream::RequestBody;

/// Answers a request with a server's response, or with a refusal. hyper calls this for each one.
pub(crate) async fn answer(
    client: Rc<Client>,
    request: Request<Incoming>,
) -> Result<Response<ResponseBody>, Infallible> {
    let began = Instant::now();
    // This moves into the response's body, which keeps the connection busy until the last byte.
    let in_progress = client.activity.begin_request();
    let worker = &client.worker;
    let view = worker.view();
    let mut log_entry = if view.settings.config.access_log.is_some() {
        Some(worker.access_log.begin(client.peer.address, &request))
    } else {
        None
    };
    let version = request.version();

    let response = match forward(&client, &view, request).await {
        Ok(response) => response,
        Err(refusal) => {
            worker.counters.own_answers.fetch_add(1, Relaxed);
            refusal.response(version).map(Payload::whole)
        }
    };

    let status = response.status();
    worker.counters.count_response(status, began.elapsed());
    if let Some(entry) = &mut log_entry {
        entry.status = status.as_u16();
    }
    Ok(response.map(|payload| ResponseBody {
        payload,
        log_entry,
        _in_progress: in_progress,
    }))
}

async fn forward(
    client: &Client,
    view: &View,
    request: Request<Incoming>,
) -> Result<Response<Payload>, Refusal> {
    let (mut head, body) = request.into_parts();
    let length = known_length(&body);
    // This is corrected when a server responds. After a refusal it stays as it is.
    client.is_body_unread.set(length != Some(0));

    let config = &view.settings.config;
    let request = PreparedRequest {
        server_head: RequestHead::prepare(
            &mut head,
            length,
            &client.peer,
            &client.raw_head,
            config,
        )?,
        routing: describe_for_routing(&head, client, view),
        client_head: &head,
        client,
        view,
    };
    let body = prepare_body(&request, body).await?;
    try_servers(&request, body).await
}

fn known_length(body: &Incoming) -> Option<u64> {
    if body.is_end_stream() {
        return Some(0);
    }
    body.size_hint().exact()
}

fn describe_for_routing<'a>(head: &'a Parts, client: &Client, view: &View) -> policy::Request<'a> {
    let target = head.uri.path_and_query().map_or("/", PathAndQuery::as_str);
    let mut routing = match view.reads {
        // Such a policy has no use for the transaction type, so we save recognising it.
        Reads::Url | Reads::UrlAndSize => policy::Request::unclassified(target),
        _ => policy::Request::classified(&view.declarations.merged, &head.method, target),
    };
    routing.handler = client.handler.get();
    routing
}

/// Reads the small body of a repeatable request in advance, so that it can be sent again. Any other
/// body is streamed. So is one whose client waits to hear that the server wants it.
async fn prepare_body(
    request: &PreparedRequest<'_>,
    body: Incoming,
) -> Result<RequestBody, Refusal> {
    let is_small = match known_length(&body) {
        Some(0) => return Ok(RequestBody::Whole(Bytes::new())),
        Some(length) => length <= SMALL_BODY,
        None => false,
    };
    if !is_small || request.server_head.expects_continue || !request.is_repeatable() {
        return Ok(RequestBody::Streaming(body));
    }

    // This is boxed so that it does not enlarge the future of every request.
    match Box::pin(timeout(request.config().timeouts.body, body.collect())).await {
        Ok(Ok(collected)) => Ok(RequestBody::Whole(collected.to_bytes())),
        Ok(Err(_)) => Err(Refusal::BROKEN_BODY),
        Err(_) => Err(Refusal::BodyTooSlow),
    }
}

/// Sends the request to one server after another, for as long as that is safe.
async fn try_servers(
    request: &PreparedRequest<'_>,
    mut body: RequestBody,
) -> Result<Response<Payload>, Refusal> {
    let mut tried_slots = Vec::new();
    let mut last_refusal = Refusal::NoServer;

    while tried_slots.len() < request.config().limits.attempts as usize {
        let lease = match choose_server(request, &tried_slots) {
            Ok(lease) => lease,
            Err(Unavailable::NoServer) => break,
            Err(Unavailable::TooManyRequests) => return Err(Refusal::Overloaded),
        };
        let slot = lease.destination.slot;

        let failure = match attempt(request, lease, body).await {
            Ok(response) => return Ok(response),
            Err(failure) => failure,
        };
        let retry = allow_retry(request, failure)?;
        body = retry.body;
        last_refusal = retry.refusal;
        tried_slots.push(slot);
    }
    Err(last_refusal)
}

/// Has the policy choose a server that has not been tried, and counts the request there.
fn choose_server(
    request: &PreparedRequest<'_>,
    tried_slots: &[usize],
) -> Result<Lease, Unavailable> {
    let client = request.client;
    let cluster = request.cluster();
    let destination = cluster.begin(&request.routing, tried_slots, request.config())?;

    // The connection's first server becomes its handler, and is replaced only if it fails.
    let needs_handler = match request.routing.handler {
        Some(handler) => tried_slots.contains(&handler),
        None => true,
    };
    if needs_handler {
        client.handler.set(Some(destination.slot));
    }
    if !tried_slots.is_empty() {
        client.worker.counters.retries.fetch_add(1, Relaxed);
    }
    Ok(Lease::new(client.worker.clone(), destination))
}

/// What a failed attempt leaves for the next one.
struct Retry {
    body: RequestBody,
    /// What the client gets if there is no server left to try.
    refusal: Refusal,
}

/// Decides whether another server may be tried after a `failure`.
fn allow_retry(request: &PreparedRequest<'_>, failure: Failure) -> Result<Retry, Refusal> {
    match failure {
        Failure::NotSent(body, refusal) => Ok(Retry { body, refusal }),
        Failure::MaybeProcessed(Some(body)) if request.is_repeatable() => {
            let is_within_budget = request.cluster().spend_retry(request.config());
            if !is_within_budget {
                return Err(Refusal::ServerFailed);
            }
            Ok(Retry {
                body,
                refusal: Refusal::ServerFailed,
            })
        }
        Failure::MaybeProcessed(_) => Err(Refusal::ServerFailed),
        Failure::Final(refusal) => Err(refusal),
    }
}
