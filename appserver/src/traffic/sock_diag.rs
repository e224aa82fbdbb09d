//! Asks Linux for the counts of this process's TCP sockets, through netlink's `sock_diag`.
//!
//! One request asks for all established connections to a port. The kernel answers with a message
//! for each socket, and then one of another type to end the list.

use std::collections::{BTreeMap, HashSet};
use std::fs;
use std::os::fd::OwnedFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};

use netlink_packet_core::{NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload};
use netlink_packet_sock_diag::inet::nlas::Nla;
use netlink_packet_sock_diag::inet::{
    ExtensionFlags, InetRequest, InetResponse, SocketId, StateFlags,
};
use netlink_packet_sock_diag::{AF_INET, AF_INET6, IPPROTO_TCP, SockDiagMessage};
use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketType, netlink, recv, send, socket};

/// Larger than any datagram of the answer, which would otherwise be cut short.
const BUFFER_BYTES: usize = 64 << 10;

/// The counts of this process's connections to `port`, by the socket's inode and the count's name.
/// Returns `None` if the kernel does not tell.
pub(super) fn own_sockets(port: u16) -> Option<BTreeMap<(u32, &'static str), u64>> {
    let own_inodes = own_socket_inodes()?;
    let protocol = Some(netlink::SOCK_DIAG);
    let kernel = socket(AddressFamily::NETLINK, SocketType::DGRAM, protocol).ok()?;

    let mut counts = BTreeMap::new();
    for family in [AF_INET, AF_INET6] {
        send(&kernel, &request(family, port), SendFlags::empty()).ok()?;
        for InetResponse { header, nlas } in receive(&kernel)? {
            if own_inodes.contains(&header.inode.into()) {
                let named = nlas.iter().find_map(counts_in)?;
                counts.extend(named.map(|(name, count)| ((header.inode, name), count)));
            }
        }
    }
    Some(counts)
}

/// The kernel lists the sockets of other processes too. These inodes tell which are ours.
fn own_socket_inodes() -> Option<HashSet<u64>> {
    let descriptors = fs::read_dir("/proc/self/fd").ok()?.flatten();
    let files = descriptors.filter_map(|descriptor| fs::metadata(descriptor.path()).ok());
    let sockets = files.filter(|file| file.file_type().is_socket());
    Some(sockets.map(|socket| socket.ino()).collect())
}

/// A request for the `tcp_info` of every established connection to `port`.
fn request(family: u8, port: u16) -> Vec<u8> {
    let mut message = NetlinkMessage::from(SockDiagMessage::InetRequest(InetRequest {
        family,
        protocol: IPPROTO_TCP,
        extensions: ExtensionFlags::INFO,
        states: StateFlags::ESTABLISHED,
        socket_id: SocketId {
            destination_port: port,
            ..SocketId::new_v6()
        },
    }));
    message.header.flags = NLM_F_REQUEST | NLM_F_DUMP;
    message.finalize();

    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);
    bytes
}

/// Reads the answer to one request.
fn receive(kernel: &OwnedFd) -> Option<Vec<InetResponse>> {
    let mut buffer = vec![0; BUFFER_BYTES];
    let mut sockets = Vec::new();
    loop {
        let (length, _) = recv(kernel, &mut buffer[..], RecvFlags::DONTWAIT).ok()?;
        let mut rest = &buffer[..length];
        while !rest.is_empty() {
            let message = NetlinkMessage::deserialize(rest).ok()?;
            rest = rest.get(message.header.length as usize..)?;
            match message.payload {
                NetlinkPayload::InnerMessage(SockDiagMessage::InetResponse(socket)) => {
                    sockets.push(*socket)
                }
                // This is the end of the list, or an error.
                _ => return Some(sockets),
            }
        }
    }
}

fn counts_in(attribute: &Nla) -> Option<[(&'static str, u64); 4]> {
    let Nla::TcpInfo(info) = attribute else {
        return None;
    };
    Some([
        ("db_bytes_sent", info.bytes_acked),
        ("db_bytes_received", info.bytes_received),
        ("db_packets_sent", info.segs_out.into()),
        ("db_packets_received", info.segs_in.into()),
    ])
}
