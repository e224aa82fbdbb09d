//! Finds keys for the requests that no transaction type describes, so that `calb-entity` can keep
//! their data on one server.
//!
//! A key is a function of the URL. So requests for one URL always share a key, and no key puts more
//! copies of anything into the caches than hashing the whole URL would. A coarser key puts fewer.
//! Its only price is that the load may be uneven. Hence the one rule of all that follows: take the
//! coarsest key that still spreads the load.
//!
//! Members know better than URLs do, and what they have learnt goes into a table of the same kind.
//!
//! Like the policies, this has no socket and no clock, and the simulator runs it too. Unlike them, it
//! is not under the routing lock. A request only reads a [`RouteTable`], which is replaced whole.
//!
//! In reading order:
//!
//! - `url_hash`: the hash of a key, and the key of a URL of which nothing has been learnt.
//! - `table`: the learnt routes, ready for finding the key of a request.
//! - `sample`: a request that is kept for study, and what counts as evidence.
//! - `templates`: finds the routes among the paths.
//! - `fields`: finds the fields of the query that belong in a route's key.
//! - `links`: finds which routes share a key, and which pages lead to which.
//! - `learner`: when samples are taken and studied, and what is kept of each lesson.

mod fields;
mod learner;
mod links;
mod sample;
mod table;
mod templates;
#[cfg(test)]
mod tests;
mod url_hash;

pub use self::learner::Learner;
pub use self::sample::Sample;
pub use self::table::{RouteTable, Visit};
