//! A histogram of response times, for the emulator and the simulator.

use std::time::Duration;

use hdrhistogram::Histogram;

use crate::results::{Run, TypeFigures};

const SIGNIFICANT_DIGITS: u8 = 3;
/// About 71 minutes. A longer time is recorded as this, which bounds the histogram's size.
const MAX_MICROSECONDS: u128 = u32::MAX as u128;

/// Response times in microseconds.
pub(crate) struct Latencies(Histogram<u64>);

impl Default for Latencies {
    fn default() -> Self {
        let histogram = Histogram::new(SIGNIFICANT_DIGITS);
        Self(histogram.expect("three digits are within the library's range"))
    }
}

impl Latencies {
    pub(crate) fn record(&mut self, took: Duration) {
        let microseconds = took.as_micros().min(MAX_MICROSECONDS) as u64;
        // The histogram grows as needed, so this cannot fail.
        _ = self.0.record(microseconds);
    }

    pub(super) fn add(&mut self, other: &Self) {
        // The histogram grows as needed, so this cannot fail.
        _ = self.0.add(&other.0);
    }

    pub(super) fn count(&self) -> u64 {
        self.0.len()
    }

    /// Sets the run's mean and percentiles, unless no time has been recorded.
    pub(crate) fn describe(&self, run: &mut Run) {
        if self.0.is_empty() {
            return;
        }
        run.mean_ms = Some(self.mean_ms());
        run.p50_ms = Some(self.quantile_ms(0.5));
        run.p90_ms = Some(self.quantile_ms(0.9));
        run.p99_ms = Some(self.quantile_ms(0.99));
    }

    /// The figures of the transaction type `name`, whose response times these are.
    pub(super) fn type_figures(&self, name: &str, requests: u64) -> TypeFigures {
        TypeFigures {
            name: name.to_owned(),
            requests,
            min_ms: self.0.min() as f64 / 1e3,
            mean_ms: self.mean_ms(),
            max_ms: self.0.max() as f64 / 1e3,
        }
    }

    pub(crate) fn mean_ms(&self) -> f64 {
        self.0.mean() / 1e3
    }

    fn quantile_ms(&self, quantile: f64) -> f64 {
        self.0.value_at_quantile(quantile) as f64 / 1e3
    }
}
