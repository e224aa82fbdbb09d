//! The entry points for fuzzers. Each takes any bytes, runs code that parses untrusted input on
//! them, and panics if an invariant does not hold. Its documentation gives the layout of its input.

pub use crate::proxy::fuzzing::{access_log_field, request_head, upstream_response};
