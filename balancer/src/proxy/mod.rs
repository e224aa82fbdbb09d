//! The reverse proxy.
//!
//! Each proxy thread has a runtime and connection pools of its own. A client's connection stays
//! on the thread that it was handed to, so a request never moves between threads.
//!
//! # The path of a request
//!
//! 1. `listener.rs` accepts the connection, and hands it to the thread that has the fewest.
//! 2. `thread.rs` starts a task for it. That task does all of the following steps, except that
//!    each HTTP/2 request has a task of its own.
//! 3. `downstream/serve.rs` does the TLS handshake, if any. `downstream/http1.rs` or
//!    `downstream/http2.rs` then gives the connection to hyper, which parses each request's head.
//! 4. hyper calls `exchange/answer.rs` with the request. It has `request/check.rs` check the head
//!    and `request/head.rs` write the head that the server will get. Then it asks the cluster for
//!    a server, and the routing policy chooses one.
//! 5. `exchange/attempt.rs` takes a connection to that server from `upstream/pool.rs`. On it,
//!    `upstream/call.rs` sends the request and reads the head of the response. If that fails,
//!    `exchange/answer.rs` decides whether another server may be tried. If none may, the client
//!    gets an error response from `refusal.rs`.
//! 6. `exchange/attempt.rs` reads a small body whole. Any other body is left to
//!    `exchange/streamed_body.rs`, which reads from the server as fast as the client takes it.
//!    With the server's last byte, the cluster is told how the request went, and the connection
//!    goes back to its pool.
//! 7. hyper writes the response, and takes its body from `exchange/response_body.rs`. When hyper
//!    drops that body, the access log gets its line and the client's connection is idle again.
//!    After `101 Switching Protocols`, the connection becomes a `tunnel.rs` instead.
//!
//! # Who enforces which timeout
//!
//! | Waiting for | Key in `[timeouts]` | File |
//! |---|---|---|
//! | A TLS handshake | `header` | `downstream/serve.rs` |
//! | A request's head | `header` | `activity.rs` |
//! | A connection to a server | `connect`, `queue` | `upstream/pool.rs` |
//! | A request's body | `body` | `exchange/answer.rs`, `exchange/attempt.rs` |
//! | A response's head | `response` | `exchange/attempt.rs` |
//! | A response's body | `response` | `exchange/streamed_body.rs` |
//! | The client to read | `body` | `activity.rs`; for one HTTP/2 stream, `streamed_body.rs` |
//! | The client's next request | `idle` | `activity.rs` |
//! | Traffic in a tunnel | `tunnel` | `activity.rs` |
//!
//! # The files
//!
//! Each uses only those above it.
//!
//! - `limits.rs`: the fixed sizes that several files share.
//! - `timeout.rs`: a timeout that makes no timer for work that is ready.
//! - `headers.rs`: which header fields are passed on, and how they are read and written.
//! - `refusal.rs`: the error responses that the balancer makes itself.
//! - `counters.rs`: one thread's figures for `/metrics`.
//! - `access_log.rs`: the access log's lines, and the thread that writes them.
//! - `activity.rs`: what a client's connection is doing, and when it has timed out.
//! - `request/`: checking a request's head, and writing it out for a server.
//! - `upstream/`: our HTTP/1.1 client, which talks to the servers.
//! - `worker.rs`: the state that the connections of one thread share.
//! - `tunnel.rs`: an upgraded connection, such as a WebSocket.
//! - `client.rs`: the state that the requests of one connection share.
//! - `exchange/`: one request and its response, with the retries.
//! - `downstream/`: serving a client's connection with hyper.
//! - `thread.rs`: the main loop of a proxy thread.
//! - `listener.rs`: starting the threads, accepting connections for them, and stopping them.
//! - `fuzzing/`: the invariants of the parsers, for fuzzers to check.

mod access_log;
mod activity;
mod client;
mod counters;
mod downstream;
mod exchange;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod headers;
mod limits;
mod listener;
mod refusal;
mod request;
mod thread;
mod timeout;
mod tunnel;
mod upstream;
mod worker;

pub(crate) use self::access_log::AccessLog;
pub(crate) use self::counters::Counters;
pub(crate) use self::listener::Proxy;
