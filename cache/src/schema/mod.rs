//! The database's schema: what its catalog says, what may therefore be cached, and our triggers.
//!
//! - `catalog/`: reads the facts, and notices when they change.
//! - `checks/`: holds each region's declaration against those facts.
//! - `inspection.rs`: the verdicts on all regions, and putting them into effect.
//! - `install/`: the SQL that installs and removes the feed's tables and triggers.

mod catalog;
mod checks;
mod inspection;
pub(crate) mod install;

pub(crate) use self::catalog::{CatalogVersion, Scope, VERSION_COLUMNS};
pub(crate) use self::checks::{check_statements, findings};
pub(crate) use self::inspection::Inspection;
