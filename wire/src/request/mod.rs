//! What balancers and members must see alike in a client's request, and in its response.
//!
//! - `transaction_type.rs`: how an application declares one kind of request.
//! - `route.rs`: the paths that fit a route, and the values of its parameters.
//! - `classifier.rs`: finds the transaction type of a request.
//! - `private.rs`: keeps a response that has one of our cookies out of shared caches.

pub(crate) mod classifier;
pub mod private;
pub(crate) mod route;
pub(crate) mod transaction_type;
