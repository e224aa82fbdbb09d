//! One request: choose a server, send it there, and try another if that is safe.

use std::convert::Infallible;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use bytes::Bytes;
use http::request::Parts;
use http::{Request, Response};
use http_body::Body;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use tokio::time::timeout;

use super::attempt::{Failure, SMALL_BODY};
use super::client::Client;
use super::refusal::Refusal;
use super::request_head::RequestHead;
use super::response_body::{Payload, ResponseBody};
use super::upstream::{Lease, RequestBody};
use crate::cluster::{Unavailable, View};
use crate::policy::{self, Reads};

pub(super) async fn answer(
    client: Rc<Client>,
    request: Request<Incoming>,
) -> Result<Response<ResponseBody>, Infallible> {
    let (began, _in_progress, worker) = (
        Instant::now(),
        client.activity.begin_request(),
        &client.worker,
    );
    let view = worker.view();
    let mut log = view
        .settings
        .config
        .access_log
        .is_some()
        .then(|| worker.access_log.begin(&client, &request));
    let version = request.version();

    let response = forward(&client, &view, request)
        .await
        .unwrap_or_else(|refusal| {
            worker.counters.own_answers.fetch_add(1, Relaxed);
            refusal
                .response(version)
                .map(|ready| Payload { ready, rest: None })
        });
    worker
        .counters
        .count_response(response.status(), began.elapsed());
    log.iter_mut()
        .for_each(|entry| entry.status = response.status().as_u16());
    Ok(response.map(|payload| ResponseBody {
        payload,
        log,
        _in_progress,
    }))
}

/// A request that is ready for a server.
pub(super) struct Exchange<'a> {
    pub(super) client: &'a Client,
    pub(super) view: &'a View,
    pub(super) head: &'a Parts,
    pub(super) prepared: RequestHead,
    pub(super) routed: policy::Request<'a>,
}

async fn forward(
    client: &Client,
    view: &View,
    request: Request<Incoming>,
) -> Result<Response<Payload>, Refusal> {
    let (mut head, body) = request.into_parts();
    let length = if body.is_end_stream() {
        Some(0)
    } else {
        body.size_hint().exact()
    };
    client.is_body_unread.set(length != Some(0));
    let prepared = RequestHead::prepare(&mut head, length, client, &view.settings.config)?;
    let target = head
        .uri
        .path_and_query()
        .map_or("/", |target| target.as_str());
    let mut routed = match view.reads {
        Reads::Url | Reads::UrlAndSize => policy::Request::unclassified(target),
        _ => policy::Request::classified(&view.declarations.merged, &head.method, target),
    };
    routed.handler = client.handler.get();
    let exchange = Exchange {
        client,
        view,
        head: &head,
        prepared,
        routed,
    };
    let body = exchange.take_body(body).await?;
    exchange.try_servers(body).await
}

impl Exchange<'_> {
    /// Whether running it twice does no harm: by its declared type, else by its method.
    pub(super) fn is_repeatable(&self) -> bool {
        self.view
            .declarations
            .allow_repeating(&self.head.method, self.routed.target)
    }

    async fn take_body(&self, body: Incoming) -> Result<RequestBody, Refusal> {
        if body.is_end_stream() || body.size_hint().exact() == Some(0) {
            return Ok(RequestBody::Whole(Bytes::new()));
        }
        let is_small = body
            .size_hint()
            .exact()
            .is_some_and(|bytes| bytes <= SMALL_BODY);
        if !is_small || self.prepared.expects_continue || !self.is_repeatable() {
            return Ok(RequestBody::Streaming(body));
        }
        let collected = Box::pin(timeout(
            self.view.settings.config.timeouts.body,
            body.collect(),
        ))
        .await;
        let collected = collected
            .map_err(|_| Refusal::BodyTooSlow)?
            .map_err(|_| Refusal::BROKEN_BODY)?;
        Ok(RequestBody::Whole(collected.to_bytes()))
    }

    async fn try_servers(&self, mut body: RequestBody) -> Result<Response<Payload>, Refusal> {
        let (worker, config) = (&self.client.worker, &self.view.settings.config);
        let (mut tried, mut last_refusal) = (Vec::new(), Refusal::NoServer);
        while tried.len() < config.limits.attempts as usize {
            let destination = match worker.cluster.begin(&self.routed, &tried, config) {
                Ok(destination) => destination,
                Err(Unavailable::NoServer) => break,
                Err(Unavailable::TooManyRequests) => return Err(Refusal::Overloaded),
            };
            if self
                .routed
                .handler
                .is_none_or(|handler| tried.contains(&handler))
            {
                self.client.handler.set(Some(destination.slot));
            }
            if !tried.is_empty() {
                worker.counters.retries.fetch_add(1, Relaxed);
            }
            (body, last_refusal) = match self
                .attempt(Lease::new(worker.clone(), destination), body)
                .await
            {
                Ok(response) => return Ok(response),
                Err(Failure::NotSent(body, refusal)) => (body, refusal),
                Err(Failure::MaybeProcessed(Some(body)))
                    if self.is_repeatable() && worker.cluster.spend_retry(config) =>
                {
                    (body, Refusal::ServerFailed)
                }
                Err(Failure::MaybeProcessed(_)) => return Err(Refusal::ServerFailed),
                Err(Failure::Final(refusal)) => return Err(refusal),
            };
            tried.push(destination.slot);
        }
        Err(last_refusal)
    }
}
