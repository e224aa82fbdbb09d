//! Our HTTP/1.1 client, which talks to the servers.
//!
//! # Why it is our own
//!
//! hyper's client runs each connection in a task of its own. A request reaches that task over
//! three channels, and as a copy of its head. With that client, a request cost more CPU than in
//! HAProxy. Here, the task that serves the client also writes the request and reads the response.
//! The parsing is done by httparse, as it is in hyper.
//!
//! # A call
//!
//! A [`Call`] is one request on one connection from [`Pools`]. It does nothing unless it is polled,
//! and it has no timeouts: those are the caller's. It goes through these states:
//!
//! | State | Polled with | Ends when |
//! |---|---|---|
//! | Waiting for the head | `poll_head` | A head has come that is not an interim response |
//! | Reading the body | `poll_frame` | The body has ended |
//! | Dropped | | The connection has gone back to its pool, or has been closed |
//!
//! A server may answer before it has read the whole request, or send its response while it reads.
//! So sending the request is not a state of its own. In both of the first two states, each poll
//! first sends as much of the request as it can.
//!
//! A call never sends a request again. After a [`Fault`], its upload tells whether any byte was
//! sent, and gives the body back if that is still whole. `exchange/` decides from those.
//!
//! # The files
//!
//! - `fault.rs`: the ways in which a call fails.
//! - `fields.rs`: what the parsers of heads and of bodies share.
//! - `framing.rs`: decoding a response's body, and finding its end.
//! - `response_head.rs`: parsing a response's head, and making it fit for the client.
//! - `connection.rs`: a socket to a server, with its buffers.
//! - `pool.rs`: the connections of one thread, kept for reuse.
//! - `upload.rs`: sending a request and its body.
//! - `call.rs`: one request and its response on one connection.
//! - `tests.rs`: tests of the two parsers together.

mod call;
mod connection;
mod fault;
mod fields;
mod framing;
mod pool;
mod response_head;
#[cfg(test)]
mod tests;
mod upload;

pub(super) use self::call::Call;
pub(super) use self::connection::Connection;
pub(super) use self::fault::Fault;
#[cfg(any(test, fuzzing))]
pub(super) use self::framing::{Decoded, Framing};
pub(super) use self::pool::{NoConnection, Pools};
pub(super) use self::response_head::ResponseHead;
pub(super) use self::upload::RequestBody;
