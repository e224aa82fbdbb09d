//! What the tests of several crates share. Everything here panics on failure.

mod client;
mod link;
mod postgres;

use std::time::{Duration, Instant};

pub use client::{Call, Reply, get, post};
pub use link::Link;
pub use postgres::Postgres;
use proptest::test_runner::{Config, RngSeed};

/// A property test's configuration that tries the same `cases` on every run.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2011),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Waits until `condition` holds. The limit is generous, so that only a real fault reaches it.
pub async fn eventually(what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !condition().await {
        assert!(Instant::now() < deadline, "timed out waiting until {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
