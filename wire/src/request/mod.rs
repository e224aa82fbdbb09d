//! What balancers and members must see alike in a client's request, and in its response.
//!
//! - `transaction_type.rs`: how an application declares one kind of request.
//! - `route.rs`: the paths that fit a route, and the values of its parameters.
//! - `classifier.rs`: finds the transaction type of a request.
//! - `url.rs`: what a URL says before anything is known of the application.
//! - `learnt.rs`: a route that nobody has declared, and its key.
//! - `private.rs`: keeps a response that has one of our cookies out of shared caches.

pub(crate) mod classifier;
pub(crate) mod learnt;
pub mod private;
pub(crate) mod route;
pub(crate) mod transaction_type;
pub mod url;
