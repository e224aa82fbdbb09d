//! The address that a server is told to listen on, in the spellings that people use.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::str::FromStr;

const EXPECTED: &str = "expected a port, or a host and a port, as in 8080, localhost:8080, \
                        0.0.0.0:8080 or [::1]:8080";

/// An address that was parsed by [`parse`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ListenAddress(pub SocketAddr);

impl FromStr for ListenAddress {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        parse(text).map(Self)
    }
}

/// A port alone means the loopback interface, so that nothing is exposed by accident. `:8080` and
/// `*:8080` mean every interface, as they do in HAProxy. A name is looked up once, here.
pub fn parse(text: &str) -> Result<SocketAddr, String> {
    if let Ok(address) = text.parse() {
        return Ok(address);
    }
    if let Ok(port) = text.parse() {
        return Ok((Ipv4Addr::LOCALHOST, port).into());
    }

    let (host, port) = text.rsplit_once(':').ok_or(EXPECTED)?;
    let port: u16 = port.parse().map_err(|_| EXPECTED)?;
    match host {
        "" | "*" => Ok((Ipv4Addr::UNSPECIFIED, port).into()),
        // This is an IPv6 address without its brackets, in which any part could be the port.
        _ if host.contains(':') => Err(EXPECTED.to_owned()),
        _ => look_up(host, port),
    }
}

/// Prefers IPv4, which every client of such a name tries, while some never try IPv6.
fn look_up(host: &str, port: u16) -> Result<SocketAddr, String> {
    let addresses = (host, port)
        .to_socket_addrs()
        .map_err(|error| format!("cannot find the address of {host:?}: {error}"))?;
    addresses
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or_else(|| format!("{host:?} has no address"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_spelling_is_understood() {
        for (text, expected) in [
            ("10.0.0.1:80", "10.0.0.1:80"),
            ("[::1]:80", "[::1]:80"),
            ("8080", "127.0.0.1:8080"),
            ("localhost:8080", "127.0.0.1:8080"),
            (":8080", "0.0.0.0:8080"),
            ("*:8080", "0.0.0.0:8080"),
        ] {
            assert_eq!(parse(text).unwrap().to_string(), expected);
        }
    }

    #[test]
    fn a_mistake_is_answered_with_examples() {
        for text in [
            "",
            "localhost",
            "70000",
            "localhost:http",
            "::1:80",
            "1.2.3.4",
        ] {
            assert_eq!(parse(text), Err(EXPECTED.to_owned()), "{text}");
        }
    }
}
