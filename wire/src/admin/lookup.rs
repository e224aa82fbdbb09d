//! Asks the system for a name's addresses.
//!
//! The standard library gives the same error for a name that has gone and for a name server that
//! does not answer. We must tell them apart: in the first case, the old addresses may soon be
//! somebody else's.

use std::io;
use std::net::SocketAddr;

use dns_lookup::{AddrInfoHints, LookupErrorKind, SockType, getaddrinfo};
use tokio::task::spawn_blocking;

/// The addresses of `host_and_port`. There are none if the answer is that the name has none, and an
/// error means that there was no answer.
pub async fn addresses_of(host_and_port: &str) -> io::Result<Vec<SocketAddr>> {
    if let Ok(address) = host_and_port.parse() {
        return Ok(vec![address]);
    }
    let parts = host_and_port.rsplit_once(':');
    let (host, port) = parts.ok_or(io::ErrorKind::InvalidInput)?;
    let host = host.to_owned();
    let port = port.to_owned();
    spawn_blocking(move || ask_system(&host, &port)).await?
}

fn ask_system(host: &str, port: &str) -> io::Result<Vec<SocketAddr>> {
    // Without this, each address comes once for every kind of socket.
    let hints = AddrInfoHints {
        socktype: SockType::Stream.into(),
        ..AddrInfoHints::default()
    };
    match getaddrinfo(Some(host), Some(port), Some(hints)) {
        Ok(found) => found.map(|entry| Ok(entry?.sockaddr)).collect(),
        Err(error) => match error.kind() {
            LookupErrorKind::NoName | LookupErrorKind::NoData => Ok(Vec::new()),
            _ => Err(error.into()),
        },
    }
}
