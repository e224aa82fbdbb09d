//! The auction site in its default mode.
//!
//! The files, in reading order:
//! - `requests`: asking for a page, and submitting a form.
//! - `caching`: what the cache changes, and what it must not.
//! - `rivals`: the same pages without a cache, and from Redis.
//! - `input`: URLs, bad fields and awkward text.
//! - `writes`: who may write what, and writes at the same time.
//! - `visitors`: logins, and lists in pages.

mod caching;
mod input;
mod requests;
mod rivals;
mod visitors;
mod writes;
