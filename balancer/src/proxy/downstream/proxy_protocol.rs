//! The PROXY protocol, by which a front end that passes on whole connections names their clients.
//!
//! The header comes before everything else, TLS included. It is read to its last byte and no
//! further, so that what follows is still in the socket for whoever reads it next.

use std::io;
use std::net::IpAddr;

use ppp::{v1, v2};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::net::TcpStream;

/// No header of either version is shorter. That of version 1 is `PROXY UNKNOWN` and a line break.
const SHORTEST: usize = 15;
const BINARY_START_BYTES: usize = 16;
const LONGEST_TEXT: usize = 107;
const TEXT_START: &[u8] = b"PROXY ";

/// Reads the header, and returns the client's address. There is none for a connection that the
/// front end has made for itself, such as a health check.
pub(super) async fn read_header(
    stream: &mut (impl AsyncRead + Unpin),
) -> io::Result<Option<IpAddr>> {
    let mut header = vec![0; SHORTEST];
    stream.read_exact(&mut header).await?;

    let source = if header.starts_with(v2::PROTOCOL_PREFIX) {
        // The last two of those bytes give the length of the rest.
        header.push(stream.read_u8().await?);
        let rest = u16::from_be_bytes([header[SHORTEST - 1], header[SHORTEST]]);
        header.resize(BINARY_START_BYTES + usize::from(rest), 0);
        stream.read_exact(&mut header[BINARY_START_BYTES..]).await?;
        binary_source(&header)?
    } else if header.starts_with(TEXT_START) {
        while !header.ends_with(b"\n") && header.len() < LONGEST_TEXT {
            header.push(stream.read_u8().await?);
        }
        text_source(&header)?
    } else {
        return Err(io::Error::other(
            "the connection does not begin with a PROXY header",
        ));
    };
    Ok(source.map(|address| address.to_canonical()))
}

fn binary_source(header: &[u8]) -> io::Result<Option<IpAddr>> {
    let header = v2::Header::try_from(header).map_err(io::Error::other)?;
    Ok(match header.addresses {
        _ if header.command == v2::Command::Local => None,
        v2::Addresses::IPv4(addresses) => Some(addresses.source_address.into()),
        v2::Addresses::IPv6(addresses) => Some(addresses.source_address.into()),
        _ => None,
    })
}

fn text_source(header: &[u8]) -> io::Result<Option<IpAddr>> {
    // The parser cuts its text at fixed places, which must not be inside a character.
    if !header.is_ascii() {
        return Err(io::Error::other("the PROXY header is not ASCII"));
    }
    let header = v1::Header::try_from(header).map_err(io::Error::other)?;
    Ok(match header.addresses {
        v1::Addresses::Tcp4(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Tcp6(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Unknown => None,
    })
}

/// Fails if the connection begins with a header, which this peer has no right to send.
///
/// This only gives the failure its proper name. A header that arrives in smaller pieces is still
/// refused, as something that is neither HTTP nor TLS.
pub(super) async fn refuse_header(stream: &TcpStream) -> io::Result<()> {
    let mut room = [0; SHORTEST];
    let length = stream.peek(&mut room).await?;
    let start = &room[..length];
    if start.starts_with(TEXT_START) || start.starts_with(v2::PROTOCOL_PREFIX) {
        return Err(io::Error::other(
            "a PROXY header came from an address that is not in proxy_protocol",
        ));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::net::SocketAddr;

    use futures_util::FutureExt;
    use proptest::prelude::*;

    use super::*;

    /// The result, and the bytes that were left unread.
    fn read(mut bytes: &[u8]) -> (io::Result<Option<IpAddr>>, &[u8]) {
        (read_header(&mut bytes).now_or_never().unwrap(), bytes)
    }

    fn headers_for(client: SocketAddr) -> [Vec<u8>; 2] {
        let command = v2::Version::Two | v2::Command::Proxy;
        let binary = v2::Builder::with_addresses(command, v2::Protocol::Stream, (client, client))
            .write_tlv(v2::Type::NoOp, &[0; 300])
            .and_then(v2::Builder::build);
        [
            v1::Addresses::from((client, client)).to_string().into(),
            binary.unwrap(),
        ]
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(300))]

        #[test]
        fn a_header_gives_its_client_and_leaves_what_follows(ip: IpAddr, port: u16, after: Vec<u8>) {
            for header in headers_for(SocketAddr::new(ip, port)) {
                let bytes = [&header[..], &after].concat();

                let (client, unread) = read(&bytes);

                prop_assert_eq!(client.unwrap(), Some(ip.to_canonical()));
                prop_assert_eq!(unread, &after[..]);
                prop_assert!(read(&header[..header.len() - 1]).0.is_err());
            }
        }

        #[test]
        fn no_damage_panics(ip: IpAddr, damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)) {
            for mut header in headers_for(SocketAddr::new(ip, 80)) {
                for (position, byte) in &damage {
                    *position.get_mut(&mut header) = *byte;
                }

                prop_assert!(read(&header).1.len() <= header.len() - SHORTEST);
            }
        }
    }
}
