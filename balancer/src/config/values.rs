//! Values that check themselves as they are read, so that an error can name its line.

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

/// Any value that is written as a string.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Parsed<T>(pub(crate) T);

impl<'de, T: FromStr<Err: Display>> Deserialize<'de> for Parsed<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        let text = String::deserialize(input)?;
        require_decoded(text.trim())
            .map_err(Error::custom)?
            .parse()
            .map(Self)
            .map_err(Error::custom)
    }
}

pub(super) fn duration<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    let expected =
        "expected a duration in quotes, such as \"500ms\" or \"30s\", of at most 30 days";
    let duration = Parsed::<humantime::Duration>::deserialize(input)
        .map_err(|_| Error::custom(expected))?
        .0;
    Some(*duration)
        .filter(|duration| duration.as_secs() <= 30 * 86_400)
        .ok_or_else(|| Error::custom(expected))
}

pub(super) fn timeout<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    Some(duration(input)?)
        .filter(|timeout| timeout.as_millis() >= 10)
        .ok_or_else(|| Error::custom("must be at least 10ms"))
}

pub(super) fn number<'de, D: Deserializer<'de>, const MIN: u32, const MAX: u32>(
    input: D,
) -> Result<u32, D::Error> {
    let number = u32::deserialize(input)
        .ok()
        .filter(|number| (MIN..=MAX).contains(number));
    number.ok_or_else(|| Error::custom(format!("expected a whole number from {MIN} to {MAX}")))
}

/// A number of bytes with its unit, within bounds.
#[derive(Debug, Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "Parsed<String>")]
pub(crate) struct Size<const MIN: u64 = 0, const MAX: u64 = { 1 << 50 }>(pub(crate) u64);

impl<const MIN: u64, const MAX: u64> TryFrom<Parsed<String>> for Size<MIN, MAX> {
    type Error = String;

    fn try_from(Parsed(text): Parsed<String>) -> Result<Self, String> {
        let size = text
            .parse::<ByteSize>()
            .ok()
            .filter(|size| text.ends_with(char::is_alphabetic) && (MIN..=MAX).contains(&size.0));
        size.map(|size| Self(size.0)).ok_or_else(|| {
            format!(
                "expected a size with its unit, from {} to {}",
                ByteSize(MIN),
                ByteSize(MAX)
            )
        })
    }
}

/// A backend's `host:port`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct HostPort(pub(crate) String);

impl FromStr for HostPort {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let authority = text
            .parse::<Authority>()
            .ok()
            .filter(|authority| !authority.host().is_empty());
        match authority.and_then(|authority| authority.port_u16()) {
            Some(1..) if !text.contains('@') => Ok(Self(text.to_owned())),
            _ => Err(format!("{text:?} is not of the form HOST:PORT")),
        }
    }
}

/// An address, or a range such as `10.0.0.0/8`.
#[derive(Debug, Clone)]
pub(crate) struct Network(pub(crate) IpNet);

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let network = text
            .parse()
            .ok()
            .or_else(|| Some(text.parse::<IpAddr>().ok()?.into()));
        network
            .map(Self)
            .ok_or_else(|| format!("{text:?} is not an IP address or a range such as 10.0.0.0/8"))
    }
}

#[derive(Debug, Clone)]
pub(crate) struct UrlPath(pub(crate) PathAndQuery);

impl FromStr for UrlPath {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let path = text.parse().ok().filter(|_| text.starts_with('/'));
        path.map(Self)
            .ok_or_else(|| format!("{text:?} is not a path such as /health"))
    }
}
