//! Grouping runs into cases, within which policies can be compared.

use super::figure::Figure;
use super::metric::Metric;
use crate::flags::distinct;
use crate::results::Run;

/// The runs of all policies and rounds on one size of cluster, at one number of clients.
pub(super) struct Case<'a> {
    /// 0 if the results do not say, as for a site that `calb emulate` was pointed at.
    pub(super) servers: u32,
    pub(super) cache_size: &'a str,
    pub(super) clients: u32,
    pub(super) runs: Vec<&'a Run>,
}

/// Groups `runs` into cases, in the order in which each case first appears.
pub(super) fn cases(runs: &[Run]) -> Vec<Case<'_>> {
    let mut cases = Vec::<Case<'_>>::new();
    for run in runs {
        match cases.iter_mut().find(|case| case.is_case_of(run)) {
            Some(case) => case.runs.push(run),
            None => cases.push(Case::starting_with(run)),
        }
    }
    cases
}

/// The policies of `runs`, in the order in which they first ran.
pub(super) fn policies_of<'a>(runs: impl Iterator<Item = &'a Run>) -> Vec<&'a str> {
    distinct(runs.map(|run| run.policy.as_str()))
}

impl<'a> Case<'a> {
    fn starting_with(run: &'a Run) -> Self {
        Self {
            servers: run.cluster_servers,
            cache_size: &run.cache_size,
            clients: run.clients,
            runs: vec![run],
        }
    }

    fn is_case_of(&self, run: &Run) -> bool {
        self.servers == run.cluster_servers
            && self.cache_size == run.cache_size
            && self.clients == run.clients
    }

    pub(super) fn title(&self) -> String {
        let clients = self.clients;
        match self.servers {
            0 => format!("{clients} clients"),
            servers => format!("{servers} × {} cache, {clients} clients", self.cache_size),
        }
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
        Figure::of(self.runs_of(policy).filter_map(|run| metric.of(run)))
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
