//! The routing policies, which choose a server for each request.
//!
//! A policy is a state machine with no socket and no clock: requests, the servers' state and the
//! time go in, and decisions come out. So the proxy and the simulator run the same code. Both
//! drive it through a [`Router`].
//!
//! Each part uses only those above it.
//!
//! - `shared/`: the trait that each policy implements, and what goes into and out of it.
//! - `simple/`: the policies that any balancer has, each in one file.
//! - `papers/`: the policies of the papers and of the thesis.
//! - `entity/`: the default policy, which sends a request to where its entity is cached.
//! - `learn/`: finds keys for that policy where nobody has declared any.
//! - `kind.rs`: the table of all policies, by name.
//! - `router.rs`: a running policy, together with its servers.
//! - `tests/`: the policies under generated requests.
//!
//! A new policy is a file in `simple/` or `papers/`, which that folder's `mod.rs` exports, and a line
//! in `kind.rs`. The [`Reads`] in that line decide what the policy is told of a request: without
//! asking for them, it gets no type and no key. Give it a row in `docs/policies.md`.

mod entity;
mod kind;
pub mod learn;
mod papers;
mod router;
mod shared;
mod simple;
#[cfg(test)]
mod tests;

pub use self::kind::{PolicyKind, Reads};
pub use self::papers::{calb, ward};
pub use self::router::Router;
pub use self::shared::{
    Catalog, Choice, Group, Hints, Key, Move, Reason, Request, Server, Tuning, TypeProfile,
    WorkingSet, ZoneHandover,
};
