//! One request of a log, in a form that no longer shows which server has logged it.

use std::borrow::Cow;
use std::fmt::Write;
use std::net::{IpAddr, SocketAddr};

use calb_support::text;
use xxhash_rust::xxh3::xxh3_64;

use crate::simulate::trace::packed::Verb;

/// Why a line cannot be read, in words that go on from "line 7".
pub(crate) type Cause = &'static str;

pub(super) const NO_TARGET: Cause = "has a request without a target";

#[derive(Debug, PartialEq)]
pub(crate) struct Line {
    /// A hash of whatever tells this client from the others.
    pub(crate) client: u64,
    /// The time, counted from an arbitrary moment.
    pub(crate) seconds: i64,
    /// A hash of the site's host name, if the log gives one.
    pub(crate) host: Option<u64>,
    /// The path and query, as the client sent them.
    pub(crate) target: String,
    /// The same of the page that the client came from, if the log says so.
    pub(crate) referrer: Option<String>,
    /// This is `None` for a request that failed, or whose method neither reads nor writes.
    pub(crate) verb: Option<Verb>,
    /// The size of the response, unless the format has none.
    pub(crate) bytes: Option<u32>,
    /// The texts that may be the response's tag header.
    pub(crate) response_tags: Vec<String>,
}

/// `status` may be `-`, `-1` or `0` for a request that got no response.
pub(super) fn verb_of(method: &str, status: &str) -> Result<Option<Verb>, Cause> {
    let status: i32 = match status {
        "-" => 0,
        number => number.parse().map_err(|_| "has no status")?,
    };
    if !(-1..1000).contains(&status) {
        return Err("has no status");
    }
    if !(100..400).contains(&status) {
        return Ok(None);
    }
    Ok(match method {
        "GET" | "HEAD" => Some(Verb::Get),
        "POST" => Some(Verb::Post),
        "PUT" => Some(Verb::Put),
        "PATCH" => Some(Verb::Patch),
        "DELETE" => Some(Verb::Delete),
        _ if !method
            .bytes()
            .all(|byte| matches!(byte, b'A'..=b'Z' | b'-' | b'_')) =>
        {
            return Err("has a method that is not a word in capitals, such as GET");
        }
        _ => None,
    })
}

/// A dash stands for no body. A size beyond 4 GiB is taken for 4 GiB.
pub(super) fn parse_size(word: &str) -> Result<u32, Cause> {
    if word == "-" {
        return Ok(0);
    }
    match word.parse::<u64>() {
        Ok(bytes) => Ok(u32::try_from(bytes).unwrap_or(u32::MAX)),
        Err(_) => Err("has a size that is not a whole number"),
    }
}

/// An address counts without its port, and however it is spelt. Any other text counts as it is.
pub(super) fn client_key(client: &str) -> u64 {
    let address = match client.parse::<SocketAddr>() {
        Ok(with_port) => Ok(with_port.ip()),
        Err(_) => client.trim_matches(['[', ']']).parse::<IpAddr>(),
    };
    match address.map(|address| address.to_canonical()) {
        Ok(IpAddr::V4(address)) => xxh3_64(&address.octets()),
        Ok(IpAddr::V6(address)) => xxh3_64(&address.octets()),
        Err(_) => xxh3_64(client.as_bytes()),
    }
}

/// A host counts without its port, in either case, and with `www.` or without. Only a domain name
/// counts at all. Anything else in its place is an address, a time or the name of a machine.
pub(super) fn host_key(host: &str) -> Option<u64> {
    let name = match host.rsplit_once(':') {
        Some((name, port)) if port.parse::<u16>().is_ok() => name,
        _ => host,
    };
    let name = name.to_ascii_lowercase();
    let name = name.strip_prefix("www.").unwrap_or(&name);
    let (_, top_level) = name.rsplit_once('.')?;
    let is_domain = top_level.bytes().all(|byte| byte.is_ascii_alphabetic());
    is_domain.then(|| xxh3_64(name.as_bytes()))
}

/// The host and the rest of a target that is a whole URL, as a proxy logs it.
pub(super) fn split_url(target: &str) -> Option<(&str, &str)> {
    let (scheme, after_scheme) = target.split_once("://")?;
    if !["http", "https", "ws", "wss"].contains(&scheme) {
        return None;
    }
    let start = after_scheme.find(['/', '?']).unwrap_or(after_scheme.len());
    Some(after_scheme.split_at(start))
}

/// Returns the method and the target of a request line. The version of HTTP may be missing.
pub(super) fn split_request(request: &str) -> Result<(&str, &str), Cause> {
    let (method, rest) = request.split_once(' ').ok_or(NO_TARGET)?;
    match rest.rsplit_once(" HTTP/") {
        Some((target, _version)) => Ok((method, target)),
        None => Ok((method, rest)),
    }
}

/// A logged target as a balancer would see it. A proxy logs `http://host/path` for `/path`.
pub(super) fn checked_target(target: &str) -> Result<String, Cause> {
    let target = target.trim();
    if target.is_empty() || target == "-" {
        return Err(NO_TARGET);
    }
    if !target.is_ascii() && text::require_decoded(target).is_err() {
        return Err("has a target in a legacy code page; save the file as UTF-8");
    }

    let Some((_host, path_and_query)) = split_url(target) else {
        return Ok(target.to_owned());
    };
    let slash = if path_and_query.starts_with('/') {
        ""
    } else {
        "/"
    };
    Ok(format!("{slash}{path_and_query}"))
}

/// The path and query of a referrer, unless it is known to be of another site than `host`.
pub(super) fn referrer_target(url: &str, host: Option<u64>) -> Option<String> {
    let (own_host, target) = split_url(url)?;
    let is_foreign = host.is_some() && host_key(own_host) != host;
    (!is_foreign).then(|| target.to_owned())
}

/// Undoes an escape that is `prefix` and two hex digits, such as nginx's `\x22` or HAProxy's `#22`.
/// Where the prefix is `\x`, Apache's `\"` and `\\` are undone too.
///
/// Bytes that are not UTF-8 come back percent-encoded.
pub(super) fn unescape<'a>(text: &'a str, prefix: &str) -> Cow<'a, str> {
    if !text.contains(&prefix[..1]) {
        return Cow::Borrowed(text);
    }

    let mut bytes = Vec::with_capacity(text.len());
    let mut rest = text.as_bytes();
    while let [first, after_first @ ..] = rest {
        if let Some([high, low, after @ ..]) = rest.strip_prefix(prefix.as_bytes())
            && let Some(high) = char::from(*high).to_digit(16)
            && let Some(low) = char::from(*low).to_digit(16)
        {
            bytes.push((high * 16 + low) as u8);
            rest = after;
        } else if let [b'\\', escaped @ (b'"' | b'\\'), after @ ..] = rest
            && prefix == BACKSLASH_X
        {
            bytes.push(*escaped);
            rest = after;
        } else {
            bytes.push(*first);
            rest = after_first;
        }
    }

    let mut unescaped = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        unescaped.push_str(chunk.valid());
        for byte in chunk.invalid() {
            _ = write!(unescaped, "%{byte:02X}");
        }
    }
    Cow::Owned(unescaped)
}

pub(super) const BACKSLASH_X: &str = "\\x";
