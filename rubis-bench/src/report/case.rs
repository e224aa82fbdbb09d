//! Grouping runs into cases, within which policies can be compared.

use super::figure::Figure;
use super::metric::{ALL_STATEMENTS, Centre, Metric, STATEMENTS};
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
    /// What they are a part of.
    pub(super) results: &'a Results,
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
    fn starting_with(run: &'a Run, results: &'a Results) -> Self {
        Self {
            servers: run.cluster_servers,
            cache_size: &run.cache_size,
            clients: run.clients,
            rate: run.rate,
            database_cpu: run.database_cpu,
            results,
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
        let delay = self.results.delay_ms();
        let delay = delay.map_or(String::new(), |delay| format!(", {delay} ms delay"));
        self.point() + &delay + &self.limit_clause()
    }

    /// What tells it from the other cases that have the same limit.
    pub(super) fn point(&self) -> String {
        self.cluster_and_clients() + &self.rate_clause()
    }

    pub(super) fn cluster_and_clients(&self) -> String {
        let clients = self.clients;
        match self.servers {
            0 => format!("{clients} clients"),
            servers => format!("{servers} × {} cache, {clients} clients", self.cache_size),
        }
    }

    /// To be appended to a title. It is empty in a closed loop.
    fn rate_clause(&self) -> String {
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

    /// The count of statements that verdicts and charts go by: the whole one, if every run has it.
    pub(super) fn statements(&self) -> Metric {
        if self
            .runs
            .iter()
            .all(|run| run.db_statements_total.is_some())
        {
            ALL_STATEMENTS
        } else {
            STATEMENTS
        }
    }

    /// What a reader is told for `policy`. The run of `calb emulate` is of a site, and has no policy.
    pub(super) fn name_of(&self, policy: &'a str) -> &'a str {
        self.results.site().unwrap_or(policy)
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
        match metric.centre {
            Centre::Mean if self.results.averages_misses => Figure::averaged(values),
            Centre::Greatest => Figure::of(values.reduce(f64::max).into_iter()),
            Centre::Mean | Centre::Median => Figure::of(values),
        }
    }

    pub(super) fn centre(&self, policy: &str, metric: Metric) -> Option<f64> {
        Some(self.figure(policy, metric)?.centre)
    }

    /// Whether any run measured `metric`.
    pub(super) fn has(&self, metric: Metric) -> bool {
        self.runs.iter().any(|run| metric.of(run).is_some())
    }
}

/// Whether the clients only follow from the cluster, as the simulator gives a larger cluster more.
pub(super) fn clients_follow_cluster(cases: &[Case<'_>]) -> bool {
    let clusters = distinct(cases.iter().map(|case| (case.servers, case.cache_size)));
    clusters.len() == distinct(cases.iter().map(Case::cluster_and_clients)).len()
}

pub(super) fn format_cores(cores: f64) -> String {
    let unit = if cores > 1.0 { "cores" } else { "core" };
    format!("{cores} {unit}")
}
