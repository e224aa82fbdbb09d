//! A client's request head: checked, and written out for the server, by RFC 9110 and RFC 9112.

use std::io::Write;

use http::header::{
    CONNECTION, CONTENT_LENGTH, COOKIE, EXPECT, FORWARDED, HOST, TE, TRANSFER_ENCODING, UPGRADE,
};
use http::request::Parts;
use http::uri::{Authority, PathAndQuery};
use http::{HeaderName, HeaderValue, Method, Uri, Version};

use super::client::Client;
use super::headers::{has_token, is_hop_by_hop, tokens, write_field};
use super::refusal::Refusal;
use crate::config::Config;

const X_FORWARDED_FOR: &str = "x-forwarded-for";
const X_FORWARDED_HOST: &str = "x-forwarded-host";
const X_FORWARDED_PROTO: &str = "x-forwarded-proto";

/// The head for the server.
pub(super) struct RequestHead {
    /// Without the empty line, so that each attempt can add what depends on its server.
    pub(super) text: Vec<u8>,
    /// An HTTP/1.0 client need not name one.
    pub(super) has_host: bool,
    pub(super) is_chunked: bool,
    pub(super) wants_upgrade: bool,
    pub(super) expects_continue: bool,
}

/// Only a trusted proxy may say where a request came from.
pub(super) fn claims_origin(name: &HeaderName) -> bool {
    // CGI and its heirs read `_` as `-`.
    let dashed = || {
        name.as_str()
            .bytes()
            .map(|byte| if byte == b'_' { b'-' } else { byte })
    };
    let begins_with = |prefix: &str| dashed().take(prefix.len()).eq(prefix.bytes());
    name == FORWARDED
        || name.as_str().starts_with('x')
            && (begins_with("x-forwarded-") || begins_with("x-real-ip"))
}

impl RequestHead {
    /// `length` is the body's, if it is known. The URL in `head` is left as a path and query.
    pub(super) fn prepare(
        head: &mut Parts,
        length: Option<u64>,
        client: &Client,
        config: &Config,
    ) -> Result<Self, Refusal> {
        check_request(head, client, config)?;
        let host = take_host(head)?;
        let (headers, mut text) = (&head.headers, Vec::with_capacity(512));
        let target = head.uri.path_and_query().map_or("/", PathAndQuery::as_str);
        [head.method.as_str(), " ", target, " HTTP/1.1\r\n"]
            .iter()
            .for_each(|part| text.extend_from_slice(part.as_bytes()));
        host.iter()
            .for_each(|host| write_field(&mut text, "host", host.as_bytes()));

        let is_trusted = config
            .trusted_proxies
            .iter()
            .any(|network| network.0.0.contains(&client.peer));
        let has_options = headers.contains_key(CONNECTION);
        let is_passed = |name: &HeaderName| {
            !(is_hop_by_hop(name)
                || has_options && has_token(headers, &CONNECTION, name.as_str())
                || !is_trusted && claims_origin(name))
        };
        let (mut has_length, mut expects_continue, mut takes_trailers) = (false, false, false);
        let (mut chain, mut cookies) = (Vec::new(), Vec::new());
        for (name, value) in headers {
            match *name {
                HOST => {}
                CONTENT_LENGTH => has_length = true,
                TE => takes_trailers = has_token(headers, &TE, "trailers"),
                _ if !is_passed(name) => {}
                EXPECT if head.version == Version::HTTP_10 => {}
                COOKIE if head.version == Version::HTTP_2 => cookies.push(value.as_bytes()),
                _ if is_trusted && name == X_FORWARDED_FOR => {
                    chain.extend([value.as_bytes(), b", "].concat())
                }
                _ => {
                    expects_continue |=
                        name == EXPECT && value.as_bytes().eq_ignore_ascii_case(b"100-continue");
                    write_field(&mut text, name.as_str(), value.as_bytes());
                }
            }
        }
        if !cookies.is_empty() {
            write_field(&mut text, "cookie", &cookies.join(&b"; "[..]));
        }

        // The framing is ours to state, whatever the client's headers said of it.
        match length {
            None => write_field(&mut text, "transfer-encoding", b"chunked"),
            Some(length) if has_length || length > 0 => {
                _ = write!(text, "content-length: {length}\r\n")
            }
            Some(_) => {}
        }
        // HTTP/2 inside a tunnel would get past the routing and these checks.
        let may_upgrade = has_options
            && head.version == Version::HTTP_11
            && has_token(headers, &CONNECTION, "upgrade");
        let upgrade = may_upgrade
            .then(|| headers.get(UPGRADE))
            .flatten()
            .filter(|_| !has_token(headers, &UPGRADE, "h2c"));
        if let Some(protocol) = upgrade {
            write_field(&mut text, "upgrade", protocol.as_bytes());
            write_field(&mut text, "connection", b"upgrade");
        } else if takes_trailers {
            write_field(&mut text, "te", b"trailers");
            write_field(&mut text, "connection", b"te");
        }

        text.extend_from_slice(b"x-forwarded-for: ");
        [&chain, client.peer_text.as_bytes(), b"\r\n"]
            .iter()
            .for_each(|part| text.extend_from_slice(part));
        let is_given = |name| is_trusted && headers.contains_key(name);
        if !is_given(X_FORWARDED_PROTO) {
            write_field(
                &mut text,
                X_FORWARDED_PROTO,
                if client.is_tls { b"https" } else { b"http" },
            );
        }
        if let Some(host) = host.as_ref().filter(|_| !is_given(X_FORWARDED_HOST)) {
            write_field(&mut text, X_FORWARDED_HOST, host.as_bytes());
        }
        let via = match head.version {
            Version::HTTP_10 => "1.0 calb",
            Version::HTTP_2 => "2 calb",
            _ => "1.1 calb",
        };
        write_field(&mut text, "via", via.as_bytes());
        let expects_continue = expects_continue && length != Some(0);
        Ok(Self {
            text,
            has_host: host.is_some(),
            is_chunked: length.is_none(),
            wants_upgrade: upgrade.is_some(),
            expects_continue,
        })
    }
}

fn check_request(head: &Parts, client: &Client, config: &Config) -> Result<(), Refusal> {
    if head.method == Method::CONNECT {
        return Err(Refusal::Unsupported("this is no forward proxy"));
    }
    if head
        .uri
        .path_and_query()
        .map_or(0, |target| target.as_str().len()) as u64
        > config.limits.target_size.0
    {
        return Err(Refusal::TargetTooLong);
    }
    let bytes: usize = head
        .headers
        .iter()
        .map(|(name, value)| name.as_str().len() + value.len() + 4)
        .sum();
    if bytes as u64 > config.limits.header_size.0 {
        return Err(Refusal::HeadersTooLarge);
    }
    if head.headers.contains_key(TRANSFER_ENCODING) {
        if tokens(&head.headers, &TRANSFER_ENCODING).count() > 1 {
            return Err(Refusal::Unsupported(
                "chunked, once, is the only transfer coding supported",
            ));
        }
        if declares_both_framings(&client.raw_head.lock()) {
            return Err(Refusal::Malformed(
                "Content-Length and Transfer-Encoding contradict each other",
            ));
        }
    }
    Ok(())
}

/// Whether a head among the `raw` bytes has `Content-Length` and `Transfer-Encoding`.
fn declares_both_framings(raw: &[u8]) -> bool {
    let (mut is_in_head, mut seen) = (false, [false; 2]);
    for line in raw.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii_end) {
        if line.is_empty() || line.ends_with(b" HTTP/1.1") && !is_in_head {
            (is_in_head, seen) = (!line.is_empty(), [false; 2]);
        }
        for (name, seen) in ["content-length:", "transfer-encoding:"]
            .iter()
            .zip(&mut seen)
        {
            *seen |= line
                .get(..name.len())
                .is_some_and(|start| start.eq_ignore_ascii_case(name.as_bytes()));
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
            head.uri
                .query()
                .map(|query| format!("?{query}"))
                .unwrap_or_default()
        );
        head.uri = PathAndQuery::try_from(target)
            .map(Uri::from)
            .map_err(|_| Refusal::Malformed("the URL has no path"))?;
    }
    let is_plain = |byte: &u8| byte.is_ascii_alphanumeric() || b".-:_".contains(byte);
    let is_valid = |host: &[u8]| {
        host.iter().all(is_plain) || !host.contains(&b'@') && Authority::try_from(host).is_ok()
    };
    match &host {
        None if head.version == Version::HTTP_10 => Ok(None),
        Some(value) if is_valid(value.as_bytes()) => Ok(host),
        _ => Err(Refusal::Malformed(
            "the Host header is missing or not valid",
        )),
    }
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
            (format!("{sized}body{BOTH}"), true),
            (format!("{sized}{chunked}"), false),
            (format!("{chunked}{multipart}"), false),
        ] {
            assert_eq!(declares_both_framings(raw.as_bytes()), expected, "{raw}");
        }
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(500))]

        #[test]
        fn no_bytes_before_a_head_hide_it(before: Vec<u8>) {
            prop_assert!(declares_both_framings(&[&before, &b"\r\n\r\n"[..], BOTH.as_bytes()].concat()));
        }
    }
}
