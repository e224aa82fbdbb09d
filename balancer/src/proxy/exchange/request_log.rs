//! What has happened to a request, for the logs and the metrics.
//!
//! Each step is logged at the debug level as it happens. Trouble is logged at a higher level and at
//! a bounded rate. The access log gets its line when this is dropped, so a request that the
//! shutdown timeout cuts off has one too.

use std::fmt::Display;
use std::net::IpAddr;
use std::rc::Rc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant, SystemTime};

use http::{Method, StatusCode};

use crate::cluster::View;
use crate::config::{AccessLogFormat, TagHeader};
use crate::policy::Reason;
use crate::proxy::access_log::{Entry, log_field, milliseconds};
use crate::proxy::client::Client;
use crate::proxy::message::{RequestHead, ResponseHead};
use crate::proxy::refusal::{Cause, Refusal};
use crate::proxy::request_id::RequestId;
use crate::proxy::upstream::{Lease, Server};

/// The status that nginx logs for a client that left before the response.
const CLIENT_LEFT: u16 = 499;

/// The cause in the access log for a client that left or stalled, before or during the response.
const LOST_CLIENT: &str = "client-left";

/// What the client sent.
#[derive(Clone, Copy)]
pub(super) enum Subject<'a> {
    Request(&'a RequestHead),
    /// The first line of something that was not accepted as a request.
    Unparsed(&'a [u8]),
}

impl<'a> Subject<'a> {
    fn head(self) -> Option<&'a RequestHead> {
        match self {
            Self::Request(head) => Some(head),
            Self::Unparsed(_) => None,
        }
    }

    /// What is not a request is answered as a GET would be.
    pub(super) fn method(self) -> &'a Method {
        self.head().map_or(&Method::GET, |head| &head.method)
    }

    fn target(self) -> &'a [u8] {
        match self {
            Self::Request(head) => head.target.as_bytes(),
            Self::Unparsed(line) => line,
        }
    }

    fn describe(self) -> String {
        let target = log_field(self.target());
        match self {
            Self::Request(head) => format!("{} {target}", head.method),
            Self::Unparsed(_) => target,
        }
    }
}

pub(super) struct RequestLog<'a> {
    client: &'a Client,
    pub(super) view: &'a View,
    pub(super) subject: Subject<'a>,
    pub(super) id: RequestId<'a>,
    began: Instant,
    /// When the last attempt began, counted from `began`. So are the next two.
    attempt_after: Duration,
    connected_after: Option<Duration>,
    head_after: Option<Duration>,
    pub(super) attempts: u32,
    /// The server of the last attempt, and why it was chosen.
    server: Option<(Rc<Server>, Reason)>,
    status: u16,
    /// How much of the response's body has been passed on.
    pub(super) bytes: u64,
    /// Why the client did not get a whole response from a server, if it did not.
    cause: Option<&'static str>,
    /// The values of the response's tag header, if the access log has them.
    tag_header: Vec<String>,
}

impl<'a> RequestLog<'a> {
    pub(super) fn begin(client: &'a Client, view: &'a View, subject: Subject<'a>) -> Self {
        let log = Self {
            client,
            view,
            subject,
            id: RequestId::of(subject.head(), &mut client.worker.rng.borrow_mut()),
            began: Instant::now(),
            attempt_after: Duration::ZERO,
            connected_after: None,
            head_after: None,
            attempts: 0,
            server: None,
            status: CLIENT_LEFT,
            bytes: 0,
            cause: None,
            tag_header: Vec::new(),
        };
        tracing::debug!(
            id = %log.id,
            client = %log.client_address(),
            request = subject.describe(),
            "received a request"
        );
        log
    }

    /// Notes that the time so far was not spent by the server that is tried next.
    pub(super) fn restart_servers_time(&mut self) {
        self.attempt_after = self.began.elapsed();
    }

    pub(super) fn chose(&mut self, lease: &Lease<'_>) {
        self.attempts += 1;
        self.connected_after = None;
        self.server = Some((lease.server.clone(), lease.reason));
        if self.attempts > 1 {
            self.client.worker.counters.retries.fetch_add(1, Relaxed);
        }
        tracing::debug!(
            id = %self.id,
            server = lease.server.name,
            reason = lease.reason.name(),
            transaction_type = self.type_name(),
            attempt = self.attempts,
            "chose a server"
        );
    }

    pub(super) fn connected(&mut self, is_reused: bool) {
        // Only this log shows the time, and so other requests are spared reading the clock.
        if self.view.settings.config.access_log_format == AccessLogFormat::Json {
            self.connected_after = Some(self.began.elapsed());
        }
        tracing::debug!(id = %self.id, is_reused, "sending the request");
    }

    /// Notes an attempt that has failed, and that another one begins now.
    pub(super) fn will_retry(&mut self, failure: &Refusal) {
        let cause = failure.cause.name();
        self.warn("retry", cause, &failure.detail, "trying again");
        self.restart_servers_time();
    }

    /// Notes the head that the client gets, and returns how long the last attempt took to get it.
    pub(super) fn answered(&mut self, status: StatusCode) -> Duration {
        let took = self.began.elapsed();
        self.head_after = Some(took);
        self.status = status.as_u16();
        self.client.worker.counters.count_response(status, took);
        tracing::debug!(id = %self.id, status = self.status, ?took, "sending the response");
        took.saturating_sub(self.attempt_after)
    }

    /// Keeps the response's tag header, so that the simulator can tell what each page has read.
    pub(super) fn note_tag_header(&mut self, head: &ResponseHead) {
        let config = &self.view.settings.config;
        if let Some(tag_header) = &config.tag_header
            && config.access_log_format == AccessLogFormat::Json
        {
            self.tag_header = TagHeader::for_log(head.fields.named(tag_header.name()));
        }
    }

    pub(super) fn refused(&mut self, refusal: &Refusal) {
        let cause = refusal.cause;
        self.answered(cause.status());
        self.cause = Some(cause.name());
        self.client.worker.counters.count_refusal(cause);
        if !cause.is_clients_fault() {
            self.warn(
                cause.name(),
                cause.name(),
                &refusal.detail,
                "answered with an error",
            );
        } else if let Some(left_out) = self.admit(cause.name(), &refusal.detail) {
            tracing::info!(
                id = %self.id,
                status = self.status,
                cause = cause.name(),
                detail = refusal.detail,
                client = %self.client_address(),
                request = self.subject.describe(),
                left_out,
                "refused a request"
            );
        }
    }

    /// Notes that the client is sent from HTTP to HTTPS.
    pub(super) fn redirected(&mut self, status: StatusCode) {
        self.answered(status);
        self.cause = Some("https-redirect");
        self.client.worker.counters.redirects.fetch_add(1, Relaxed);
    }

    /// Notes that the response, which had begun, ends early for a fault of the server.
    pub(super) fn broke_off(&mut self, cause: Cause, detail: &dyn Display) {
        self.cause = Some(cause.name());
        let counters = &self.client.worker.counters;
        counters.broken_responses.fetch_add(1, Relaxed);
        self.warn("broken", cause.name(), detail, "a response broke off");
    }

    /// Notes that the client has left, or has stopped taking part.
    pub(super) fn lost_client(&mut self, detail: &dyn Display) {
        self.cause.get_or_insert(LOST_CLIENT);
        tracing::debug!(id = %self.id, %detail, "lost the client");
    }

    pub(super) fn has_lost_client(&self) -> bool {
        self.cause == Some(LOST_CLIENT)
    }

    fn warn(&self, kind: &'static str, cause: &str, detail: &dyn Display, message: &str) {
        if let Some(left_out) = self.admit(kind, detail) {
            tracing::warn!(
                id = %self.id,
                status = self.head_after.is_some().then_some(self.status),
                cause,
                detail = detail.to_string(),
                server = self.server_name(),
                request = self.subject.describe(),
                left_out,
                "{message}"
            );
        }
    }

    /// Asks the throttle for a line about trouble of this `kind`. The debug level loses none.
    fn admit(&self, kind: &'static str, detail: &dyn Display) -> Option<u64> {
        let left_out = self.client.worker.throttle.admit(kind, Instant::now());
        if left_out.is_none() {
            tracing::debug!(id = %self.id, kind, %detail, "trouble");
        }
        left_out
    }

    fn server_name(&self) -> Option<&str> {
        self.server.as_ref().map(|(server, _)| server.name.as_str())
    }

    fn type_name(&self) -> Option<&'a str> {
        let head = self.subject.head()?;
        self.view.type_name(&head.method, &head.target)
    }

    fn client_address(&self) -> IpAddr {
        let peer = &self.client.peer;
        match self.subject.head() {
            Some(head) => peer.client_address(head, &self.view.settings.config),
            None => peer.address,
        }
    }

    fn entry(&self, format: AccessLogFormat) -> Entry<'_> {
        let head = self.subject.head();
        let field = |name| head?.fields.named(name).next();
        let took = self.began.elapsed();
        Entry {
            time: SystemTime::now() - took,
            id: self.id.to_string(),
            client: self.client_address(),
            method: head.map(|head| head.method.as_str()),
            host: head.and_then(RequestHead::host),
            target: Some(self.subject.target()).filter(|target| !target.is_empty()),
            protocol: head.map(|head| head.version.name()),
            status: self.status,
            bytes: self.bytes,
            referrer: field("referer"),
            user_agent: field("user-agent"),
            transaction_type: match format {
                AccessLogFormat::Json => self.type_name(),
                AccessLogFormat::Combined => None,
            },
            pool: self.view.settings.config.pool_name(),
            server: self.server_name(),
            reason: self.server.as_ref().map(|(_, reason)| reason.name()),
            attempts: self.attempts,
            cause: self.cause,
            connect_ms: self.connected_after.map(milliseconds),
            head_ms: self.head_after.map(milliseconds),
            total_ms: milliseconds(took),
            tag_header: &self.tag_header,
        }
    }
}

impl Drop for RequestLog<'_> {
    fn drop(&mut self) {
        tracing::debug!(id = %self.id, bytes = self.bytes, cause = self.cause, "finished");
        let config = &self.view.settings.config;
        if config.access_log.is_none() {
            return;
        }
        let format = config.access_log_format;
        let worker = &self.client.worker;
        if !worker.access_log.write(self.entry(format).render(format)) {
            worker.counters.lost_log_lines.fetch_add(1, Relaxed);
        }
    }
}
