//! `examples/blog`, before and after it adopts the cache.
//!
//! - `load.rs`: the blog's data, and what its visitors ask for.
//! - `running.rs`: its servers and their database.
//! - `adoption.rs`: what the adoption changes in the source, and what it saves.
//! - `routing.rs`: what it misses behind a balancer that knows nothing of it.
//! - `watching.rs`: what an operator sees of the statements.

mod adoption;
mod load;
mod routing;
mod running;
mod watching;
