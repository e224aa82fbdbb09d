//! Grouping runs into cases, within which policies can be compared.

use super::figure::Figure;
use super::metric::Metric;
use crate::flags::distinct;
use crate::results::{Results, Run};

/// The runs of all policies and rounds on one size of cluster, under one load and one limit.
pub(super) struct Case<'a> {
    /// 0 if the results do not say, as for a site that `calb emulate` was pointed at.
    pub(super) servers: u32,
    pub(super) cache_size: &'a str,
    pub(super) clients: u32,
    pub(super) rate: Option<u32>,
    pub(super) database_cpu: Option<f64>,
    pub(super) is_simulated: bool,
    pub(super) averages_misses: bool,
    pub(super) runs: Vec<&'a Run>,
}

/// Groups the runs into cases, in the order in which each case first appears.
pub(super) fn cases(results: &Results) -> Vec<Case<'_>> {
    let mut cases = Vec::<Case<'_>>::new();
    for run in results.all_runs() {
        match cases.iter_mut().find(|case| case.is_case_of(run)) {
            Some(case) => case.runs.push(run),
            None => cases.push(Case::starting_with(run, results)),
        }
    }
    cases
}

/// The policies of `runs`, in the order in which they first ran.
pub(super) fn policies_of<'a>(runs: impl Iterator<Item = &'a Run>) -> Vec<&'a str> {
    distinct(runs.map(|run| run.policy.as_str()))
}

impl<'a> Case<'a> {
    fn starting_with(run: &'a Run, results: &Results) -> Self {
        Self {
            servers: run.cluster_servers,
            cache_size: &run.cache_size,
            clients: run.clients,
            rate: run.rate,
            database_cpu: run.database_cpu,
            is_simulated: results.is_simulated(),
            averages_misses: results.averages_misses,
            runs: vec![run],
        }
    }

    fn is_case_of(&self, run: &Run) -> bool {
        self.servers == run.cluster_servers
            && self.cache_size == run.cache_size
            && self.clients == run.clients
            && self.rate == run.rate
            && self.database_cpu == run.database_cpu
    }

    pub(super) fn title(&self) -> String {
        self.cluster_and_clients() + &self.rate_clause() + &self.limit_clause()
    }

    pub(super) fn cluster_and_clients(&self) -> String {
        let clients = self.clients;
        match self.servers {
            0 => format!("{clients} clients"),
            servers => format!("{servers} × {} cache, {clients} clients", self.cache_size),
        }
    }

    /// To be appended to a title. It is empty in a closed loop.
    pub(super) fn rate_clause(&self) -> String {
        match self.rate {
            Some(rate) => format!(", {rate} requests/s offered"),
            None => String::new(),
        }
    }

    /// To be appended to a title. It is empty without a limit.
    pub(super) fn limit_clause(&self) -> String {
        match self.database_cpu {
            Some(cores) => format!(", database limited to {}", format_cores(cores)),
            None => String::new(),
        }
    }

    pub(super) fn has_bottlenecks(&self) -> bool {
        self.runs.iter().any(|run| run.bottleneck.is_some())
    }

    /// What held `policy` back, which only a simulation knows.
    pub(super) fn bottleneck(&self, policy: &str) -> Option<String> {
        let run = self.runs_of(policy).next()?;
        let percent = 100.0 * run.bottleneck_use?;
        Some(format!("{}, {percent:.0} % busy", run.bottleneck.as_ref()?))
    }

    pub(super) fn policies(&self) -> Vec<&'a str> {
        policies_of(self.runs.iter().copied())
    }

    /// The run of `policy` in each round.
    pub(super) fn runs_of(&self, policy: &str) -> impl Iterator<Item = &'a Run> {
        self.runs
            .iter()
            .copied()
            .filter(move |run| run.policy == policy)
    }

    /// Returns None if no run of `policy` measured `metric`.
    pub(super) fn figure(&self, policy: &str, metric: Metric) -> Option<Figure> {
        let values = self.runs_of(policy).filter_map(|run| metric.of(run));
        if self.averages_misses && metric.counts_misses() {
            Figure::averaged(values)
        } else {
            Figure::of(values)
        }
    }

    /// Whether any run measured `metric`.
    pub(super) fn has(&self, metric: Metric) -> bool {
        self.runs.iter().any(|run| metric.of(run).is_some())
    }

    /// Those of `metrics` that any run measured. A table has no column for the others.
    pub(super) fn measured(&self, metrics: &[Metric]) -> Vec<Metric> {
        let metrics = metrics.iter().copied();
        metrics.filter(|&metric| self.has(metric)).collect()
    }
}

pub(super) fn format_cores(cores: f64) -> String {
    let unit = if cores > 1.0 { "cores" } else { "core" };
    format!("{cores} {unit}")
}
