//! What the clients saw during one window.

use std::collections::BTreeMap;
use std::time::Duration;

use calb_appserver::states::State;

use super::latencies::Latencies;
use super::verdict::Verdict;
use crate::results::Run;

/// Errors with further causes are counted, but not listed. This keeps the report short.
const MAX_ERROR_CAUSES: usize = 20;

#[derive(Default)]
pub(super) struct Tally {
    by_state: BTreeMap<State, Latencies>,
    errors: u64,
    error_causes: BTreeMap<String, u64>,
    refusals: u64,
    ended_sessions: u64,
}

impl Tally {
    pub(super) fn count_request(&mut self, state: State, took: Duration, verdict: &Verdict) {
        self.by_state.entry(state).or_default().record(took);
        if verdict.is_refusal {
            self.refusals += 1;
        }
        if let Some(cause) = &verdict.error {
            self.count_error(format!("{}: {cause}", state.name()));
        }
    }

    fn count_error(&mut self, cause: String) {
        self.errors += 1;
        if self.error_causes.len() < MAX_ERROR_CAUSES || self.error_causes.contains_key(&cause) {
            *self.error_causes.entry(cause).or_default() += 1;
        }
    }

    pub(super) fn count_ended_session(&mut self) {
        self.ended_sessions += 1;
    }

    fn requests(&self) -> u64 {
        self.by_state.values().map(Latencies::count).sum()
    }

    /// The clients' part of a run. A failed request counts as a request, but not in the throughput.
    pub(super) fn into_run(self, clients: u32, window: Duration) -> Run {
        let mut all_latencies = Latencies::default();
        let mut types = Vec::new();
        for (state, latencies) in &self.by_state {
            all_latencies.add(latencies);
            types.push(latencies.type_figures(state.name()));
        }

        let requests = self.requests();
        let seconds = window.as_secs_f64();
        let mut run = Run {
            clients,
            seconds,
            requests,
            errors: self.errors,
            refusals: self.refusals,
            sessions: self.ended_sessions,
            throughput: (requests - self.errors) as f64 / seconds,
            types,
            error_causes: self.error_causes,
            ..Run::default()
        };
        all_latencies.describe(&mut run);
        run
    }
}
