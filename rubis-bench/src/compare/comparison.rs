//! A comparison in progress: it carries out one run at a time, and records the results.

use std::fmt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::experiment::Experiment;
use super::probe::Probe;
use super::window;
use crate::emulator::{Emulator, survey};
use crate::report;
use crate::report::progress::Progress;
use crate::results::{Results, Run};

/// What tells one run from the others of its comparison.
pub(super) struct RunLabel<'a> {
    pub(super) policy: &'a str,
    pub(super) cluster_servers: u32,
    pub(super) cache_size: &'a str,
    pub(super) round: u32,
    pub(super) clients: u32,
}

impl fmt::Display for RunLabel<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "round {}, {}, {} × {}, {} clients",
            self.round, self.policy, self.cluster_servers, self.cache_size, self.clients
        )
    }
}

pub(super) struct Comparison<'a> {
    pub(super) experiment: &'a Experiment,
    /// The runs that have ended so far.
    pub(super) results: Results,
    pub(super) progress: Progress,
    /// The directory that the report is written to.
    pub(super) out: &'a Path,
}

impl<'a> Comparison<'a> {
    pub(super) fn new(experiment: &'a Experiment, out: &'a Path) -> Self {
        Self {
            experiment,
            results: Results::new(experiment.settings(), Vec::new()),
            progress: Progress::new(experiment.run_count()),
            out,
        }
    }

    /// Takes the progress bar off the terminal, and returns the runs that have ended.
    pub(super) fn finish(self) -> Results {
        drop(self.progress);
        self.results
    }

    /// Shows what is going on beside the progress bar.
    pub(super) fn show(&self, activity: &str) {
        self.progress.show(self.results.runs.len(), activity);
    }

    pub(super) fn announce_length(&self) {
        let runs = self.experiment.run_count();
        let longest_run = self.experiment.warm_up.longest() + self.experiment.duration;
        let seconds = longest_run.as_secs().saturating_mul(runs as u64);
        let longest = humantime::format_duration(Duration::from_secs(seconds));
        self.progress
            .note(&format!("Runs: {runs}, taking at most {longest} in all"));
    }

    /// Starts emulated users, spread over `sites`, each a `host:port`.
    ///
    /// The `batch` decides their random choices, together with the seed. A run uses its round as
    /// the batch, so all contenders meet the same users in a round, and other users in the next.
    pub(super) async fn start_clients(
        &self,
        sites: &[Arc<str>],
        clients: u32,
        batch: u32,
    ) -> Result<Emulator> {
        let mut workload = self.experiment.workload.clone();
        // The number of users follows from the scale.
        let counts_users = false;
        survey(&sites[0], &mut workload, counts_users).await?;

        let workload = Arc::new(workload);
        let slowdown = 1.0;
        Ok(Emulator::start(&workload, sites, clients, batch, slowdown))
    }

    /// Warms up and measures a cluster whose caches are empty. The result is on disk when this
    /// returns, so an interruption loses only the run that is under way.
    pub(super) async fn run(
        &mut self,
        label: &RunLabel<'_>,
        sites: &[Arc<str>],
        probe: &Probe<'_>,
    ) -> Result<()> {
        let experiment = self.experiment;
        let emulator = self
            .start_clients(sites, label.clients, label.round)
            .await?;
        self.show(&format!("{label}: warming up"));
        let warm_up = experiment.warm_up.run(&emulator, probe).await?;
        self.show(&format!("{label}: measuring"));
        let measured =
            window::measure(&emulator, probe, label.clients, experiment.duration).await?;
        // This stops the clients.
        drop(emulator);

        let mut run = Run {
            policy: label.policy.to_owned(),
            cluster_servers: label.cluster_servers,
            cache_size: label.cache_size.to_owned(),
            round: label.round,
            warm_up_seconds: Some(warm_up.took.as_secs_f64()),
            hit_rate_was_level: Some(warm_up.is_level),
            ..measured
        };
        // These figures are about expiry. Without it, the report should not show their columns.
        if experiment.caching.ttl.is_none() {
            run.freshness_misses = None;
            run.refresh_statements = None;
        }
        self.record(label, run)
    }

    fn record(&mut self, label: &RunLabel<'_>, run: Run) -> Result<()> {
        let number = self.results.runs.len() + 1;
        let total = self.experiment.run_count();
        let throughput = run.throughput;
        let statements = run.per_request(run.db_statements).unwrap_or(0.0);
        self.progress.note(&format!(
            "[{number}/{total}] {label}: \
             {throughput:.0} requests/s, {statements:.3} statements each"
        ));

        self.results.runs.push(run);
        report::write(&self.results, self.out)
    }
}
