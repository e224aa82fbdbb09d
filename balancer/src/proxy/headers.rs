//! What an intermediary must do to a message's head, by RFC 9110 and RFC 9112.

use calb_member::wire::hint;
use http::header::{
    CONNECTION, CONTENT_LENGTH, COOKIE, EXPECT, FORWARDED, HOST, TE, TRANSFER_ENCODING, UPGRADE, VIA,
};
use http::request::Parts;
use http::uri::{Authority, PathAndQuery};
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri, Version};

use super::client::Client;
use super::refusal::Refusal;
use crate::config::Config;

const X_FORWARDED_FOR: HeaderName = HeaderName::from_static("x-forwarded-for");
const X_FORWARDED_HOST: HeaderName = HeaderName::from_static("x-forwarded-host");
const X_FORWARDED_PROTO: HeaderName = HeaderName::from_static("x-forwarded-proto");

/// What a request asks of the connection to the server.
pub(super) struct Wishes {
    pub(super) upgrade: bool,
    pub(super) expects_continue: bool,
}

fn is_hop_by_hop(name: &HeaderName) -> bool {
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

/// Only a trusted proxy may say where a request came from.
fn claims_origin(name: &HeaderName) -> bool {
    // CGI and its heirs read `_` as `-`.
    let dashed = |prefix: &str| {
        name.as_str()
            .bytes()
            .map(|byte| if byte == b'_' { b'-' } else { byte })
            .take(prefix.len())
            .eq(prefix.bytes())
    };
    name == FORWARDED || name.as_str().starts_with('x') && (dashed("x-forwarded-") || dashed("x-real-ip"))
}

fn tokens<'a>(headers: &'a HeaderMap, name: &HeaderName) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    headers
        .get_all(name)
        .into_iter()
        .flat_map(|value| value.as_bytes().split(|&byte| byte == b','))
        .map(<[u8]>::trim_ascii)
}

fn has_token(headers: &HeaderMap, name: &HeaderName, wanted: &str) -> bool {
    tokens(headers, name).any(|token| token.eq_ignore_ascii_case(wanted.as_bytes()))
}

/// Removes the headers that are `unwanted`, and those that `Connection` names.
fn strip(headers: &mut HeaderMap, unwanted: impl Fn(&HeaderName) -> bool) {
    let mut names: Vec<_> = headers.keys().filter(|name| unwanted(name)).cloned().collect();
    if !names.is_empty() {
        let named = tokens(headers, &CONNECTION).filter(|token| !token.eq_ignore_ascii_case(b"keep-alive"));
        names.extend(named.filter_map(|token| HeaderName::from_bytes(token).ok()));
        names.iter().for_each(|name| drop(headers.remove(name)));
    }
}

/// All of a header's values as one, with `last` at the end.
fn joined(
    headers: &HeaderMap,
    name: &HeaderName,
    separator: &str,
    last: Option<&HeaderValue>,
) -> Option<HeaderValue> {
    let values: Vec<_> = headers.get_all(name).iter().chain(last).map(HeaderValue::as_bytes).collect();
    HeaderValue::from_bytes(&values.join(separator.as_bytes())).ok().filter(|_| !values.is_empty())
}

/// Checks a client's request and turns it into the one for the server.
pub(super) fn prepare_request(
    head: &mut Parts,
    has_body: bool,
    client: &Client,
    config: &Config,
) -> Result<Wishes, Refusal> {
    check_request(head, client, config)?;
    let host = take_host(head)?;
    let (headers, is_http_11) = (&mut head.headers, head.version == Version::HTTP_11);
    // HTTP/2 inside a tunnel would get past the routing and these checks.
    let upgrade = headers.get(UPGRADE).filter(|_| is_http_11 && has_token(headers, &CONNECTION, "upgrade"));
    let upgrade = upgrade.filter(|_| !has_token(headers, &UPGRADE, "h2c")).cloned();
    let takes_trailers = has_token(headers, &TE, "trailers");
    let is_trusted = config.trusted_proxies.iter().any(|network| network.0.0.contains(&client.peer));
    strip(headers, |name| is_hop_by_hop(name) || !is_trusted && claims_origin(name));

    let expects_continue =
        has_body && head.version != Version::HTTP_10 && has_token(headers, &EXPECT, "100-continue");
    if head.version == Version::HTTP_10 {
        headers.remove(EXPECT);
    } else if head.version == Version::HTTP_2 {
        joined(headers, &COOKIE, "; ", None).map(|cookies| headers.insert(COOKIE, cookies));
    }
    if has_body && !headers.contains_key(CONTENT_LENGTH) {
        headers.insert(TRANSFER_ENCODING, HeaderValue::from_static("chunked"));
    }
    if let Some(protocol) = &upgrade {
        headers.insert(UPGRADE, protocol.clone());
        headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    } else if takes_trailers {
        headers.insert(TE, HeaderValue::from_static("trailers"));
        headers.insert(CONNECTION, HeaderValue::from_static("te"));
    }

    let chain =
        is_trusted.then(|| joined(headers, &X_FORWARDED_FOR, ", ", Some(&client.peer_header))).flatten();
    headers.insert(X_FORWARDED_FOR, chain.unwrap_or_else(|| client.peer_header.clone()));
    headers.entry(X_FORWARDED_PROTO).or_insert(HeaderValue::from_static(if client.is_tls {
        "https"
    } else {
        "http"
    }));
    if let Some(host) = host {
        headers.entry(X_FORWARDED_HOST).or_insert(host.clone());
        headers.insert(HOST, host);
    }
    let via = match head.version {
        Version::HTTP_10 => const { HeaderValue::from_static("1.0 calb") },
        Version::HTTP_2 => const { HeaderValue::from_static("2 calb") },
        _ => const { HeaderValue::from_static("1.1 calb") },
    };
    headers.append(VIA, via);
    Ok(Wishes { upgrade: upgrade.is_some(), expects_continue })
}

fn check_request(head: &Parts, client: &Client, config: &Config) -> Result<(), Refusal> {
    if head.method == Method::CONNECT {
        return Err(Refusal::Unsupported("this is no forward proxy"));
    }
    if head.uri.path_and_query().map_or(0, |target| target.as_str().len()) as u64
        > config.limits.target_size.0
    {
        return Err(Refusal::TargetTooLong);
    }
    let bytes: usize = head.headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 4).sum();
    if bytes as u64 > config.limits.header_size.0 {
        return Err(Refusal::HeadersTooLarge);
    }
    if head.headers.contains_key(TRANSFER_ENCODING) {
        if tokens(&head.headers, &TRANSFER_ENCODING).count() > 1 {
            return Err(Refusal::Unsupported("chunked, once, is the only transfer coding supported"));
        }
        if declares_both_framings(&client.raw_head.lock(), &head.method) {
            return Err(Refusal::Malformed("Content-Length and Transfer-Encoding contradict each other"));
        }
    }
    Ok(())
}

/// Whether a head of `method` among the `raw` bytes has `Content-Length` and `Transfer-Encoding`.
fn declares_both_framings(raw: &[u8], method: &Method) -> bool {
    let (mut is_in_head, mut seen) = (false, [false; 2]);
    for line in raw.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end) {
        if line.is_empty()
            || line.starts_with(method.as_str().as_bytes()) && line.ends_with(b" HTTP/1.1") && !is_in_head
        {
            (is_in_head, seen) = (!line.is_empty(), [false; 2]);
        }
        for (name, seen) in ["content-length:", "transfer-encoding:"].iter().zip(&mut seen) {
            *seen |= line.get(..name.len()).is_some_and(|start| start.eq_ignore_ascii_case(name.as_bytes()));
        }
        if is_in_head && seen == [true; 2] {
            return true;
        }
    }
    false
}

/// The host that the request is for. Its URL is left as a path and query.
fn take_host(head: &mut Parts) -> Result<Option<HeaderValue>, Refusal> {
    let mut given = head.headers.get_all(HOST).iter();
    let mut host = given.next().cloned();
    if given.next().is_some() {
        return Err(Refusal::Malformed("there is more than one Host header"));
    }
    if let Some(authority) = head.uri.authority() {
        host = HeaderValue::from_str(authority.as_str()).ok();
        let target = format!(
            "{}{}",
            head.uri.path(),
            head.uri.query().map(|query| format!("?{query}")).unwrap_or_default()
        );
        head.uri = PathAndQuery::try_from(target)
            .map(Uri::from)
            .map_err(|_| Refusal::Malformed("the URL has no path"))?;
    }
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".-:_".contains(byte);
    let is_valid =
        |host: &[u8]| host.iter().all(is_plain) || !host.contains(&b'@') && Authority::try_from(host).is_ok();
    match &host {
        None if head.version == Version::HTTP_10 => Ok(None),
        Some(value) if is_valid(value.as_bytes()) => Ok(host),
        _ => Err(Refusal::Malformed("the Host header is missing or not valid")),
    }
}

/// Turns a server's response into the one for the client. Returns the hints it carried.
pub(super) fn prepare_response(
    headers: &mut HeaderMap,
    is_upgrade: bool,
) -> Result<Option<HeaderValue>, Refusal> {
    let hints = headers.remove(hint::HEADER);
    if headers.contains_key(TRANSFER_ENCODING) {
        // We would pass the bytes on without the word that they are encoded.
        if !tokens(headers, &TRANSFER_ENCODING).all(|coding| coding.eq_ignore_ascii_case(b"chunked")) {
            return Err(Refusal::ServerFailed);
        }
        headers.remove(CONTENT_LENGTH);
    }
    let protocol = is_upgrade.then(|| headers.get(UPGRADE).cloned()).flatten();
    strip(headers, is_hop_by_hop);
    if let Some(protocol) = protocol {
        headers.insert(UPGRADE, protocol);
        headers.insert(CONNECTION, HeaderValue::from_static("upgrade"));
    }
    Ok(hints)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const BOTH: &str = "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\nCONTENT-length: 3\r\n\r\n";

    #[test]
    fn both_framings_count_only_within_one_head() {
        let chunked = "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n";
        let sized = "POST / HTTP/1.1\r\nContent-Length: 0\r\n\r\n";
        let multipart = "40\r\nContent-Length: 1\r\nTransfer-Encoding: binary\r\n\r\n";
        for (raw, expected) in [
            (format!("{sized}{BOTH}"), true),
            (format!("{sized}{chunked}"), false),
            (format!("{chunked}{multipart}"), false),
        ] {
            assert_eq!(declares_both_framings(raw.as_bytes(), &Method::POST), expected, "{raw}");
        }
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn no_bytes_before_a_head_hide_it(before: Vec<u8>) {
            prop_assert!(declares_both_framings(&[&before, &b"\r\n\r\n"[..], BOTH.as_bytes()].concat(), &Method::POST));
        }
    }
}
