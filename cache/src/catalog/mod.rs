//! Holds the declarations against PostgreSQL's catalog.
//!
//! One rule decides: the cache answers as the database would. A region that it cannot keep coherent
//! is read from the database, and its diagnosis says why. Only a declaration that cannot work at
//! all is an error.
//!
//! # How a change to the catalog is noticed
//!
//! Much can change what a statement returns without firing a trigger: a partition is detached, two
//! columns swap names, an enum's label is renamed. But all of it writes rows of the catalog, and a
//! row's `xmin` names the transaction that wrote it. So we add up hashes of the `xmin` of every
//! catalog row that concerns us. Each poll of the feed reads that one sum. If it has changed, we
//! inspect the catalog again, and empty the regions whose own part of the sum has changed. A change
//! that was undone before the poll shows too, since undoing it wrote the row once more.
//!
//! - `statements.rs`: lets the database check each region's statement.
//! - `facts.rs`: what the catalog says of tables, columns, triggers and types.
//! - `roles.rs`: the roles that a session may take, and their rights.
//! - `reading.rs`: the analysis of each region's statement.
//! - `version.rs`: the sum that changes with those facts.
//! - `survey.rs`: the facts on all that the regions depend on, at one moment.
//! - `findings.rs`: all that can be amiss, each with its remedy.
//! - `keys.rs`: whether only identical keys are equal.
//! - `coverage.rs`: whether the triggers report every change.
//! - `sharing.rs`: whether one session may be served what another has loaded.
//! - `dependencies.rs`: whether a region's watches cover all that its statement reads.
//! - `verdict.rs`: what follows for one region.
//! - `inspection.rs`: the verdicts on all regions, and putting them into effect.

mod coverage;
mod dependencies;
mod facts;
pub(crate) mod findings;
mod inspection;
mod keys;
mod reading;
mod roles;
mod sharing;
mod statements;
mod survey;
mod verdict;
mod version;

pub(crate) use self::inspection::Inspection;
pub(crate) use self::statements::check_statements;
pub(crate) use self::version::{CatalogVersion, Scope, VERSION_COLUMNS};
