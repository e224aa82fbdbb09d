//! Bytes and packets between this process and the database, as in table 5 of the thesis.
//!
//! The kernel counts them for each TCP socket, and tells through netlink's `sock_diag`. A relay
//! that counted them would slow every miss, and so favour the policy that misses least.

use std::collections::HashMap;

use parking_lot::Mutex;

/// With their offsets and widths in the kernel's `tcp_info`.
const FIGURES: [(&str, usize, usize); 4] = [
    ("db_bytes_sent", 120, 8),
    ("db_bytes_received", 128, 8),
    ("db_packets_sent", 136, 4),
    ("db_packets_received", 140, 4),
];

type Counts = [u64; FIGURES.len()];

pub(crate) struct DatabaseTraffic {
    port: u16,
    /// The totals, and what each open socket had counted at the last look, by inode.
    seen: Mutex<(Counts, HashMap<u32, Counts>)>,
}

impl DatabaseTraffic {
    pub(crate) fn new(port: u16) -> Self {
        Self {
            port,
            seen: Mutex::default(),
        }
    }

    /// Empty where the kernel does not tell. A socket's traffic after the last look before it
    /// closed is missed.
    pub(crate) fn read(&self) -> Vec<(&'static str, u64)> {
        let (totals, last) = &mut *self.seen.lock();
        let Some(sockets) =
            own_sockets(self.port).filter(|sockets| !sockets.is_empty() || !last.is_empty())
        else {
            return Vec::new();
        };
        for (inode, counts) in &sockets {
            let before = last.get(inode).copied().unwrap_or_default();
            (0..FIGURES.len()).for_each(|at| totals[at] += counts[at].saturating_sub(before[at]));
        }
        *last = sockets;
        FIGURES
            .iter()
            .map(|(name, ..)| *name)
            .zip(*totals)
            .collect()
    }
}

#[cfg(not(target_os = "linux"))]
fn own_sockets(_: u16) -> Option<HashMap<u32, Counts>> {
    None
}

#[cfg(target_os = "linux")]
fn own_sockets(port: u16) -> Option<HashMap<u32, Counts>> {
    use rustix::net::{
        AddressFamily, RecvFlags, SendFlags, SocketType, netlink, recv, send, socket,
    };

    const SOCK_DIAG_BY_FAMILY: u16 = 20;
    const REQUEST_DUMP: u16 = 0x301;
    const TCP: u8 = 6;
    const INET_DIAG_INFO: u64 = 2;
    const ESTABLISHED: u32 = 1 << 1;
    /// The netlink header and `inet_diag_msg`, after which the attributes begin.
    const HEAD_BYTES: usize = 16 + 72;

    let inodes: std::collections::HashSet<u32> = std::fs::read_dir("/proc/self/fd")
        .ok()?
        .filter_map(|entry| {
            let link = std::fs::read_link(entry.ok()?.path()).ok()?;
            link.to_str()?
                .strip_prefix("socket:[")?
                .strip_suffix(']')?
                .parse()
                .ok()
        })
        .collect();
    let diagnostics = socket(
        AddressFamily::NETLINK,
        SocketType::DGRAM,
        Some(netlink::SOCK_DIAG),
    )
    .ok()?;
    let (mut sockets, mut buffer) = (HashMap::new(), vec![0; 64 << 10]);
    for family in [AddressFamily::INET, AddressFamily::INET6] {
        // A netlink header, then `inet_diag_req_v2` with only the destination port set.
        let mut request = [0; 72];
        request[..4].copy_from_slice(&72u32.to_ne_bytes());
        request[4..6].copy_from_slice(&SOCK_DIAG_BY_FAMILY.to_ne_bytes());
        request[6..8].copy_from_slice(&REQUEST_DUMP.to_ne_bytes());
        request[16..19].copy_from_slice(&[family.as_raw() as u8, TCP, 1 << (INET_DIAG_INFO - 1)]);
        request[20..24].copy_from_slice(&ESTABLISHED.to_ne_bytes());
        request[26..28].copy_from_slice(&port.to_be_bytes());
        send(&diagnostics, &request, SendFlags::empty()).ok()?;
        'dump: loop {
            let (length, _) = recv(&diagnostics, &mut buffer[..], RecvFlags::DONTWAIT).ok()?;
            for message in records(&buffer[..length], 4) {
                if number(message, 4, 2)? != u64::from(SOCK_DIAG_BY_FAMILY) {
                    break 'dump;
                }
                let inode = number(message, HEAD_BYTES - 4, 4)? as u32;
                let mut attributes = records(message.get(HEAD_BYTES..)?, 2);
                if let Some(info) =
                    attributes.find(|attribute| number(attribute, 2, 2) == Some(INET_DIAG_INFO))
                    && inodes.contains(&inode)
                {
                    sockets.insert(
                        inode,
                        FIGURES
                            .map(|(_, offset, width)| number(info, 4 + offset, width).unwrap_or(0)),
                    );
                }
            }
        }
    }
    Some(sockets)
}

/// Netlink's messages and attributes each begin with their length, and are padded to 4 bytes.
#[cfg(target_os = "linux")]
fn records(mut bytes: &[u8], length_width: usize) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let record =
            bytes.get(..number(bytes, 0, length_width).filter(|length| *length >= 4)? as usize)?;
        bytes = bytes
            .get(record.len().next_multiple_of(4)..)
            .unwrap_or_default();
        Some(record)
    })
}

#[cfg(target_os = "linux")]
fn number(bytes: &[u8], offset: usize, width: usize) -> Option<u64> {
    let bytes = bytes.get(offset..offset + width)?;
    Some(match width {
        2 => u16::from_ne_bytes(bytes.try_into().ok()?).into(),
        4 => u32::from_ne_bytes(bytes.try_into().ok()?).into(),
        _ => u64::from_ne_bytes(bytes.try_into().ok()?),
    })
}

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::io::{Read, Write};
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn counts_the_bytes_of_its_own_connections_to_the_port() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).unwrap();
        let (mut server, _) = listener.accept().unwrap();
        let traffic = DatabaseTraffic::new(listener.local_addr().unwrap().port());
        let before = traffic.read();
        if before.is_empty() {
            return eprintln!("skipped: this kernel has no sock_diag");
        }
        client.write_all(&[0; 300]).unwrap();
        server.read_exact(&mut [0; 300]).unwrap();
        server.write_all(&[0; 7000]).unwrap();
        client.read_exact(&mut [0; 7000]).unwrap();
        let after = traffic.read();
        assert_eq!([0, 1].map(|at| after[at].1 - before[at].1), [300, 7000]);
    }
}
