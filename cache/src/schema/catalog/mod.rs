//! What PostgreSQL's catalog says of all that the regions depend on. `checks/` judges it.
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
//! - `facts.rs`: what the catalog says of tables, columns, triggers and types.
//! - `roles.rs`: the roles that a session may take, and their rights.
//! - `reading.rs`: the analysis of each region's statement.
//! - `version.rs`: the sum that changes with those facts.
//! - `survey.rs`: all the facts, at one moment.

mod facts;
mod reading;
mod roles;
mod survey;
mod version;

pub(super) use self::facts::{Column, Kind, Relation, Trigger, Type};
pub(crate) use self::reading::Reading;
pub(super) use self::survey::{Survey, table_names};
pub(crate) use self::version::{CatalogVersion, Scope, VERSION_COLUMNS};
