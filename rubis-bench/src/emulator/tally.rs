//! What the clients saw during one window.

use std::collections::BTreeMap;
use std::time::Duration;

use calb_appserver::states::State;
use hdrhistogram::Histogram;

use crate::results::{Run, TypeFigures};

const MAX_CAUSES: usize = 20;

#[derive(Default)]
pub(crate) struct Tally {
    by_state: BTreeMap<State, Latencies>,
    errors: u64,
    causes: BTreeMap<String, u64>,
    pub(super) refusals: u64,
    pub(super) sessions: u64,
}

/// In microseconds, to three digits.
#[derive(Clone)]
pub(crate) struct Latencies(Histogram<u64>);

impl Default for Latencies {
    fn default() -> Self {
        Self(Histogram::new(3).expect("three digits are within the library's range"))
    }
}

impl Latencies {
    pub(crate) fn record(&mut self, took: Duration) {
        // It grows as needed, so this cannot fail.
        _ = self.0.record(took.as_micros().min(u32::MAX.into()) as u64);
    }

    /// Sets the run's mean and percentiles.
    pub(crate) fn describe(&self, run: &mut Run) {
        let quantile = |quantile| self.0.value_at_quantile(quantile) as f64 / 1e3;
        (run.mean_ms, run.p50_ms, run.p90_ms, run.p99_ms) = (
            self.0.mean() / 1e3,
            quantile(0.5),
            quantile(0.9),
            quantile(0.99),
        );
    }
}

impl Tally {
    pub(super) fn count(&mut self, state: State, took: Duration) {
        self.by_state.entry(state).or_default().record(took);
    }

    pub(super) fn count_error(&mut self, cause: String) {
        self.errors += 1;
        if self.causes.len() < MAX_CAUSES || self.causes.contains_key(&cause) {
            *self.causes.entry(cause).or_default() += 1;
        }
    }

    pub(crate) fn requests(&self) -> u64 {
        self.by_state
            .values()
            .map(|latencies| latencies.0.len())
            .sum()
    }

    /// The clients' part of a run. A failed request counts as a request, but not in the throughput.
    pub(crate) fn into_run(self, clients: u32, window: Duration) -> Run {
        let (requests, seconds, mut all) =
            (self.requests(), window.as_secs_f64(), Latencies::default());
        let types = self.by_state.iter().map(|(state, Latencies(times))| {
            _ = all.0.add(times);
            let (min_ms, max_ms) = (times.min() as f64 / 1e3, times.max() as f64 / 1e3);
            TypeFigures {
                name: state.name().to_owned(),
                requests: times.len(),
                min_ms,
                mean_ms: times.mean() / 1e3,
                max_ms,
            }
        });
        let mut run = Run {
            clients,
            seconds,
            requests,
            errors: self.errors,
            refusals: self.refusals,
            sessions: self.sessions,
            throughput: (requests - self.errors) as f64 / seconds,
            types: types.collect(),
            error_causes: self.causes,
            ..Run::default()
        };
        all.describe(&mut run);
        run
    }
}
