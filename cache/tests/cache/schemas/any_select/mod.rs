//! Statements that nobody has declared.
//!
//! - `reading.rs`: sends a statement to the cache and to the database, and compares.
//! - `narrowing.rs`: which writes drop a result, case by case.
//! - `made_up.rs`: makes up statements and writes.
//! - `differential.rs`: holds the cache against the database on those.
//! - `calls.rs`: sqlx's calls and errors, writes, and the limits.
//! - `macros.rs`: sqlx's macros.
//! - `surroundings.rs`: migrations, roles, standbys, poolers and restarts.

mod calls;
mod differential;
#[cfg(feature = "macros")]
mod macros;
mod made_up;
mod narrowing;
mod reading;
mod surroundings;
