//! What a statement reads and calls, as PostgreSQL has understood it.
//!
//! We never judge SQL by its text, in which a comment, a literal or an overloaded name would
//! mislead us. We make the statement the body of a temporary function, read the parse tree that
//! PostgreSQL stores for that, and roll back. In the tree every name is resolved, and every implicit
//! cast is a call. Views and row-level policies are stored as such trees too, so we follow them.
//!
//! A plan would tell less. The planner folds calls into constants, drops joins and partitions, and
//! hides conditions behind partial indexes.
//!
//! One rule holds throughout: what we do not recognise counts against the statement. An unknown
//! condition narrows nothing, and an unknown function or construct is a [`Hazard`].
//!
//! - `tree.rs`: reads the text of a stored tree.
//! - `callees.rs`: what the catalog says of the functions and types in a tree.
//! - `hazards.rs`: what, beside the rows of its tables, a result can depend on.
//! - `levels.rs`: the queries within a statement, and what their columns refer to.
//! - `condition.rs`: what the rows of a scan must equal.
//! - `scans.rs`: the tables that a tree reads, and their columns.
//! - `parse.rs`: gets the tree of a statement from PostgreSQL.
//! - `analysis.rs`: all of that for one statement, with its views and policies.

mod analysis;
mod callees;
mod condition;
mod hazards;
mod levels;
mod parse;
mod scans;
mod tree;

pub(crate) use self::analysis::Analysis;
pub(crate) use self::callees::{Callees, is_built_in};
pub(crate) use self::condition::{Condition, Operand};
pub(crate) use self::hazards::Hazard;
pub(crate) use self::parse::{Statement, Unparsed, why_parsing_is_impossible};
pub(crate) use self::scans::Scan;
