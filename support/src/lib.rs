//! What the `calb` commands share, and what belongs to none of them.
//!
//! This crate has no public interface: what it exports serves calb's own crates, and may change.
//! Its modules do not depend on each other, so they can be read in any order:
//!
//! - `command.rs`: the type that a command's entry point returns.
//! - `console.rs`: prints lines without panicking on a closed pipe.
//! - `listen.rs`: parses the address that a server listens on.
//! - `postgres.rs`: runs a throwaway PostgreSQL server.
//! - `text/`: reads the files that users bring.
#![doc(hidden)]

pub mod command;
pub mod console;
pub mod listen;
pub mod postgres;
pub mod text;
