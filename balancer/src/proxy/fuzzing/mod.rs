//! The invariants of the code that parses untrusted bytes, as functions for fuzzers to call.
//!
//! - `rules.rs`: rules of HTTP that several checks share.
//! - `response.rs`: parsing a server's response.
//! - `request.rs`: checking and rewriting a client's request head.
//! - `log.rs`: putting a client's text in the access log.
//! - `tests.rs`: runs each check on seeded inputs.

mod log;
mod request;
mod response;
mod rules;
#[cfg(test)]
mod tests;

pub use self::log::access_log_field;
pub use self::request::request_head;
pub use self::response::upstream_response;
