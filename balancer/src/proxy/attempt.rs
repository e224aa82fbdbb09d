//! Sending a request to one server, and taking its answer.

use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use calb_member::wire::hint;
use http::header::HOST;
use http::{HeaderValue, Request, Response, StatusCode, Version};
use http_body::Body;
use http_body_util::BodyExt;
use hyper::body::Incoming;
use hyper::upgrade::OnUpgrade;
use tokio::time::timeout;

use super::exchange::Exchange;
use super::headers;
use super::refusal::Refusal;
use super::request_body::RequestBody;
use super::response_body::{Payload, Rest};
use super::tunnel::Tunnel;
use super::upstream::{Call, NoConnection};
use crate::cluster::Outcome;
use crate::policy::Reads;

/// Bodies up to this size are held whole, so that a server that dies halfway costs no read.
pub(super) const SMALL_BODY: u64 = 64 << 10;
/// A small response that takes longer than this is streamed after all.
const GATHER_TIME: Duration = Duration::from_millis(100);
/// How often a waiting request looks at its timeouts and at its server's health.
const GLANCE_INTERVAL: Duration = Duration::from_millis(250);
/// A server that ignores `Expect: 100-continue` gets the body after this long.
const CONTINUE_TIME: Duration = Duration::from_millis(500);

pub(super) enum Failure {
    /// No byte reached the server. The refusal is for the client if no other server is left.
    NotSent(RequestBody, Refusal),
    /// With a copy of the body, if there is one.
    MaybeProcessed(Option<RequestBody>),
    Final(Refusal),
}

pub(super) struct Attempt<'a> {
    pub(super) exchange: &'a Exchange<'a>,
    pub(super) call: Call,
}

impl Attempt<'_> {
    pub(super) async fn run(mut self, body: RequestBody) -> Result<Response<Payload>, Failure> {
        let copy = body.copy();
        match self.send(body).await {
            Ok(response) if response.status() == StatusCode::SWITCHING_PROTOCOLS => {
                Box::pin(self.upgrade(response)).await
            }
            Ok(response) => self.receive(response, copy).await,
            Err((failure, outcome)) => {
                self.call.finish(outcome, None);
                Err(failure)
            }
        }
    }

    async fn send(&mut self, mut body: RequestBody) -> Result<Response<Incoming>, (Failure, Outcome)> {
        let (exchange, address) = (self.exchange, self.call.destination.address);
        loop {
            let (connection, pool, is_reused) = match self.call.connect(&exchange.view.settings.config).await
            {
                Ok(connected) => connected,
                Err(NoConnection::Unreachable) => {
                    return Err((Failure::NotSent(body, Refusal::NoServer), Outcome::Unreachable));
                }
                Err(NoConnection::Exhausted) => {
                    return Err((Failure::Final(Refusal::Overloaded), Outcome::Unknown));
                }
            };
            let (copy, upload) = (body.copy(), body.upload());
            let mut request = Request::new(body);
            (*request.method_mut(), *request.uri_mut()) =
                (exchange.head.method.clone(), exchange.head.uri.clone());
            *request.headers_mut() = exchange.head.headers.clone();
            if exchange.view.reads == Reads::TypesAndHints {
                request.headers_mut().insert(hint::HEADER, pool.instance.clone());
            }
            if exchange.head.version == Version::HTTP_10
                && let Ok(host) = HeaderValue::try_from(address.to_string())
            {
                request.headers_mut().entry(HOST).or_insert(host);
            }
            if let Some(upload) = upload.filter(|_| exchange.wishes.expects_continue) {
                let on_interim =
                    move |interim: StatusCode| (interim == StatusCode::CONTINUE).then(|| upload.release());
                hyper::ext::on_informational(&mut request, move |interim| _ = on_interim(interim.status()));
            }

            let answer = connection.sender.try_send_request(request);
            let mut error = match self.wait(answer, &copy).await? {
                Ok(response) => return Ok(response),
                Err(error) => error,
            };
            if self.call.upload.as_ref().is_some_and(|upload| upload.is_broken.load(Relaxed)) {
                return Err((Failure::Final(Refusal::BROKEN_BODY), Outcome::Unknown));
            }
            // A server may close an idle connection just as we use it. That is no failure of the
            // server, and its other idle connections are as doubtful, so the next one is new.
            let was_stale = is_reused && !error.error().is_parse();
            if was_stale {
                pool.close_all_idle();
            }
            body = match (error.take_message(), copy) {
                (Some(unsent), _) if was_stale => unsent.into_body(),
                (Some(unsent), _) => {
                    return Err((
                        Failure::NotSent(unsent.into_body(), Refusal::ServerFailed),
                        Outcome::Failed,
                    ));
                }
                (None, Some(copy)) if was_stale && exchange.is_repeatable() => copy,
                (None, copy) => {
                    return Err((
                        Failure::MaybeProcessed(copy),
                        if was_stale { Outcome::Unknown } else { Outcome::Failed },
                    ));
                }
            };
        }
    }

    /// Waits for the response's head. The clock starts again whenever the request's body moves.
    async fn wait<T>(
        &self,
        answer: impl Future<Output = T>,
        copy: &Option<RequestBody>,
    ) -> Result<T, (Failure, Outcome)> {
        let (exchange, timeouts) = (self.exchange, &self.exchange.view.settings.config.timeouts);
        let (mut answer, mut waited) = (pin!(answer), Duration::ZERO);
        let interval = GLANCE_INTERVAL.min(timeouts.response);
        loop {
            if let Ok(answer) = timeout(interval, &mut answer).await {
                return Ok(answer);
            }
            waited += interval;
            if let Some(upload) = &self.call.upload {
                if upload.has_progressed.swap(false, Relaxed) {
                    waited = Duration::ZERO;
                }
                match upload.waits_for_client.load(Relaxed) {
                    true if waited >= timeouts.body => {
                        return Err((Failure::Final(Refusal::BodyTooSlow), Outcome::Unknown));
                    }
                    true => continue,
                    false if waited >= CONTINUE_TIME => upload.release(),
                    false => {}
                }
            }
            if waited >= timeouts.response {
                return Err((Failure::Final(Refusal::ServerTooSlow), Outcome::Failed));
            }
            if copy.is_some()
                && exchange.client.worker.cluster.has_failed(&self.call.destination)
                && exchange.is_repeatable()
            {
                return Err((
                    Failure::MaybeProcessed(copy.as_ref().and_then(RequestBody::copy)),
                    Outcome::Unknown,
                ));
            }
        }
    }

    async fn receive(
        self,
        response: Response<Incoming>,
        copy: Option<RequestBody>,
    ) -> Result<Response<Payload>, Failure> {
        let (Self { exchange, call }, (mut head, mut body)) = (self, response.into_parts());
        let hints = headers::prepare_response(&mut head.headers, false).map_err(Failure::Final)?;
        let hints = hints.as_ref().map(|hints| (&exchange.routed, hints.as_bytes()));
        let outcome = if head.status.is_server_error() { Outcome::ServerError } else { Outcome::Answered };

        let mut ready = Bytes::new();
        if body.size_hint().exact().is_some_and(|bytes| bytes <= SMALL_BODY)
            && let Ok(Err(_)) = timeout(GATHER_TIME, gather(&mut body, &mut ready)).await
        {
            call.finish(Outcome::Failed, None);
            return Err(Failure::MaybeProcessed(copy));
        }
        let rest = if body.is_end_stream() {
            call.finish(outcome, hints);
            None
        } else {
            hints
                .into_iter()
                .for_each(|(request, hints)| exchange.client.worker.cluster.observe(request, hints));
            Some(Rest::new(body, call, outcome, exchange.view.settings.config.timeouts.response))
        };
        Ok(Response::from_parts(head, Payload { ready, rest }))
    }

    async fn upgrade(self, mut response: Response<Incoming>) -> Result<Response<Payload>, Failure> {
        let (Exchange { client, head, wishes, view, .. }, failed) =
            (self.exchange, || Failure::Final(Refusal::ServerFailed));
        let client_side =
            head.extensions.get::<OnUpgrade>().filter(|_| wishes.upgrade).cloned().ok_or_else(failed)?;
        let server_side =
            timeout(view.settings.config.timeouts.response, hyper::upgrade::on(&mut response)).await;
        let server_side = server_side.ok().and_then(Result::ok).ok_or_else(failed)?;
        headers::prepare_response(response.headers_mut(), true).map_err(Failure::Final)?;
        let (cluster, in_progress) = (client.worker.cluster.clone(), client.activity.begin_request());
        client.tunnel.set(Some(Tunnel::new(
            client_side,
            server_side,
            cluster,
            self.call.destination,
            in_progress,
        )));
        Ok(response.map(|_| Payload { ready: Bytes::new(), rest: None }))
    }
}

/// Reads `body` into `ready`. Nearly always it comes in one piece, which is not copied.
async fn gather(body: &mut Incoming, ready: &mut Bytes) -> hyper::Result<()> {
    while !body.is_end_stream() {
        let Some(frame) = body.frame().await else { break };
        let data = frame?.into_data().unwrap_or_default();
        *ready = if ready.is_empty() {
            data
        } else {
            let mut joined = BytesMut::from(std::mem::take(ready));
            joined.extend_from_slice(&data);
            joined.freeze()
        };
    }
    Ok(())
}
