//! TLS for the admin listener, and for the calls to balancers and peers.
//!
//! - `certificates.rs`: whom a member trusts, and what it proves itself with.
//! - `listener.rs`: a listener that does TLS.

mod certificates;
mod listener;

pub use certificates::Tls;
pub(crate) use listener::listen;
