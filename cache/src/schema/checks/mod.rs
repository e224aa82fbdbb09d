//! Holds the declarations against what the catalog says.
//!
//! One rule decides: the cache answers as the database would. A region that it cannot keep coherent
//! is read from the database, and its diagnosis says why. Only a declaration that cannot work at
//! all is an error.
//!
//! - `statements.rs`: whether the database accepts each region's statement.
//! - `findings.rs`: all that can be amiss, each with its remedy.
//! - `keys.rs`: whether only identical keys are equal.
//! - `coverage.rs`: whether the triggers report every change.
//! - `sharing.rs`: whether one session may be served what another has loaded.
//! - `dependencies.rs`: whether a region's watches cover all that its statement reads.
//! - `named_tables.rs`: the tables whose changes a statement can be made to depend on.
//! - `narrowing.rs`: works out the dependencies of a statement that has no list of them.
//! - `found.rs`: what is checked only of a statement that nobody has declared.
//! - `verdict.rs`: runs these checks on one region.
//!
//! # Adding a check
//!
//! Word its finding in `findings.rs`, and give it a row in `docs/consistency.md`. A check of who may
//! see the rows belongs in `sharing.rs`, and one of the triggers in `coverage.rs`. Call any other
//! from `Verdict::on`, and pass its finding to `read_through`, or to `warn` if caching is still safe.
//!
//! Read a new fact in `catalog/facts.rs`. If it is from a table of the catalog that
//! `catalog/version.rs` does not sum, add it there, or a running cache would not notice a change.

mod coverage;
mod dependencies;
pub(crate) mod findings;
mod found;
mod keys;
mod named_tables;
mod narrowing;
mod sharing;
mod statements;
mod verdict;

pub(crate) use self::sharing::object_to_pool_hooks;
pub(crate) use self::statements::check_statements;
pub(super) use self::verdict::Verdict;
