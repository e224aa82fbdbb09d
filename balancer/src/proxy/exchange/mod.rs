//! One request and its response: choosing a server, sending the request there, trying another
//! server if that is safe, and passing the response on.
//!
//! Three questions are kept apart. Whether a server gets *new* requests is the pool's matter,
//! and `cluster/health.rs` answers it. The other two are answered here.
//!
//! # When a request in progress is given up
//!
//! Only when its connection fails, a timeout passes, its client is gone, or its server is a member
//! whose heartbeats have stopped. A failed health check or an ejection is no reason, because the
//! server may fail those just because it is busy with this request.
//!
//! # When a request is sent again
//!
//! A request must not take effect twice. Once any byte of it has been written to a server, we
//! cannot know whether that server acted on it. From then on it is sent again only if it is
//! *repeatable*, which means that its method is safe and no type says that it writes, or that a
//! read-only type names its method. In every case, we must still be able to send its body from the
//! start.
//!
//! | What happened | What follows |
//! |---|---|
//! | A reused connection turned out closed | Another connection to that server |
//! | No byte was sent | Another server |
//! | The connection failed, or the member fell silent | Another server, within the budget |
//! | The connection failed, and the request has a session | The same server once more |
//! | The response is malformed | 502, since every server would send the same |
//! | The server did not answer in time | 504 |
//! | A streamed response broke off | The client's response breaks off too |
//!
//! The budget is the pool's, and limits retries to a share of all requests. Without it, servers
//! that fail from overload would be sent even more.
//!
//! # The files
//!
//! - `request_log.rs`: what has happened to a request, for the logs and the metrics.
//! - `state.rs`: what all attempts at one request share, and the answers that we make ourselves.
//! - `learning.rs`: the key of a request that has no known type.
//! - `redirect.rs`: sending a client from HTTP to HTTPS.
//! - `sticky.rs`: what a response does for sticky sessions.
//! - `relay.rs`: keeping both directions of one call going, and the timeouts on them.
//! - `respond.rs`: passing a server's response on.
//! - `attempt.rs`: sending a request to one server, and what follows if that fails.
//! - `retry.rs`: whether a request that has failed is sent again, and where.
//! - `answer.rs`: the whole exchange.

mod answer;
mod attempt;
mod learning;
mod redirect;
mod relay;
mod request_log;
mod respond;
mod retry;
mod state;
mod sticky;

pub(super) use self::answer::{answer, refuse_unparsed};
