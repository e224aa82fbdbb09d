//! A comparison in progress: it takes contenders through their runs, and records the results.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;

use super::experiment::{Condition, Experiment, Load, turns};
use super::live_contender::LiveContender;
use super::progress::Progress;
use super::short_runs::longer_period;
use super::warm_up;
use crate::emulator::{Length, Period};
use crate::report::Folder;
use crate::results::{Results, Run, WarmUpCurve};
use crate::stack::CpuLimit;

/// The cluster on which contenders are being compared, as the report names it.
pub(super) struct ClusterLabel {
    pub(super) servers: u32,
    pub(super) cache_size: String,
}

pub(super) struct Comparison<'a> {
    pub(super) experiment: &'a Experiment,
    /// The runs that have ended so far.
    pub(super) results: Results,
    pub(super) progress: Progress,
    folder: &'a mut Folder,
    has_failed_to_write: bool,
}

impl<'a> Comparison<'a> {
    pub(super) fn new(experiment: &'a Experiment, folder: &'a mut Folder) -> Self {
        let mut results = Results::new(experiment.settings(), Vec::new());
        results.is_partial = true;
        Self {
            experiment,
            results,
            progress: Progress::new(experiment),
            folder,
            has_failed_to_write: false,
        }
    }

    /// Otherwise each contender is expected to be warmed up once for each cluster and load.
    pub(super) fn expect_a_warm_up_in_every_round(&mut self) {
        self.progress.warm_ups.planned *= self.experiment.rounds as usize;
    }

    /// Warms up `contenders`, whose caches are empty, and measures them at `load` in each of the
    /// `rounds`, with and without the limits on the database.
    ///
    /// The limits take turns as the contenders do. The caches go on filling during the rounds, so a
    /// limit that always came later would seem to save statements.
    pub(super) async fn run(
        &mut self,
        cluster: &ClusterLabel,
        load: Load,
        contenders: &mut [LiveContender<'_>],
        rounds: RangeInclusive<u32>,
    ) -> Result<()> {
        self.warm_up(contenders).await?;
        self.record_warm_ups(cluster, contenders);

        let conditions = self.experiment.conditions_at(load);
        let mut in_force = conditions[0];
        let mut limits = Vec::new();
        for round in rounds {
            for position in turns(round, conditions.len()) {
                let condition = conditions[position];
                if condition != in_force {
                    // The old limits must be lifted before new ones are imposed.
                    limits.clear();
                    limits = self.limit_databases(contenders, condition)?;
                    in_force = condition;
                }
                for turn in turns(round, contenders.len()) {
                    let contender = &mut contenders[turn];
                    self.measure(cluster, contender, condition, round).await?;
                }
                self.note_round(cluster, contenders, condition, round);
            }
            self.keep(Folder::write);
        }
        Ok(())
    }

    async fn warm_up(&mut self, contenders: &mut [LiveContender<'_>]) -> Result<()> {
        let began = Instant::now();
        let length = self.experiment.warm_up;
        self.progress.note(&format!("Warming up for {length}"));

        for step in warm_up::steps(length) {
            for contender in contenders.iter_mut() {
                if !contender.has_cache && contender.warm_up.is_enough_without_cache(length) {
                    continue;
                }
                let name = contender.name;
                let requests = contender.warm_up.requests;
                let activity = format!("warming up {name}, at {requests} requests");
                self.progress.show(&activity);
                let run = contender.measure(step).await?;
                contender.warm_up.add(&run);
            }
        }

        let took = began.elapsed();
        self.progress.warm_ups.count(contenders.len(), took);
        let requests = contenders.iter().map(|each| each.warm_up.requests);
        let line = format!("Warmed up with {} requests", requests.max().unwrap_or(0));
        self.progress.note_with_time_left(&line);
        Ok(())
    }

    /// Keeps each contender's first warm-up on this cluster.
    fn record_warm_ups(&mut self, cluster: &ClusterLabel, contenders: &[LiveContender<'_>]) {
        for contender in contenders {
            let is_known = self.results.warm_ups.iter().any(|curve| {
                curve.policy == contender.name
                    && curve.cluster_servers == cluster.servers
                    && curve.cache_size == cluster.cache_size
            });
            if is_known {
                continue;
            }
            self.results.warm_ups.push(WarmUpCurve {
                policy: contender.name.to_owned(),
                cluster_servers: cluster.servers,
                cache_size: cluster.cache_size.clone(),
                samples: contender.warm_up.samples.clone(),
            });
        }
    }

    /// Limits each contender's database as `condition` asks, for as long as the result lives.
    fn limit_databases(
        &mut self,
        contenders: &[LiveContender<'_>],
        condition: Condition,
    ) -> Result<Vec<CpuLimit>> {
        let Some(cores) = condition.database_cpu else {
            return Ok(Vec::new());
        };
        let mut limits = Vec::new();
        if let Some(script) = &self.experiment.limit_command {
            limits.push(CpuLimit::by_command(script, cores)?);
        }
        for database in contenders
            .iter()
            .filter_map(|contender| contender.probe.database)
        {
            limits.push(database.limit_cpu(cores)?);
        }
        if let Some(limit) = limits.last() {
            self.results.settings["database_limited_by"] = limit.method().into();
        }
        Ok(limits)
    }

    async fn measure(
        &mut self,
        cluster: &ClusterLabel,
        contender: &mut LiveContender<'_>,
        condition: Condition,
        round: u32,
    ) -> Result<()> {
        let experiment = self.experiment;
        self.progress
            .show(&format!("round {round}, {}, {condition}", contender.name));

        let load = condition.load;
        contender.emulator.use_clients(load.clients);
        let is_new_user_set = contender
            .emulator
            .use_user_set(experiment.user_set_under(condition));
        if is_new_user_set {
            let preparation = experiment.preparation_under(load);
            contender.run(preparation).await?;
        }

        let began = Instant::now();
        if let Some(lead_in) = experiment.lead_in_under(load) {
            contender.run(lead_in).await?;
        }
        let mut window = self.window_for(contender.name, cluster, condition);
        let mut measured = contender.measure(window).await?;
        while let Some(longer) = longer_period(window, &measured, condition.database_cpu) {
            window = longer;
            measured = contender.measure(window).await?;
        }
        self.progress.count_run(began.elapsed());

        let mut run = Run {
            policy: contender.name.to_owned(),
            cluster_servers: cluster.servers,
            cache_size: cluster.cache_size.clone(),
            round,
            database_cpu: condition.database_cpu,
            warm_up_seconds: Some(contender.warm_up.seconds),
            warm_up_requests: Some(contender.warm_up.requests),
            hit_rate_was_level: Some(contender.warm_up.is_level()),
            ..measured
        };
        // These figures are about expiry. Without it, the report should not show their columns.
        if experiment.caching.ttl.is_none() {
            run.freshness_misses = None;
            run.refresh_statements = None;
        }
        self.results.add(run);
        self.keep(Folder::write_json);
        Ok(())
    }

    /// A policy whose run had to be made longer keeps that length in the later rounds.
    fn window_for(&self, policy: &str, cluster: &ClusterLabel, condition: Condition) -> Period {
        let mut window = self.experiment.window_under(condition.load);
        let earlier = self.results.limited_runs.iter().rfind(|run| {
            run.policy == policy
                && run.cluster_servers == cluster.servers
                && run.cache_size == cluster.cache_size
                && run.clients == condition.load.clients
                && run.database_cpu == condition.database_cpu
        });
        if window.flat_out_requests().is_some()
            && let Some(run) = earlier
        {
            window.length = Length::Requests(run.requests);
        }
        window
    }

    fn note_round(
        &mut self,
        cluster: &ClusterLabel,
        contenders: &[LiveContender<'_>],
        condition: Condition,
        round: u32,
    ) {
        let rounds = self.experiment.rounds;
        let who = match contenders {
            [alone] => format!("{}, ", alone.name),
            _ => String::new(),
        };
        let line = format!(
            "Round {round} of {rounds}: {who}{} × {}, {condition}",
            cluster.servers, cluster.cache_size
        );
        self.progress.note_with_time_left(&line);
    }

    /// The path for a further file of the report.
    pub(super) fn path_for(&mut self, name: &str) -> Result<PathBuf> {
        self.progress
            .suspend(|| Ok(self.folder.claim()?.join(name)))
    }

    /// Stores the runs so far, in case we are killed. If that fails the comparison goes on, since
    /// its figures can still be printed, and the disk may have room again by the end.
    fn keep(&mut self, write: fn(&mut Folder, &Results) -> Result<()>) {
        let written = self.progress.suspend(|| write(self.folder, &self.results));
        if let Err(error) = written
            && !self.has_failed_to_write
        {
            self.has_failed_to_write = true;
            let note = format!("The comparison goes on, but it {error:#}");
            self.progress.note(&note);
        }
    }
}
