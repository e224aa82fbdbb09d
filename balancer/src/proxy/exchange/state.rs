//! What all attempts at one request share, and the answers that we make ourselves.

use bytes::BytesMut;
use calb_wire::private;
use http::Method;

use super::request_log::RequestLog;
use crate::cluster::{Pool, Session, View};
use crate::config::Config;
use crate::policy::learn::Sample;
use crate::policy::{self, Reason};
use crate::proxy::client::Client;
use crate::proxy::client_side::{AddedField, ClientSide};
use crate::proxy::clock::Alarm;
use crate::proxy::message::{Name, Piece, RequestHead, ResponseHead};
use crate::proxy::refusal::Refusal;
use crate::proxy::request_id;
use crate::proxy::tunnel::Tunnel;
use crate::proxy::upstream::{RequestBody, Servers};

/// How an exchange ends for its client.
pub(super) enum Ending {
    /// The client has been given a response, though that may have broken off.
    Answered,
    /// The server has agreed to switch protocols.
    Upgraded(Tunnel),
    /// The client is still to be told this.
    Refused(Refusal),
    ClientLeft,
}

pub(super) struct Exchange<'a> {
    pub(super) client: &'a Client,
    pub(super) side: &'a mut dyn ClientSide,
    pub(super) alarm: &'a Alarm,
    pub(super) servers: &'a Servers,
    /// The view from when the request arrived, so that a reload changes nothing halfway.
    pub(super) view: &'a View,
    pub(super) head: &'a RequestHead,
    pub(super) body: RequestBody,
    /// The request as the routing policy sees it.
    pub(super) routing: policy::Request<'a>,
    /// What the pool is to learn from, if a server answers with a page.
    pub(super) sample: Option<Box<Sample>>,
    /// The slots of the servers at which the request has failed.
    pub(super) tried: Vec<usize>,
    /// Whether the request must go where its session is, and that session if it names one.
    pub(super) is_sticky: bool,
    pub(super) session: Option<Session>,
    /// Whether the client is still waiting to be asked for its body.
    pub(super) awaits_continue: bool,
    pub(super) log: RequestLog<'a>,
}

impl<'a> Exchange<'a> {
    pub(super) fn config(&self) -> &'a Config {
        &self.view.settings.config
    }

    pub(super) fn pool(&self) -> &'a Pool {
        &self.servers.pool
    }

    /// Whether a server that was chosen for this `reason` has the request's session. A client that
    /// has signed in on a connection has its session there too.
    pub(super) fn is_at_session(&self, reason: Reason) -> bool {
        reason == Reason::Session || (reason == Reason::Connection && self.session.is_some())
    }

    /// Whether running the request twice does no harm. Its declared type says so, or else its
    /// method. This has to match the URL against the types, so it is asked only when it matters.
    pub(super) fn is_repeatable(&self) -> bool {
        let declarations = &self.view.declarations;
        declarations.may_repeat(&self.head.method, &self.head.target)
    }
}

/// Queues the `head` of a response, with what we add to it: the request's id unless the server has
/// given one, and our own session `cookie` if the client needs it.
pub(super) fn send_head(
    side: &mut dyn ClientSide,
    head: &ResponseHead,
    cookie: Option<&str>,
    log: &RequestLog<'_>,
) {
    let both = [
        (request_id::HEADER, log.id.as_bytes()),
        ("set-cookie", cookie.unwrap_or_default().as_bytes()),
    ];
    let first = usize::from(head.fields.has(Name::RequestId));
    let added = &both[first..1 + usize::from(cookie.is_some())];

    let rules = &log.view.settings.config.headers.response;
    if rules.is_empty() && cookie.is_none() {
        return side.send_head(head, added);
    }

    let mut text = head.fields.text().to_vec();
    for (name, value) in added {
        text.extend([name.as_bytes(), b": ", value, b"\r\n"].concat());
    }
    let head = reparsed(&rules.apply(&text), log);
    // This comes after the operator's rules, since one of them may mark every response as public.
    if cookie.is_some() || sets_commit_cookie(&head) {
        send_privately(side, &head, log);
    } else {
        side.send_head(&head, &[]);
    }
}

fn sets_commit_cookie(head: &ResponseHead) -> bool {
    let mut cookies = head.fields.named("set-cookie");
    cookies.any(|cookie| cookie.starts_with(private::COMMIT_COOKIE.as_bytes()))
}

/// Queues `head` in a form that no shared cache may store.
fn send_privately(side: &mut dyn ClientSide, head: &ResponseHead, log: &RequestLog<'_>) {
    let mut lines = head.fields.text().split_inclusive(|&byte| byte == b'\n');
    let mut text = lines.next().unwrap_or_default().to_vec();
    for field in head.fields.iter() {
        if !private::is_about_storing(field.name) {
            text.extend([field.name, b": ", field.value, b"\r\n"].concat());
        }
    }
    text.extend(b"\r\n");

    let fields = head.fields.iter().map(|field| (field.name, field.value));
    let replacements = private::replacements(fields);
    let added: Vec<AddedField<'_>> = replacements
        .iter()
        .map(|(name, value)| (*name, value.as_slice()))
        .collect();
    side.send_head(&reparsed(&text, log), &added);
}

/// The head whose `text` we have edited. No edit touches the framing.
fn reparsed(text: &[u8], log: &RequestLog<'_>) -> ResponseHead {
    let method = log.subject.method();
    ResponseHead::parse(BytesMut::from(text), method).expect("our edits keep a head valid")
}

/// Queues the whole response for a `refusal`.
pub(super) fn send_refusal(side: &mut dyn ClientSide, refusal: &Refusal, log: &mut RequestLog<'_>) {
    log.refused(refusal);
    // We cannot be sure where a bad request ends and the next one begins.
    if refusal.cause.is_clients_fault() {
        side.refuse_further_requests();
    }

    let method = log.subject.method();
    let head = own_head(&refusal.head(), method);
    send_head(side, &head, None, log);
    if !head.framing.has_ended() {
        let body = refusal.body();
        log.bytes = body.len() as u64;
        side.send_piece(Piece::Data(body.into()));
    }
    side.send_piece(Piece::End(None));
}

/// The head of a response of our own. `text` is all of it but the empty line at its end.
pub(super) fn own_head(text: &str, method: &Method) -> ResponseHead {
    let text = BytesMut::from(format!("{text}\r\n").as_bytes());
    ResponseHead::parse(text, method).expect("our own heads are valid")
}
