//! Which server an entity lives at, and how balancers learn that.
//!
//! - `placement.rs`: which server a key belongs to.
//! - `settlement.rs`: how balancers agree on where an entity lives.
//! - `hint.rs`: the response header that names the entities a request read.

pub mod hint;
pub mod placement;
pub(crate) mod settlement;
