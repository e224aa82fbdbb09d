//! Asks Linux for the counts of this process's TCP sockets, through netlink's `sock_diag`.
//!
//! One request asks for all established connections to a port. The kernel answers with a message
//! for each socket, and then one of another type to end the list. A socket's message is a netlink
//! header, an `inet_diag_msg` and a list of attributes, of which one holds its `tcp_info`. The
//! layouts are those of `linux/netlink.h`, `linux/inet_diag.h` and `linux/tcp.h`.

use std::collections::HashSet;
use std::fs;
use std::os::fd::OwnedFd;
use std::path::Path;

use rustix::net::{AddressFamily, RecvFlags, SendFlags, SocketType, netlink, recv, send, socket};

use super::counts::{Counts, CountsBySocket};

const SOCK_DIAG_BY_FAMILY: u16 = 20;
/// The flags `NLM_F_REQUEST | NLM_F_DUMP`.
const REQUEST_DUMP: u16 = 0x301;
const IPPROTO_TCP: u8 = 6;
const TCP_ESTABLISHED: u32 = 1;
/// The type of the attribute that holds a `tcp_info`.
const INET_DIAG_INFO: u64 = 2;

const NETLINK_HEADER_BYTES: usize = 16;
/// A netlink header and an `inet_diag_req_v2`.
const REQUEST_BYTES: usize = NETLINK_HEADER_BYTES + 56;
/// The attributes of a socket's message begin after its netlink header and its `inet_diag_msg`.
const ATTRIBUTES_OFFSET: usize = NETLINK_HEADER_BYTES + 72;
const ATTRIBUTE_HEADER_BYTES: usize = 4;
/// Messages and attributes are padded to a multiple of this, and none is shorter.
const ALIGNMENT: usize = 4;
/// Larger than any datagram of the answer, which would otherwise be cut short.
const BUFFER_BYTES: usize = 64 << 10;

// In a message.
const MESSAGE_LENGTH: Field = Field::U32(0);
const MESSAGE_TYPE: Field = Field::U16(4);
const INODE: Field = Field::U32(NETLINK_HEADER_BYTES + 68);

// In an attribute.
const ATTRIBUTE_LENGTH: Field = Field::U16(0);
const ATTRIBUTE_TYPE: Field = Field::U16(2);

// In a `tcp_info`.
const BYTES_ACKED: Field = Field::U64(120);
const BYTES_RECEIVED: Field = Field::U64(128);
const SEGMENTS_OUT: Field = Field::U32(136);
const SEGMENTS_IN: Field = Field::U32(140);

/// A number in one of the kernel's structs: its type, and its offset in bytes.
#[derive(Clone, Copy)]
enum Field {
    U16(usize),
    U32(usize),
    U64(usize),
}

impl Field {
    /// Returns `None` if `bytes` is too short to hold the field.
    fn read(self, bytes: &[u8]) -> Option<u64> {
        let number = match self {
            Self::U16(offset) => u16::from_ne_bytes(array_at(bytes, offset)?).into(),
            Self::U32(offset) => u32::from_ne_bytes(array_at(bytes, offset)?).into(),
            Self::U64(offset) => u64::from_ne_bytes(array_at(bytes, offset)?),
        };
        Some(number)
    }
}

fn array_at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

/// The counts of this process's connections to `port`, or `None` if the kernel does not tell.
pub(super) fn own_sockets(port: u16) -> Option<CountsBySocket> {
    let own_inodes = own_socket_inodes()?;
    let protocol = Some(netlink::SOCK_DIAG);
    let kernel = socket(AddressFamily::NETLINK, SocketType::DGRAM, protocol).ok()?;

    let mut buffer = vec![0; BUFFER_BYTES];
    let mut sockets = CountsBySocket::new();
    for family in [AddressFamily::INET, AddressFamily::INET6] {
        send(&kernel, &request(family, port), SendFlags::empty()).ok()?;
        receive_sockets(&kernel, &mut buffer, &own_inodes, &mut sockets)?;
    }
    Some(sockets)
}

/// The kernel lists the sockets of other processes too. These inodes tell which are ours.
fn own_socket_inodes() -> Option<HashSet<u32>> {
    let descriptors = fs::read_dir("/proc/self/fd").ok()?;
    let inodes = descriptors
        .flatten()
        .filter_map(|descriptor| socket_inode(&descriptor.path()))
        .collect();
    Some(inodes)
}

/// The descriptor of a socket is a link to `socket:[INODE]`.
fn socket_inode(descriptor: &Path) -> Option<u32> {
    let link = fs::read_link(descriptor).ok()?;
    let inode = link.to_str()?.strip_prefix("socket:[")?.strip_suffix(']')?;
    inode.parse().ok()
}

/// A request for the `tcp_info` of every established connection to `port`.
fn request(family: AddressFamily, port: u16) -> [u8; REQUEST_BYTES] {
    let mut request = [0; REQUEST_BYTES];

    // The netlink header: length, type and flags.
    request[0..4].copy_from_slice(&(REQUEST_BYTES as u32).to_ne_bytes());
    request[4..6].copy_from_slice(&SOCK_DIAG_BY_FAMILY.to_ne_bytes());
    request[6..8].copy_from_slice(&REQUEST_DUMP.to_ne_bytes());

    // The `inet_diag_req_v2`. Of the socket's addresses, only the destination port is set.
    let wanted_attributes: u8 = 1 << (INET_DIAG_INFO - 1);
    let wanted_states: u32 = 1 << TCP_ESTABLISHED;
    request[16] = family.as_raw() as u8;
    request[17] = IPPROTO_TCP;
    request[18] = wanted_attributes;
    request[20..24].copy_from_slice(&wanted_states.to_ne_bytes());
    request[26..28].copy_from_slice(&port.to_be_bytes());

    request
}

/// Reads the answer to one request, and adds those of its sockets that are ours to `sockets`.
fn receive_sockets(
    kernel: &OwnedFd,
    buffer: &mut [u8],
    own_inodes: &HashSet<u32>,
    sockets: &mut CountsBySocket,
) -> Option<()> {
    loop {
        let (length, _) = recv(kernel, &mut *buffer, RecvFlags::DONTWAIT).ok()?;
        for message in Records::messages(&buffer[..length]) {
            // Any other type marks the end of the list, or an error.
            if MESSAGE_TYPE.read(message)? != u64::from(SOCK_DIAG_BY_FAMILY) {
                return Some(());
            }
            let inode = INODE.read(message)? as u32;
            let attributes = message.get(ATTRIBUTES_OFFSET..)?;
            if own_inodes.contains(&inode)
                && let Some(counts) = find_counts(attributes)
            {
                sockets.insert(inode, counts);
            }
        }
    }
}

fn find_counts(attributes: &[u8]) -> Option<Counts> {
    let attribute = Records::attributes(attributes)
        .find(|attribute| ATTRIBUTE_TYPE.read(attribute) == Some(INET_DIAG_INFO))?;
    let tcp_info = &attribute[ATTRIBUTE_HEADER_BYTES..];

    // An old kernel's `tcp_info` ends before these fields.
    let read = |field: Field| field.read(tcp_info).unwrap_or(0);
    Some(Counts {
        bytes_sent: read(BYTES_ACKED),
        bytes_received: read(BYTES_RECEIVED),
        packets_sent: read(SEGMENTS_OUT),
        packets_received: read(SEGMENTS_IN),
    })
}

/// Splits bytes into netlink messages or attributes. Each of those begins with its own length.
struct Records<'a> {
    rest: &'a [u8],
    length: Field,
}

impl<'a> Records<'a> {
    fn messages(bytes: &'a [u8]) -> Self {
        Self {
            rest: bytes,
            length: MESSAGE_LENGTH,
        }
    }

    fn attributes(bytes: &'a [u8]) -> Self {
        Self {
            rest: bytes,
            length: ATTRIBUTE_LENGTH,
        }
    }
}

impl<'a> Iterator for Records<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        let length = self.length.read(self.rest)? as usize;
        if length < ALIGNMENT {
            return None;
        }
        let record = self.rest.get(..length)?;
        let padded_length = length.next_multiple_of(ALIGNMENT);
        self.rest = self.rest.get(padded_length..).unwrap_or_default();
        Some(record)
    }
}
