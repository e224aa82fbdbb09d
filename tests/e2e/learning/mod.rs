//! Routing for requests that no type describes.
//!
//! - `backends`: what the balancer learns from URLs and from the way visitors move.
//! - `members`: what members learn from their reads.
//!
//! `wiki`, `blog` and `moving::tags` each compare the result with HAProxy's.

mod backends;
mod members;
