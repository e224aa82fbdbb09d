//! A route that nobody has declared, and whose key a member or a balancer has found out.
//!
//! It is no transaction type, and has nothing in which to promise that a request only reads or needs
//! no session. Not having seen a write proves nothing, so what is learnt can only choose a server.

use serde::{Deserialize, Serialize};

/// A member reports at most so many routes, and a balancer keeps so many from each kind of source.
pub const MAX_LEARNT_ROUTES: usize = 256;
/// The most parameters in one key.
pub const MAX_KEY_PARAMETERS: usize = 8;

/// Requests of this route do best on one server if they agree in its key.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub struct LearntRoute {
    /// In the syntax of a transaction type's routes.
    pub route: String,
    /// The names of parameters in the path or the query, sorted. With none, the path is the key.
    pub key: Vec<String>,
}
