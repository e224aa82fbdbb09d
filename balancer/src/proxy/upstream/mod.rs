//! Our HTTP/1.1 client, which talks to the servers.
//!
//! # Why it is our own
//!
//! hyper's client runs each connection in a task of its own. A request reaches that task over
//! three channels, and as a copy of its head. With that client, a request cost more CPU than in
//! HAProxy. Here, the task that serves the client also writes the request and reads the response.
//!
//! # A call
//!
//! A [`Call`] is one request on one connection. It does nothing unless it is polled, and it has no
//! timeouts: those are the caller's. A server may answer before it has read the whole request, or
//! send its response while it reads. So sending and receiving are apart, and the caller keeps both
//! going until both have ended.
//!
//! A call never sends a request again. After a fault, it tells whether any byte was sent, and
//! whether the body could still be sent from its start. `exchange/` decides from those.
//!
//! # The files
//!
//! - `connections.rs`: one thread's connections to one server, kept for reuse.
//! - `servers.rs`: the pool as one thread sees it, with the connections to each server.
//! - `lease.rs`: a request's place in the count of its server's requests.
//! - `forwarded.rs`: the head that a server gets for a client's request.
//! - `call.rs`: one request and its response on one connection.

mod call;
mod connections;
mod forwarded;
mod lease;
mod servers;

pub(super) use self::call::{Call, Connection, RequestBody};
pub(super) use self::connections::NoConnection;
pub(super) use self::forwarded::Forwarded;
pub(super) use self::lease::Lease;
pub(super) use self::servers::{Server, Servers};
