//! Serving a client's connection: reading its requests, calling `exchange/` for each, and closing.
//!
//! - `http1_side.rs`: the client's side of one exchange in HTTP/1.
//! - `http1.rs`: an HTTP/1 connection, from its first byte to its close.
//! - `http2_side.rs`: the client's side of one exchange in HTTP/2, which is one stream.
//! - `http2.rs`: an HTTP/2 connection, which the h2 crate speaks.
//! - `proxy_protocol.rs`: the header by which a front end names a connection's client.
//! - `serve.rs`: the task of an accepted connection, which does TLS and chooses the protocol.

mod http1;
mod http1_side;
mod http2;
mod http2_side;
mod proxy_protocol;
mod serve;

pub(super) use self::serve::{Accepted, serve};
