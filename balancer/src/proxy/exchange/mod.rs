//! One request and its response: choosing a server, sending the request there, trying another
//! server if that is safe, and passing the response on.
//!
//! # When a request is sent again
//!
//! A request must not take effect twice. Once any byte of it has been written to a server, we
//! cannot know whether that server acted on it. From then on it is sent again only if it is
//! *repeatable*, which means that its type is declared read-only or, with no type, that its method
//! is safe. In every case, we must still be able to send its body from the start.
//!
//! | What happened | What follows | Decided in |
//! |---|---|---|
//! | A reused connection turned out closed | Another connection to that server | `attempt.rs` |
//! | No byte was sent | Another server | `answer.rs` |
//! | The server failed after a byte was sent | Another server, within the budget | `answer.rs` |
//! | The server did not answer in time | 504 | `attempt.rs` |
//! | A streamed response broke off | The client's response breaks off too | `streamed_body.rs` |
//!
//! The budget is the cluster's, and limits retries to a share of all requests. Without it, servers
//! that fail from overload would be sent even more.
//!
//! # The files
//!
//! - `lease.rs`: a request's place in the count of its server's requests.
//! - `streamed_body.rs`: the part of a response's body that is still to come from the server.
//! - `response_body.rs`: the body that hyper sends to the client.
//! - `prepared.rs`: what all attempts at one request share.
//! - `attempt.rs`: sending a request to one server, and taking its response.
//! - `answer.rs`: the whole exchange, from the request's head to the response's.

mod answer;
mod attempt;
mod lease;
mod prepared;
mod response_body;
mod streamed_body;

pub(super) use self::answer::answer;
