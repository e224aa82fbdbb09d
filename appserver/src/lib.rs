//! The RUBiS auction site on axum and calb-cache, and its data generator. RUBiS is the Rice
//! University Bidding System, by Emmanuel Cecchet and Julie Marguerite.
//!
//! Users reach it through `calb appserver` and `calb seed`. It has no public interface: what it
//! exports serves calb's own crates, and may change.
#![doc(hidden)]

pub mod database;
mod entities;
mod money;
mod password;
pub mod recorder;
pub mod seed;
mod server;
mod site;
pub mod states;
mod traffic;

pub use {seed::SeedOptions, seed::run_seed, server::Options, server::run};

/// Compiles the manual's samples, which need the same crates as this one.
#[cfg(doctest)]
#[doc = include_str!("../../docs/cache.md")]
#[doc = include_str!("../../docs/cooperation.md")]
struct Manual;
