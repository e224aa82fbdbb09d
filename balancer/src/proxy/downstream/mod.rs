//! Serving a client's connection. hyper speaks the protocol, and calls `exchange/` for each
//! request. These files set hyper up, apply the timeouts of `activity.rs`, and close the connection.
//!
//! - `io.rs`: the client's stream as hyper sees it, which notes every read and write.
//! - `drive.rs`: polling a connection until it ends or times out.
//! - `http1.rs`: an HTTP/1 connection, with its idle periods, its upgrade and its close.
//! - `http2.rs`: an HTTP/2 connection.
//! - `serve.rs`: the task of an accepted connection, which does TLS and chooses the protocol.

mod drive;
mod http1;
mod http2;
mod io;
mod serve;

pub(super) use self::serve::{Accepted, serve};
