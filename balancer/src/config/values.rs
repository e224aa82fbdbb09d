//! Values that check themselves as they are read.
//!
//! The TOML parser knows the line of a value only while it reads that value. So a check that is
//! made here can name the line of a mistake, and one that is made afterwards cannot.

use std::fmt::Display;
use std::net::IpAddr;
use std::str::FromStr;
use std::time::Duration;

use bytesize::ByteSize;
use calb_support::text::require_decoded;
use http::uri::{Authority, PathAndQuery};
use ipnet::IpNet;
use serde::de::Error;
use serde::{Deserialize, Deserializer};

/// 30 days. Adding an unlimited duration to the present time could overflow.
const LONGEST_DURATION_SECONDS: u64 = 30 * 86_400;

/// A shorter timeout would end nearly every request, and a shorter interval would be a busy loop.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(10);

/// A value that is written as a string, and read by its `FromStr`. Space around it is ignored.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Parsed<T>(pub(crate) T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = String::deserialize(input)?;
        let text = require_decoded(text.trim()).map_err(Error::custom)?;
        let value = text.parse().map_err(Error::custom)?;
        Ok(Self(value))
    }
}

/// Reads a duration, which may be zero.
pub(super) fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    match Parsed::<humantime::Duration>::deserialize(input) {
        Ok(Parsed(duration)) if duration.as_secs() <= LONGEST_DURATION_SECONDS => Ok(*duration),
        _ => Err(Error::custom(
            "expected a duration in quotes, such as \"500ms\" or \"30s\", of at most 30 days",
        )),
    }
}

/// Reads a duration that must not be near zero.
pub(super) fn timeout<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    let timeout = duration(input)?;
    if timeout < SHORTEST_TIMEOUT {
        return Err(Error::custom("must be at least 10ms"));
    }
    Ok(timeout)
}

/// Reads a whole number from `MIN` to `MAX`.
pub(super) fn number<'de, D: Deserializer<'de>, const MIN: u32, const MAX: u32>(
    input: D,
) -> Result<u32, D::Error> {
    match u32::deserialize(input) {
        Ok(number) if (MIN..=MAX).contains(&number) => Ok(number),
        _ => Err(Error::custom(format!(
            "expected a whole number from {MIN} to {MAX}"
        ))),
    }
}

/// Reads the number of a port, for a key that may be left out.
pub(super) fn port<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u16>, D::Error> {
    let port = number::<_, 1, 65_535>(input)?;
    Ok(Some(port as u16))
}

/// A number of bytes from `MIN` to `MAX`. It must be written with a unit, since somebody who writes
/// a bare `256` is unlikely to mean bytes.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "Parsed<String>")]
pub(crate) struct Size<const MIN: u64 = 0, const MAX: u64 = { 1 << 50 }>(pub(crate) u64);

impl<const MIN: u64, const MAX: u64> TryFrom<Parsed<String>> for Size<MIN, MAX> {
    type Error = String;

    fn try_from(Parsed(text): Parsed<String>) -> Result<Self, String> {
        let has_unit = text.ends_with(char::is_alphabetic);
        match text.parse() {
            Ok(ByteSize(bytes)) if has_unit && (MIN..=MAX).contains(&bytes) => Ok(Self(bytes)),
            _ => Err(format!(
                "expected a size with its unit, from {} to {}",
                ByteSize(MIN),
                ByteSize(MAX)
            )),
        }
    }
}

/// A backend's `host:port`, as it was written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct HostPort(pub(crate) String);

impl FromStr for HostPort {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if !is_host_and_port(text) {
            return Err(format!("{text:?} is not of the form HOST:PORT"));
        }
        Ok(Self(text.to_owned()))
    }
}

fn is_host_and_port(text: &str) -> bool {
    let Ok(authority) = text.parse::<Authority>() else {
        return false;
    };
    let has_user = text.contains('@');
    let has_host = !authority.host().is_empty();
    let has_port = authority.port_u16().is_some_and(|port| port != 0);
    has_host && has_port && !has_user
}

/// An IP address, or a range such as `10.0.0.0/8`.
#[derive(Debug, Clone)]
pub(crate) struct Network(pub(crate) IpNet);

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        if let Ok(range) = text.parse::<IpNet>() {
            return Ok(Self(range));
        }
        if let Ok(address) = text.parse::<IpAddr>() {
            return Ok(Self(address.into()));
        }
        Err(format!(
            "{text:?} is not an IP address or a range such as 10.0.0.0/8"
        ))
    }
}

/// The path of a URL, with any query.
#[derive(Debug, Clone)]
pub(crate) struct UrlPath(pub(crate) PathAndQuery);

impl FromStr for UrlPath {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match text.parse() {
            Ok(path) if text.starts_with('/') => Ok(Self(path)),
            _ => Err(format!("{text:?} is not a path such as /health")),
        }
    }
}
