//! Property tests that try the same cases on every run.

use proptest::test_runner::{Config, RngSeed};

/// Configures a property test to try `cases` cases from a fixed seed.
///
/// A failure therefore repeats on every machine, and no file of failed cases has to be kept.
pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(2011),
        failure_persistence: None,
        ..Config::default()
    }
}
