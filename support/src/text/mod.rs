//! The one place where the bytes of a user's file become text.
//!
//! A file may be in UTF-8, or in UTF-16 with a byte-order mark, and be compressed with gzip or
//! zstd. The caller sets a limit on the size of the text.
//!
//! In reading order, from the bottom up:
//!
//! - `zstd`: reads all frames of a zstd file.
//! - `file`: reads a file at once, or line by line.
//! - `table`: splits what a spreadsheet saved into rows.
//! - `tests`: both ways of reading, on every way of saving.

mod file;
pub mod table;
#[cfg(test)]
mod tests;
mod zstd;

pub use self::file::{for_each_line, parse_toml, read, require_decoded};
