//! Keeping both directions of one call going, and the timeouts on them.
//!
//! Whatever an exchange is waiting for from the server, three other things may need attention: the
//! request's body may have more to send, the client may take more of the response, and the client
//! may leave. [`Relay::poll_other_work`] sees to all of them, and is called whenever the wait for
//! the server is not over.
//!
//! A timeout counts from when bytes last moved on either connection. So a transfer may take any
//! time as long as it moves, and interim responses keep a slow request alive. When the time is up,
//! the one whose turn it was gets the blame.
//!
//! # A client that closes
//!
//! A client that gives up closes its connection, but so does one that has only finished sending.
//! We cannot tell the two apart, so we leave it to the server: our sending side is closed too, and
//! an answer that still comes is delivered. Most such clients have gone, so the request gives up its
//! place at once, and nothing that happens to it later counts against the server.

use std::task::{Context, Poll};
use std::time::Duration;

use http::StatusCode;

use super::state::{Exchange, own_head};
use crate::cluster::Outcome;
use crate::proxy::client_side::Departure;
use crate::proxy::clock::Moment;
use crate::proxy::limits::MAX_BUFFER;
use crate::proxy::message::ResponseHead;
use crate::proxy::socket::Fault;
use crate::proxy::upstream::{Call, Lease};

/// How often a request that waits for a member looks at whether that member is still alive.
const MEMBER_CHECK_INTERVAL: Duration = Duration::from_millis(200);
/// If a server ignores `Expect: 100-continue`, we ask for the body ourselves after this long.
/// Otherwise the client and the server would wait for each other.
const CONTINUE_TIMEOUT: Duration = Duration::from_millis(400);

/// Why a call cannot go on.
#[derive(Debug, thiserror::Error)]
pub(super) enum Interruption {
    #[error("{0}")]
    Server(Fault),
    #[error("nothing came within timeouts.response")]
    ServerTooSlow,
    #[error("the member's heartbeats have stopped")]
    MemberGone,
    #[error("the request's body is cut short or malformed: {0}")]
    BrokenBody(Fault),
    #[error("the client did not move within timeouts.body")]
    ClientTooSlow,
    #[error("the client has left")]
    ClientLeft,
}

pub(super) struct Relay<'a> {
    pub(super) call: Call,
    pub(super) lease: Lease<'a>,
    /// The bytes that had moved on both connections at `quiet_since`.
    bytes_moved: u64,
    quiet_since: Moment,
    member_checked_at: Moment,
    /// The size of the interim responses so far.
    interim_bytes: usize,
    has_client_closed: bool,
    /// What was wrong with the request's body, if anything.
    body_fault: Option<Fault>,
}

impl<'a> Relay<'a> {
    pub(super) fn new(call: Call, lease: Lease<'a>, now: Moment) -> Self {
        Self {
            call,
            lease,
            bytes_moved: 0,
            quiet_since: now,
            member_checked_at: now,
            interim_bytes: 0,
            has_client_closed: false,
            body_fault: None,
        }
    }

    /// Sends the request, and passes interim responses on, until the final head has come.
    pub(super) fn poll_head(
        &mut self,
        exchange: &mut Exchange<'_>,
        context: &mut Context<'_>,
    ) -> Poll<Result<ResponseHead, Interruption>> {
        self.send_some(exchange, context);
        while let Poll::Ready(head) = self.call.poll_head(context, &exchange.head.method) {
            match head {
                Ok(head) if head.is_interim() => self.pass_on_interim(exchange, &head),
                Ok(head) => return Poll::Ready(Ok(head)),
                Err(fault) => return Poll::Ready(Err(self.interruption_for(fault))),
            }
        }

        // A response that had come already would have been worth more than our own error.
        if let Some(fault) = self.body_fault.take() {
            return Poll::Ready(Err(Interruption::BrokenBody(fault)));
        }
        self.ask_for_body_if_due(exchange, context);
        self.check_member(exchange, context)?;
        self.poll_other_work(exchange, context)?;
        Poll::Pending
    }

    /// Whose fault it is that the response did not come whole. A server may well give up on a
    /// request whose client has.
    pub(super) fn interruption_for(&mut self, fault: Fault) -> Interruption {
        match self.body_fault.take() {
            Some(fault) => Interruption::BrokenBody(fault),
            None if self.has_client_closed && fault.is_of_connection() => Interruption::ClientLeft,
            None => Interruption::Server(fault),
        }
    }

    /// Does all that there is to do besides reading from the server, and applies the timeouts.
    pub(super) fn poll_other_work(
        &mut self,
        exchange: &mut Exchange<'_>,
        context: &mut Context<'_>,
    ) -> Result<(), Interruption> {
        self.send_some(exchange, context);
        let is_client_behind = match exchange.side.poll_flush(context) {
            Poll::Ready(Ok(())) => false,
            Poll::Ready(Err(_)) => return Err(Interruption::ClientLeft),
            Poll::Pending => true,
        };

        match exchange.side.poll_departure(context) {
            Poll::Ready(Departure::Gone) => return Err(Interruption::ClientLeft),
            Poll::Ready(Departure::Closed) if !self.has_client_closed => {
                tracing::debug!(id = %exchange.log.id, "the client has closed; so do we");
                self.pass_on_close(exchange, context);
            }
            _ => {}
        }
        self.check_timeouts(exchange, is_client_behind, context)
    }

    pub(super) fn send_some(&mut self, exchange: &mut Exchange<'_>, context: &mut Context<'_>) {
        if self.call.is_sending()
            && let Err(fault) = self.call.send_some(exchange.side, context)
        {
            self.body_fault = Some(fault);
            self.pass_on_close(exchange, context);
        }
    }

    fn pass_on_close(&mut self, exchange: &mut Exchange<'_>, context: &mut Context<'_>) {
        self.has_client_closed = true;
        self.lease.finish(Outcome::Unknown);
        self.call.close_sending();
        // This takes nothing more from the client, and so cannot fail.
        _ = self.call.send_some(exchange.side, context);
    }

    fn check_timeouts(
        &mut self,
        exchange: &Exchange<'_>,
        is_client_behind: bool,
        context: &Context<'_>,
    ) -> Result<(), Interruption> {
        let bytes_moved = self.call.bytes_moved() + exchange.side.bytes_moved();
        if bytes_moved != self.bytes_moved {
            self.bytes_moved = bytes_moved;
            self.quiet_since = exchange.alarm.now();
        }

        let timeouts = &exchange.config().timeouts;
        // A server may stream its response while the request's body rests, as in a chat.
        let is_body_late = self.call.waits_for_client && !self.call.is_in_response();
        let (limit, interruption) = if is_client_behind || is_body_late {
            (timeouts.body, Interruption::ClientTooSlow)
        } else if self.call.waits_for_client {
            (timeouts.response, Interruption::ClientTooSlow)
        } else if self.has_client_closed {
            (timeouts.response, Interruption::ClientLeft)
        } else {
            (timeouts.response, Interruption::ServerTooSlow)
        };
        if exchange.alarm.has_passed(limit, self.quiet_since, context) {
            return Err(interruption);
        }
        Ok(())
    }

    /// A server could send interim responses without end to a client that does not read them. So
    /// beyond a bound they only count as activity.
    fn pass_on_interim(&mut self, exchange: &mut Exchange<'_>, head: &ResponseHead) {
        tracing::debug!(id = %exchange.log.id, status = head.status.as_u16(), "an interim response");
        if head.status == StatusCode::CONTINUE {
            exchange.awaits_continue = false;
        }
        self.interim_bytes = self.interim_bytes.saturating_add(head.fields.text().len());
        if self.interim_bytes <= MAX_BUFFER {
            exchange.side.send_interim(head);
        }
    }

    fn ask_for_body_if_due(&mut self, exchange: &mut Exchange<'_>, context: &Context<'_>) {
        if exchange.awaits_continue
            && !self.call.has_taken_body
            && exchange
                .alarm
                .has_passed(CONTINUE_TIMEOUT, self.quiet_since, context)
        {
            let head = own_head("HTTP/1.1 100 Continue\r\n", &exchange.head.method);
            self.pass_on_interim(exchange, &head);
        }
    }

    /// A member whose machine has gone closes no connection. A request that can move to another
    /// server does so here, and does not wait for the timeout.
    fn check_member(
        &mut self,
        exchange: &Exchange<'_>,
        context: &Context<'_>,
    ) -> Result<(), Interruption> {
        let destination = &self.lease.server.destination;
        if !destination.is_member || self.call.has_taken_body || self.has_client_closed {
            return Ok(());
        }
        let alarm = exchange.alarm;
        // The second round of this loop sets the alarm for the next check.
        while alarm.has_passed(MEMBER_CHECK_INTERVAL, self.member_checked_at, context) {
            self.member_checked_at = alarm.now();
            if exchange.pool().has_member_gone(destination) && exchange.is_repeatable() {
                return Err(Interruption::MemberGone);
            }
        }
        Ok(())
    }
}
