//! Sending a request to one server, and taking its answer.

use std::future::poll_fn;
use std::pin::pin;
use std::time::Duration;

use bytes::{Bytes, BytesMut};
use http::{Response, StatusCode, Version};
use hyper::upgrade::OnUpgrade;
use tokio::time::timeout;

use super::exchange::Exchange;
use super::refusal::Refusal;
use super::response_body::{Payload, Rest};
use super::tunnel::Tunnel;
use super::upstream::{Call, Fault, Lease, NoConnection, RequestBody, ResponseHead};
use super::within;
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
    /// With the body, if it is still at hand.
    MaybeProcessed(Option<RequestBody>),
    Final(Refusal),
}

/// Why no response came.
enum NoAnswer {
    Fault(Fault),
    ServerTooSlow,
    ClientTooSlow,
    /// The server has been found dead, and another can take the request.
    Abandoned,
}

impl Exchange<'_> {
    pub(super) async fn attempt(
        &self,
        lease: Lease,
        mut body: RequestBody,
    ) -> Result<Response<Payload>, Failure> {
        let (failure, outcome) = loop {
            let connection = match self
                .client
                .worker
                .pools
                .connect(&lease.destination, &self.view.settings.config)
                .await
            {
                Ok(connection) => connection,
                Err(NoConnection::Unreachable) => {
                    break (
                        Failure::NotSent(body, Refusal::NoServer),
                        Outcome::Unreachable,
                    );
                }
                Err(NoConnection::Exhausted) => {
                    break (Failure::Final(Refusal::Overloaded), Outcome::Unknown);
                }
            };
            let mut call = Call::new(
                connection,
                &self.prepared,
                body,
                self.view.reads == Reads::TypesAndHints,
            );
            let fault = match self.await_head(&mut call, &lease).await {
                Ok(head) => return self.receive(head, call, lease).await,
                Err(NoAnswer::Fault(Fault::ClientBody)) => {
                    break (Failure::Final(Refusal::BROKEN_BODY), Outcome::Unknown);
                }
                Err(NoAnswer::ClientTooSlow) => {
                    break (Failure::Final(Refusal::BodyTooSlow), Outcome::Unknown);
                }
                Err(NoAnswer::ServerTooSlow) => {
                    break (Failure::Final(Refusal::ServerTooSlow), Outcome::Failed);
                }
                Err(NoAnswer::Abandoned) => {
                    break (
                        Failure::MaybeProcessed(call.upload.take_body()),
                        Outcome::Unknown,
                    );
                }
                Err(NoAnswer::Fault(fault)) => fault,
            };
            // A server may close an idle connection just as we use it. That is no failure of the
            // server, and its other idle connections are as doubtful, so the next one is new.
            let was_stale = call.is_reused && fault == Fault::Closed;
            if was_stale {
                call.distrust_pool();
            }
            let was_sent = call.upload.has_sent_any;
            body = match call.upload.take_body() {
                Some(body) if was_stale && (!was_sent || self.is_repeatable()) => body,
                Some(body) if !was_sent => {
                    break (
                        Failure::NotSent(body, Refusal::ServerFailed),
                        Outcome::Failed,
                    );
                }
                body => {
                    break (
                        Failure::MaybeProcessed(body),
                        if was_stale {
                            Outcome::Unknown
                        } else {
                            Outcome::Failed
                        },
                    );
                }
            };
        };
        lease.finish(outcome, None);
        Err(failure)
    }

    /// The clock starts again whenever the request moves.
    async fn await_head(&self, call: &mut Call, lease: &Lease) -> Result<ResponseHead, NoAnswer> {
        let (timeouts, mut waited) = (&self.view.settings.config.timeouts, Duration::ZERO);
        let interval = GLANCE_INTERVAL.min(timeouts.response);
        loop {
            if let Ok(head) = timeout(
                interval,
                poll_fn(|context| call.poll_head(context, &self.head.method)),
            )
            .await
            {
                return head.map_err(NoAnswer::Fault);
            }
            let upload = &mut call.upload;
            waited = if std::mem::take(&mut upload.has_progressed) {
                Duration::ZERO
            } else {
                waited + interval
            };
            upload.is_held &= waited + interval < CONTINUE_TIME;
            match upload.waits_for_client {
                true if waited >= timeouts.body => return Err(NoAnswer::ClientTooSlow),
                false if waited >= timeouts.response => return Err(NoAnswer::ServerTooSlow),
                _ => {}
            }
            if upload.can_start_again()
                && self.client.worker.cluster.has_failed(&lease.destination)
                && self.is_repeatable()
            {
                return Err(NoAnswer::Abandoned);
            }
        }
    }

    async fn receive(
        &self,
        head: ResponseHead,
        mut call: Call,
        lease: Lease,
    ) -> Result<Response<Payload>, Failure> {
        let ResponseHead {
            response, hints, ..
        } = head;
        let hints = hints.as_ref().map(|hints| (&self.routed, &hints[..]));
        let outcome = if response.status().is_server_error() {
            Outcome::ServerError
        } else {
            Outcome::Answered
        };
        if let Some(bytes) = call
            .remaining()
            .filter(|bytes| self.view.reads == Reads::UrlAndSize && *bytes > 0)
        {
            self.client.worker.cluster.weigh(&self.routed, bytes);
        }
        let mut ready = Bytes::new();
        if response.status() == StatusCode::SWITCHING_PROTOCOLS {
            self.open_tunnel(&mut call, &lease)
                .ok_or(Failure::Final(Refusal::ServerFailed))?;
        } else if call.remaining().is_some_and(|bytes| bytes <= SMALL_BODY) {
            let gathered = within(GATHER_TIME, pin!(gather(&mut call, &mut ready))).await;
            if let Some(Err(fault)) = gathered {
                lease.finish(
                    if fault == Fault::ClientBody {
                        Outcome::Unknown
                    } else {
                        Outcome::Failed
                    },
                    None,
                );
                return Err(Failure::MaybeProcessed(call.upload.take_body()));
            }
        }
        self.client.is_body_unread.set(!call.upload.is_complete());
        if call.remaining() == Some(0) {
            lease.finish(outcome, hints);
            return Ok(response.map(|()| Payload { ready, rest: None }));
        }
        hints
            .into_iter()
            .for_each(|(request, hints)| self.client.worker.cluster.observe(request, hints));
        let rest = Rest::shared(
            call,
            lease,
            outcome,
            &self.view.settings.config.timeouts,
            self.head.version == Version::HTTP_2,
        );
        Ok(response.map(|()| Payload {
            ready,
            rest: Some(rest),
        }))
    }

    /// None if the client did not ask for one.
    fn open_tunnel(&self, call: &mut Call, lease: &Lease) -> Option<()> {
        let client_side = self
            .head
            .extensions
            .get::<OnUpgrade>()
            .filter(|_| self.prepared.wants_upgrade)?
            .clone();
        let (cluster, in_progress) = (
            self.client.worker.cluster.clone(),
            self.client.activity.begin_request(),
        );
        let tunnel = Tunnel::new(
            client_side,
            call.take_connection()?,
            cluster,
            lease.destination,
            in_progress,
        );
        self.client.tunnel.set(Some(Box::new(tunnel)));
        Some(())
    }
}

/// Reads the body into `ready`. Nearly always it comes in one piece, which is not copied.
async fn gather(call: &mut Call, ready: &mut Bytes) -> Result<(), Fault> {
    while let Some(frame) = poll_fn(|context| call.poll_frame(context)).await? {
        let data = frame.into_data().unwrap_or_default();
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
