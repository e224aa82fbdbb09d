//! The one place where the bytes of a user's file become text.
//!
//! A file may be in UTF-8 or UTF-16, have any line ends, and be compressed with gzip or zstd. The
//! caller sets a limit on its size, which holds both before and after decompression.
//!
//! The files in reading order, bottom up:
//!
//! - `compression.rs`: undoes any compression.
//! - `decode.rs`: opens a file as a stream of UTF-8.
//! - `whole.rs`: reads a small file at once.
//! - `lines.rs`: reads a large file line by line.
//! - `tests.rs`: both ways of reading, on every way of saving.

mod compression;
mod decode;
mod lines;
#[cfg(test)]
mod tests;
mod whole;

pub use decode::require_decoded;
pub use lines::for_each_line;
pub use whole::{parse_toml, read};
