//! `examples/blog`, before and after it adopts the cache.
//!
//! - `load.rs`: the blog's data, and what its visitors ask for.
//! - `adoption.rs`: what the adoption changes in the source, and what it saves.
//! - `watching.rs`: what an operator sees of the statements.

mod adoption;
mod load;
mod watching;
