//! What the `calb` commands share, and what belongs to none of them.
//!
//! This crate has no public interface: what it exports serves calb's own crates, and may change.
//! Its modules do not depend on each other.
#![doc(hidden)]

pub mod console;
pub mod descriptors;
pub mod postgres;
pub mod text;
