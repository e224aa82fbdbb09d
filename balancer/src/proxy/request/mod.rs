//! Checking the head of a client's request, and writing it out for a server. This follows RFC 9110
//! and RFC 9112, and uses no socket.
//!
//! - `peer.rs`: who is at the other end of a client's connection.
//! - `raw_head.rs`: the bytes of a head as they arrived, for a check that hyper's parse prevents.
//! - `check.rs`: the reasons to refuse a head.
//! - `head.rs`: the head that the server gets.

mod check;
mod head;
mod peer;
mod raw_head;

pub(super) use self::head::RequestHead;
pub(super) use self::peer::Peer;
pub(super) use self::raw_head::RawHead;
