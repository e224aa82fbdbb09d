//! `calb compare`: every policy gets the same data, clients and servers, and starts cold.

mod contender;
mod local;
mod options;
mod probe;
mod running;
mod window;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use calb_support::outln;

use self::contender::Contender;
pub use self::options::CompareOptions;
use self::options::Experiment;
use self::probe::Probe;
use crate::emulator::{Emulator, survey};
use crate::report::{self, progress::Progress};
use crate::results::{Results, Run};
use crate::stack::Database;

/// Runs the comparison, prints its table and verdict, and writes its report.
pub async fn compare(options: CompareOptions) -> Result<()> {
    let experiment = options.experiment()?;
    let out = options.out.clone().unwrap_or_else(report::new_directory);
    report::prepare(&out)?;
    calb_support::descriptors::raise_limit();
    let (results, progress) = (
        Results::new(experiment.settings(), Vec::new()),
        Progress::new(experiment.runs()),
    );
    let mut comparison = Comparison {
        experiment,
        results,
        progress,
        out,
    };

    let finished = match options.cluster.as_deref().zip(options.url.as_deref()) {
        Some((admin_url, url)) => {
            comparison
                .on_cluster(admin_url, url, options.token.clone())
                .await
        }
        None => {
            let most_servers = comparison
                .experiment
                .servers
                .iter()
                .copied()
                .max()
                .unwrap_or(1);
            Database::with(
                options.database_url.as_deref(),
                most_servers,
                async |database| comparison.on_local_stacks(database).await,
            )
            .await
        }
    };
    let Comparison {
        results,
        progress,
        out,
        ..
    } = comparison;
    drop(progress);
    if results.runs.is_empty() {
        // Only if it is empty.
        drop(std::fs::remove_dir(&out));
    }
    match finished? {
        Some(()) => outln!("{}", report::text::comparison(&results).trim_end()),
        None if results.runs.is_empty() => bail!("interrupted"),
        None => bail!(
            "interrupted; the {} runs that ended are in {}",
            results.runs.len(),
            out.display()
        ),
    }
    report::announce(&results, Some(&out))
}

struct Comparison {
    experiment: Experiment,
    results: Results,
    progress: Progress,
    out: PathBuf,
}

impl Comparison {
    /// Each round starts with another contender, so that none always runs after the same one.
    fn turns(&self) -> Vec<(u32, Contender)> {
        let contenders = &self.experiment.contenders;
        let round = |round: u32| {
            contenders
                .iter()
                .cycle()
                .skip(round as usize - 1)
                .take(contenders.len())
                .map(move |contender| (round, contender.clone()))
        };
        (1..=self.experiment.rounds).flat_map(round).collect()
    }

    fn announce_length(&self) {
        let (runs, each) = (
            self.experiment.runs(),
            self.experiment.warm_up.longest() + self.experiment.duration,
        );
        let longest = humantime::format_duration(Duration::from_secs(
            each.as_secs().saturating_mul(runs as u64),
        ));
        self.progress
            .note(&format!("Runs: {runs}, taking at most {longest} in all"));
    }

    /// One run, with the number of clients at `position`. Its result is on disk when this returns.
    async fn run(
        &mut self,
        entries: &[Arc<str>],
        probe: &Probe<'_>,
        label: &Run,
        position: usize,
    ) -> Result<()> {
        let (experiment, done) = (&self.experiment, self.results.runs.len());
        let (clients, mut workload) = (experiment.clients[position], experiment.workload.clone());
        let Run {
            policy,
            cluster_servers,
            cache_size,
            round,
            ..
        } = label.clone();
        let has_ttl = experiment.caching.ttl.is_some();
        let name =
            format!("round {round}, {policy}, {cluster_servers} × {cache_size}, {clients} clients");
        survey(&entries[0], &mut workload, false).await?;
        let emulator = Emulator::start(&Arc::new(workload), entries, clients, round, 1.0);
        self.progress.show(done, &format!("{name}: warming up"));
        let (warm_up, is_level) = experiment.warm_up.run(&emulator, probe).await?;
        self.progress.show(done, &format!("{name}: measuring"));
        let measured = window::measure(&emulator, probe, clients, experiment.duration).await?;
        drop(emulator);

        let (warm_up_seconds, hit_rate_was_level) = (Some(warm_up.as_secs_f64()), Some(is_level));
        let run = Run {
            policy,
            cluster_servers,
            cache_size,
            round,
            warm_up_seconds,
            hit_rate_was_level,
            freshness_misses: measured.freshness_misses.filter(|_| has_ttl),
            refresh_statements: measured.refresh_statements.filter(|_| has_ttl),
            ..measured
        };
        let statements = run.per_request(run.db_statements).unwrap_or(0.0);
        self.progress.note(&format!(
            "[{}/{}] {name}: {:.0} requests/s, {statements:.3} statements each",
            done + 1,
            experiment.runs(),
            run.throughput
        ));
        self.results.runs.push(run);
        report::write(&self.results, &self.out)
    }
}
