//! What the clients saw during one window.

use std::collections::BTreeMap;
use std::time::Duration;

use calb_appserver::states::State;

use super::latencies::Latencies;
use crate::results::Run;

/// Errors with further causes are counted, but not listed. This keeps the report short.
const MAX_ERROR_CAUSES: usize = 20;

/// How one request went.
pub(super) struct Outcome {
    pub(super) state: State,
    pub(super) took: Duration,
    pub(super) is_refusal: bool,
    /// The cause, if it failed.
    pub(super) error: Option<String>,
    /// If its page was stale, the age of the oldest write that it lacked.
    pub(super) staleness: Option<Duration>,
    /// Whether its user's session had ended, so that it began the next.
    pub(super) ended_session: bool,
}

#[derive(Default)]
pub(super) struct Tally {
    by_state: BTreeMap<State, Times>,
    errors: u64,
    error_causes: BTreeMap<String, u64>,
    refusals: u64,
    ended_sessions: u64,
    stale_reads: u64,
    max_staleness: Duration,
    /// The timed requests that did not fail.
    timed_successes: u64,
    /// What all clients of a closed loop together spent on the timed requests, with the thinking.
    client_time: Duration,
}

#[derive(Default)]
struct Times {
    timed: Latencies,
    untimed: Latencies,
}

impl Times {
    fn count(&self) -> u64 {
        self.timed.count() + self.untimed.count()
    }

    /// A rare type may have been asked for only at the ends of a run.
    fn to_report(&self) -> &Latencies {
        if self.timed.count() > 0 {
            &self.timed
        } else {
            &self.untimed
        }
    }
}

impl Tally {
    /// Counts a request of a closed loop. If it is timed, `cycle` is how long its client spent on it.
    pub(super) fn count_cycle(&mut self, outcome: Outcome, cycle: Option<Duration>) {
        let Some(cycle) = cycle else {
            let times = self.by_state.entry(outcome.state).or_default();
            times.untimed.record(outcome.took);
            self.count(outcome);
            return;
        };
        self.add_client_time(cycle);
        self.count_timed(outcome);
    }

    pub(super) fn count_timed(&mut self, outcome: Outcome) {
        let times = self.by_state.entry(outcome.state).or_default();
        times.timed.record(outcome.took);
        self.timed_successes += u64::from(outcome.error.is_none());
        self.count(outcome);
    }

    fn count(&mut self, outcome: Outcome) {
        self.refusals += u64::from(outcome.is_refusal);
        self.ended_sessions += u64::from(outcome.ended_session);
        if let Some(staleness) = outcome.staleness {
            self.stale_reads += 1;
            self.max_staleness = self.max_staleness.max(staleness);
        }
        if let Some(cause) = outcome.error {
            self.count_error(format!("{}: {cause}", outcome.state.name()));
        }
    }

    fn count_error(&mut self, cause: String) {
        self.errors += 1;
        if self.error_causes.len() < MAX_ERROR_CAUSES || self.error_causes.contains_key(&cause) {
            *self.error_causes.entry(cause).or_default() += 1;
        }
    }

    pub(super) fn add_client_time(&mut self, time: Duration) {
        self.client_time += time;
    }

    /// Has the throughput go by the clock. Clients that were stopped in mid-cycle have not told all
    /// of their time.
    pub(super) fn forget_client_time(&mut self) {
        self.client_time = Duration::ZERO;
    }

    /// The clients' part of a run. A failed request counts as a request, but not in the throughput.
    /// It has figures of staleness only if there were writes to judge the pages by.
    pub(super) fn into_run(self, clients: u32, window: Duration, knows_writes: bool) -> Run {
        let mut all = Times::default();
        let mut types = Vec::new();
        for (state, times) in &self.by_state {
            all.timed.add(&times.timed);
            all.untimed.add(&times.untimed);
            types.push(times.to_report().type_figures(state.name(), times.count()));
        }

        let requests = all.count();
        let seconds = window.as_secs_f64();
        // Each client's timed cycles begin and end at moments of their own, so the timed part of
        // the run is as long as the clients' mean.
        let timed_seconds = self.client_time.as_secs_f64() / f64::from(clients);
        let throughput = if timed_seconds > 0.0 {
            self.timed_successes as f64 / timed_seconds
        } else {
            (requests - self.errors) as f64 / seconds
        };
        let mut run = Run {
            clients,
            seconds,
            requests,
            timed_requests: Some(all.timed.count()),
            errors: self.errors,
            refusals: self.refusals,
            sessions: self.ended_sessions,
            throughput,
            stale_reads: knows_writes.then_some(self.stale_reads),
            max_staleness_ms: knows_writes.then_some(1e3 * self.max_staleness.as_secs_f64()),
            types,
            error_causes: self.error_causes,
            ..Run::default()
        };
        all.to_report().describe(&mut run);
        run
    }
}
