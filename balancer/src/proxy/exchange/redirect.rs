//! Sending a client from HTTP to HTTPS.

use http::StatusCode;

use super::state::{Ending, Exchange, own_head, send_head};
use crate::config::without_port;
use crate::proxy::message::Piece;
use crate::proxy::refusal::{Cause, Refusal};

/// Unlike 301, this makes a client repeat a POST as a POST.
const STATUS: StatusCode = StatusCode::PERMANENT_REDIRECT;
const HTTPS_PORT: u16 = 443;

/// The port to which the request is to be redirected, if it is.
pub(super) fn https_port(exchange: &Exchange<'_>) -> Option<u16> {
    let config = exchange.config();
    let port = config.tls.as_ref()?.redirects_to()?;
    (!exchange.client.peer.is_secure(exchange.head, config)).then_some(port)
}

/// Queues the redirect to the same host and target at `port`.
pub(super) fn send(exchange: &mut Exchange<'_>, port: u16) -> Ending {
    let request = exchange.head;
    let host = without_port(request.host().unwrap_or_default());
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b"-._[]:".contains(byte);
    // Any other host or target could make the URL lead to another site.
    if host.is_empty() || !host.iter().all(is_allowed) || !request.target.starts_with('/') {
        let detail = "a redirect to HTTPS needs a valid Host header and a path";
        return Ending::Refused(Refusal::new(Cause::MalformedRequest, detail));
    }

    let host = String::from_utf8_lossy(host);
    let port = if port == HTTPS_PORT {
        String::new()
    } else {
        format!(":{port}")
    };
    let text = format!(
        "HTTP/1.1 {STATUS}\r\nlocation: https://{host}{port}{}\r\ncontent-length: 0\r\n",
        request.target
    );
    exchange.log.redirected(STATUS);
    if exchange.awaits_continue {
        exchange.side.refuse_further_requests();
    }
    send_head(
        exchange.side,
        &own_head(&text, &request.method),
        None,
        &exchange.log,
    );
    exchange.side.send_piece(Piece::End(None));
    Ending::Answered
}
