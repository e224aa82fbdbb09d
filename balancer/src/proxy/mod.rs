//! The reverse proxy.
//!
//! Each proxy thread has a runtime of its own, and its own connections to the servers. A client's
//! connection stays on the thread that it was handed to, so a request never moves between threads.
//!
//! # The path of a request
//!
//! 1. `listener.rs` accepts the connection, and hands it to the thread that has the fewest.
//! 2. `thread.rs` starts a task for it. That task does all of the following steps, except that
//!    each HTTP/2 request has a task of its own.
//! 3. `downstream/serve.rs` does the TLS handshake, if any. `downstream/http1.rs` or
//!    `downstream/http2.rs` then reads each request's head, and `message/` parses it.
//! 4. `worker.rs` finds its pool. `exchange/answer.rs` asks that for a server,
//!    and the routing policy chooses one.
//! 5. `exchange/attempt.rs` takes a connection to that server from `upstream/connections.rs`. On
//!    it, `upstream/call.rs` sends the request and reads the head of the response. If that fails,
//!    `exchange/answer.rs` tries again as far as `exchange/retry.rs` allows. Otherwise the client
//!    gets an error response from `refusal.rs`.
//! 6. `exchange/respond.rs` passes the response on, as fast as the client takes it. With the
//!    server's last byte, the pool is told how the request went, and the connection is kept for
//!    reuse. After `101 Switching Protocols`, the two connections become a `tunnel.rs` instead.
//! 7. `exchange/request_log.rs` gives the access log its line.
//!
//! # Where the time goes
//!
//! About four fifths of the time for a small page is in the kernel, for two reads and two writes.
//! The rest has no hot spot, and sending the writes of several requests together gains nothing.
//!
//! # Who enforces which timeout
//!
//! | Waiting for | Key in `[timeouts]` | File |
//! |---|---|---|
//! | A TLS handshake | `header` | `downstream/serve.rs` |
//! | The client's next request, and its head | `idle`, `header` | `downstream/http1.rs`, `http2.rs` |
//! | A connection to a server | `connect`, `queue` | `upstream/connections.rs`, `exchange/attempt.rs` |
//! | The client to send or to read | `body` | `exchange/relay.rs`, `exchange/answer.rs` |
//! | The server to send or to read | `response` | `exchange/relay.rs` |
//! | Traffic in a tunnel | `tunnel` | `tunnel.rs` |
//!
//! # The files
//!
//! Each uses only those above it.
//!
//! - `limits.rs`: the fixed sizes that several files share.
//! - `timeout.rs`: an exact timeout that makes no timer for work that is ready.
//! - `clock.rs`: the cheap and coarse timeouts that most waits use.
//! - `throttle.rs`: a bound on how often the same kind of trouble is logged.
//! - `message/`: parsing and writing HTTP/1 messages.
//! - `socket.rs`: a connection to a client or to a server, with its buffers.
//! - `client_side.rs`: the client's side of an exchange, in either version of HTTP.
//! - `peer.rs`: who is at the other end of a client's connection.
//! - `request_id.rs`: the id by which a request can be found in the logs.
//! - `refusal.rs`: the error responses that the balancer makes itself, and their causes.
//! - `counters.rs`: one thread's figures for `/metrics`.
//! - `access_log/`: the access log's lines, and the thread that writes them.
//! - `upstream/`: our HTTP/1.1 client, which talks to the servers.
//! - `worker.rs`: the state that the connections of one thread share.
//! - `client.rs`: the state that the requests of one connection share.
//! - `tunnel.rs`: an upgraded connection, such as a WebSocket.
//! - `exchange/`: one request and its response, with the retries.
//! - `downstream/`: serving a client's connection.
//! - `thread.rs`: the main loop of a proxy thread.
//! - `listener.rs`: starting the threads, accepting connections for them, and stopping them.
//! - `fuzzing/`: the invariants of the parsers, for fuzzers to check.

mod access_log;
mod client;
mod client_side;
mod clock;
mod counters;
mod downstream;
mod exchange;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod limits;
mod listener;
mod message;
mod peer;
mod refusal;
mod request_id;
mod socket;
mod thread;
mod throttle;
mod timeout;
mod tunnel;
mod upstream;
mod worker;

pub(crate) use self::access_log::AccessLog;
pub(crate) use self::counters::Counters;
pub(crate) use self::listener::Proxy;
pub(crate) use self::message::split_url;
