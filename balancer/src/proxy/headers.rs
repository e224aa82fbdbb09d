//! Header fields, in either direction: which are passed on, and how they are read and written.

use bytes::BufMut;
use http::header::FORWARDED;
use http::{HeaderMap, HeaderName};

/// Whether a field concerns only the connection that it arrived on, so that a proxy must not pass
/// it on. `calb-entities` is our own: it carries hints from a member to the balancer.
pub(super) fn is_hop_by_hop(name: &HeaderName) -> bool {
    matches!(
        name.as_str(),
        "connection"
            | "keep-alive"
            | "proxy-connection"
            | "te"
            | "transfer-encoding"
            | "upgrade"
            | "proxy-authenticate"
            | "proxy-authorization"
            | "calb-entities"
    )
}

/// Whether a field says where a request came from. Servers believe such fields, so only a trusted
/// proxy may set them.
pub(super) fn claims_origin(name: &HeaderName) -> bool {
    if name == FORWARDED {
        return true;
    }
    let name = name.as_str();
    // The first test spares most names the slower ones.
    name.starts_with('x')
        && (has_cgi_prefix(name, "x-forwarded-") || has_cgi_prefix(name, "x-real-ip"))
}

/// Whether `name` starts with `prefix` if `_` counts as `-`. CGI, and the interfaces modelled on
/// it, do not let an application tell the two apart.
fn has_cgi_prefix(name: &str, prefix: &str) -> bool {
    let dashed = name
        .bytes()
        .map(|byte| if byte == b'_' { b'-' } else { byte });
    dashed.take(prefix.len()).eq(prefix.bytes())
}

/// The items of a comma-separated value.
pub(super) fn split_list(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii)
}

/// The comma-separated items of all the fields called `name`.
pub(super) fn tokens<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    headers
        .get_all(name)
        .into_iter()
        .flat_map(|value| split_list(value.as_bytes()))
}

pub(super) fn has_token(headers: &HeaderMap, name: &HeaderName, wanted: &str) -> bool {
    tokens(headers, name).any(|token| token.eq_ignore_ascii_case(wanted.as_bytes()))
}

/// Writes one header line, without escaping anything. That is safe because a client's names and
/// values reach us in the `http` crate's types, which cannot hold a line break.
pub(super) fn write_field(text: &mut impl BufMut, name: &str, value: &[u8]) {
    text.put_slice(name.as_bytes());
    text.put_slice(b": ");
    text.put_slice(value);
    text.put_slice(b"\r\n");
}
