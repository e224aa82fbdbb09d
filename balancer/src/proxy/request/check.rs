//! The reasons to refuse a request's head that hyper has parsed.

use http::header::{HOST, TRANSFER_ENCODING};
use http::request::Parts;
use http::uri::{Authority, PathAndQuery};
use http::{HeaderMap, HeaderValue, Method, Uri, Version};

use super::raw_head::RawHead;
use crate::config::Config;
use crate::proxy::headers::tokens;
use crate::proxy::refusal::Refusal;

/// What a header's line holds besides its name and value.
const FIELD_OVERHEAD: usize = ": \r\n".len();

pub(super) fn check_request(
    head: &Parts,
    raw_head: &RawHead,
    config: &Config,
) -> Result<(), Refusal> {
    if head.method == Method::CONNECT {
        return Err(Refusal::Unsupported("this is no forward proxy"));
    }
    check_sizes(head, config)?;
    check_framing(&head.headers, raw_head)
}

fn check_sizes(head: &Parts, config: &Config) -> Result<(), Refusal> {
    let target = head.uri.path_and_query();
    let target_bytes = target.map_or(0, |target| target.as_str().len());
    if target_bytes as u64 > config.limits.target_size.0 {
        return Err(Refusal::TargetTooLong);
    }

    let header_bytes: usize = head
        .headers
        .iter()
        .map(|(name, value)| name.as_str().len() + value.len() + FIELD_OVERHEAD)
        .sum();
    if header_bytes as u64 > config.limits.header_size.0 {
        return Err(Refusal::HeadersTooLarge);
    }
    Ok(())
}

fn check_framing(headers: &HeaderMap, raw_head: &RawHead) -> Result<(), Refusal> {
    if !headers.contains_key(TRANSFER_ENCODING) {
        return Ok(());
    }
    // hyper has made sure that the last coding is `chunked`, and it undoes only that one.
    if tokens(headers, &TRANSFER_ENCODING).count() > 1 {
        return Err(Refusal::Unsupported(
            "chunked, once, is the only transfer coding supported",
        ));
    }
    if raw_head.declares_both_framings() {
        return Err(Refusal::Malformed(
            "Content-Length and Transfer-Encoding contradict each other",
        ));
    }
    Ok(())
}

/// Returns the host that the request is for, which only an HTTP/1.0 request may lack.
///
/// The URL may name a host too, as it usually does in HTTP/2. That one outranks the `Host` header,
/// and is taken out of the URL, which is left as a path and query.
pub(super) fn take_host(head: &mut Parts) -> Result<Option<HeaderValue>, Refusal> {
    let mut host_headers = head.headers.get_all(HOST).iter();
    let mut host = host_headers.next().cloned();
    if host_headers.next().is_some() {
        return Err(Refusal::Malformed("there is more than one Host header"));
    }

    if let Some(authority) = head.uri.authority() {
        host = HeaderValue::from_str(authority.as_str()).ok();
        head.uri = without_host(&head.uri)?;
    }

    match &host {
        None if head.version == Version::HTTP_10 => Ok(None),
        Some(value) if is_valid_host(value.as_bytes()) => Ok(host),
        _ => Err(Refusal::Malformed(
            "the Host header is missing or not valid",
        )),
    }
}

fn without_host(uri: &Uri) -> Result<Uri, Refusal> {
    let target = match uri.query() {
        Some(query) => format!("{}?{query}", uri.path()),
        None => uri.path().to_owned(),
    };
    match PathAndQuery::try_from(target) {
        Ok(target) => Ok(Uri::from(target)),
        Err(_) => Err(Refusal::Malformed("the URL has no path")),
    }
}

fn is_valid_host(host: &[u8]) -> bool {
    // Nearly every host passes this test, and is spared the parser's allocation.
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".-:_".contains(byte);
    if host.iter().all(is_plain) {
        return true;
    }
    // An authority may begin with `user@`, but a host may not.
    !host.contains(&b'@') && Authority::try_from(host).is_ok()
}
