//! What a response does for sticky sessions. `cluster/sessions.rs` describes the three kinds.

use super::state::Exchange;
use crate::cluster::Session;
use crate::config::StickyKind;
use crate::policy::Reason;
use crate::proxy::message::ResponseHead;
use crate::proxy::upstream::Lease;

/// Takes note of a session that a response begins, or that has moved to its server. Returns the
/// value of a `Set-Cookie` of our own, if the client needs one.
///
/// This comes before the head is sent, so the client's next request finds its session.
pub(super) fn follow(
    exchange: &Exchange<'_>,
    lease: &Lease<'_>,
    head: &ResponseHead,
) -> Option<String> {
    let settings = &exchange.view.settings;
    let cookie = settings.sticky_cookie.as_ref()?;
    let server = &lease.server;
    if let Some(session) = exchange.session
        && matches!(lease.reason, Reason::Fallback | Reason::Retry)
    {
        exchange.pool().learn_session(session, &server.destination);
    }

    match settings.config.sticky.as_ref()?.kind {
        StickyKind::Route => None,
        StickyKind::Learn => {
            let set_cookies = head.fields.named("set-cookie");
            for session in set_cookies.filter_map(|value| Session::begun_by(value, cookie)) {
                exchange.pool().learn_session(session, &server.destination);
            }
            None
        }
        StickyKind::Insert => {
            let is_named = exchange
                .session
                .is_some_and(|session| session.names(&server.label));
            if is_named || !exchange.is_sticky {
                return None;
            }
            // With `SameSite`, a POST from another site would lack the cookie, and move the session.
            let is_secure = exchange
                .client
                .peer
                .is_secure(exchange.head, &settings.config);
            let secure = if is_secure { "; Secure" } else { "" };
            Some(format!(
                "{cookie}={}; Path=/; HttpOnly{secure}",
                server.label
            ))
        }
    }
}
