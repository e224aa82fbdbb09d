//! The database's schema: what its catalog says, what may therefore be cached, and our triggers.
//!
//! - `catalog/`: reads the facts, and notices when they change.
//! - `checks/`: holds each region's declaration against those facts.
//! - `analysis_queue.rs`: the statements that wait for their analysis, or for its adoption.
//! - `found_verdicts.rs`: the verdicts on those statements.
//! - `inspection.rs`: the verdicts on all regions, and putting them into effect.
//! - `install/`: the SQL that installs and removes the feed's tables and triggers.

mod analysis_queue;
mod catalog;
mod checks;
mod found_verdicts;
mod inspection;
pub(crate) mod install;

pub(crate) use self::analysis_queue::AnalysisQueue;
pub(crate) use self::catalog::{CatalogVersion, Reading, Scope, VERSION_COLUMNS};
pub(crate) use self::checks::{check_statements, findings, object_to_pool_hooks};
pub(crate) use self::inspection::Inspection;
