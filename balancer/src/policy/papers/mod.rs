//! The policies of the papers and of the thesis. None of them uses another.
//!
//! - `lard/`: weighs the cost of a miss against the cost of waiting.
//! - `ward/`: follows a plan that was made from an access log.
//! - `hbd/`: hashes URLs into zones, and serves the most frequent ones locally.
//! - `calb/`: gives each group of transaction types servers of its own.

pub mod calb;
pub(super) mod hbd;
pub(super) mod lard;
pub mod ward;
