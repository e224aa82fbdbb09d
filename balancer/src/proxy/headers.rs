//! Header fields, in either direction.

use bytes::BufMut;
use http::{HeaderMap, HeaderName};

/// Those that concern one connection alone. Our hints are among them.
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

/// The items of a comma-separated value.
pub(super) fn split(value: &[u8]) -> impl Iterator<Item = &[u8]> {
    value.split(|&byte| byte == b',').map(<[u8]>::trim_ascii)
}

pub(super) fn tokens<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    headers
        .get_all(name)
        .into_iter()
        .flat_map(|value| split(value.as_bytes()))
}

pub(super) fn has_token(headers: &HeaderMap, name: &HeaderName, wanted: &str) -> bool {
    tokens(headers, name).any(|token| token.eq_ignore_ascii_case(wanted.as_bytes()))
}

/// Names and values come from the `http` crate's types, which hold no line break.
pub(super) fn write_field(text: &mut impl BufMut, name: &str, value: &[u8]) {
    [name.as_bytes(), b": ", value, b"\r\n"]
        .iter()
        .for_each(|part| text.put_slice(part));
}
