//! Comparing on processes of our own.
//!
//! The contenders run side by side if they can, each on a copy of the database. They run one at a
//! time if there is too little memory for that, or if they cannot share the user's database. The
//! data is then loaded again after each turn that has changed it.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use anyhow::Result;
use calb_appserver::database::class_sizes;
use calb_cache::__internals::budget_bytes;
use calb_cache::Budget;
use calb_support::postgres::find_base_backup;

use super::comparison::{ClusterLabel, Comparison};
use super::contender::Contender;
use super::experiment::{ClusterSize, Experiment, Load, turns};
use super::live_contender::{LiveContender, emulator_for};
use super::probe::Probe;
use super::ward_planning;
use super::warm_up::Trend;
use crate::emulator::USERS_PER_CLIENT;
use crate::flags::size_name;
use crate::stack::{CacheKind, Database, Front, Stack, StackConfig};

/// Loads the data into `database`, and carries out all runs of the `comparison`.
pub(super) async fn compare(comparison: &mut Comparison<'_>, database: &Database) -> Result<()> {
    let experiment = comparison.experiment;
    comparison
        .progress
        .show(&format!("loading the {} data set", experiment.scale));
    load_data(experiment, database).await?;
    let data_bytes: u64 = class_sizes(&database.db_pool).await?.values().sum();
    comparison.results.settings["data_bytes"] = data_bytes.into();

    let obstacle = obstacle_to_side_by_side(experiment, database, data_bytes);
    if let Some(reason) = obstacle {
        let note = format!("The policies run one at a time, which takes longer: {reason}.");
        comparison.progress.note(&note);
        comparison.expect_a_warm_up_in_every_round();
    }

    for size in experiment.cluster_sizes() {
        let mut runs = ClusterRuns::prepare(comparison, database, size, data_bytes).await?;
        for load in experiment.loads() {
            match obstacle {
                None => runs.side_by_side(load).await?,
                Some(_) => runs.one_at_a_time(load).await?,
            }
        }
    }
    Ok(())
}

async fn load_data(experiment: &Experiment, database: &Database) -> Result<()> {
    database
        .seed(experiment.scale, experiment.workload.seed)
        .await
}

/// Loads the data again, if the clients that have just run may have changed it.
async fn restore_data(experiment: &Experiment, database: &Database) -> Result<()> {
    if experiment.writes() {
        load_data(experiment, database).await?;
    }
    Ok(())
}

fn obstacle_to_side_by_side(
    experiment: &Experiment,
    database: &Database,
    data_bytes: u64,
) -> Option<&'static str> {
    let contenders = experiment.contenders.len() as u64;
    if contenders == 1 {
        return None;
    }
    if !database.is_ours() && experiment.writes() {
        return Some("they would write to one database");
    }
    let has_our_cache = |contender: &Contender| contender.cache_kind == CacheKind::Ours;
    let needs_triggers = experiment.contenders.iter().any(has_our_cache);
    let has_a_rival = !experiment.contenders.iter().all(has_our_cache);
    if !database.is_ours() && needs_triggers && has_a_rival {
        return Some("they would share one database, and only some may have triggers on it");
    }
    if database.is_ours() && find_base_backup().is_err() {
        return Some("PostgreSQL's pg_basebackup, which copies the database, is not installed");
    }

    // No cache grows beyond the data, and a database takes about as much as the data does in cache.
    let bytes_of = |size: ClusterSize| {
        let cache_bytes = budget_bytes(size.cache_size, data_bytes).min(data_bytes);
        u64::from(size.servers) * cache_bytes + data_bytes
    };
    let largest = experiment.cluster_sizes().into_iter().map(bytes_of).max()?;
    let system = rustix::system::sysinfo();
    let memory = system.totalram as u128 * u128::from(system.mem_unit);
    if u128::from(contenders * largest) > memory / 2 {
        return Some("together they would take over half of the memory");
    }
    None
}

/// The runs of all contenders on one size of cluster.
struct ClusterRuns<'a, 'b> {
    comparison: &'b mut Comparison<'a>,
    database: &'b Database,
    label: ClusterLabel,
    /// The stack of each of the experiment's contenders.
    configs: Vec<StackConfig>,
}

impl<'a, 'b> ClusterRuns<'a, 'b> {
    async fn prepare(
        comparison: &'b mut Comparison<'a>,
        database: &'b Database,
        size: ClusterSize,
        data_bytes: u64,
    ) -> Result<Self> {
        let experiment = comparison.experiment;
        // A share becomes bytes here, once, so that every contender gets exactly the same memory.
        let cache_bytes = budget_bytes(size.cache_size, data_bytes);
        let label = ClusterLabel {
            servers: size.servers,
            cache_size: size_name(size.cache_size),
        };
        // It is made for the first contender that needs it, and serves any others.
        let mut ward_plan: Option<PathBuf> = None;

        let mut configs = Vec::new();
        for contender in &experiment.contenders {
            let mut config = stack_config(experiment, contender, size.servers, cache_bytes)?;
            if contender.needs_ward_plan() {
                if ward_plan.is_none() {
                    let plan =
                        ward_planning::plan_ward(comparison, &config, &label.cache_size, database);
                    ward_plan = Some(plan.await?);
                    restore_data(experiment, database).await?;
                }
                config.ward_plan = ward_plan.clone();
            }
            configs.push(config);
        }
        Ok(Self {
            comparison,
            database,
            label,
            configs,
        })
    }

    async fn side_by_side(&mut self, load: Load) -> Result<()> {
        let mut copies = Vec::new();
        if self.database.is_ours() {
            self.comparison
                .progress
                .show("copying the database for each policy");
            for _ in 1..self.configs.len() {
                copies.push(self.database.copy().await?);
            }
        }

        // The last contender gets the original. So do all, if it is the user's and nobody writes.
        let with_database = |position| (position, copies.get(position).unwrap_or(self.database));
        let all: Vec<_> = (0..self.configs.len()).map(with_database).collect();
        let rounds = 1..=self.comparison.experiment.rounds;
        self.run(load, &all, rounds).await
    }

    async fn one_at_a_time(&mut self, load: Load) -> Result<()> {
        for round in 1..=self.comparison.experiment.rounds {
            for turn in turns(round, self.configs.len()) {
                let alone = [(turn, self.database)];
                self.run(load, &alone, round..=round).await?;
            }
        }
        Ok(())
    }

    /// Starts the contenders `to_start`, each given by its position and with its database. Then it
    /// runs the `rounds`, stops them, and leaves the data fit for any further runs.
    async fn run(
        &mut self,
        load: Load,
        to_start: &[(usize, &Database)],
        rounds: RangeInclusive<u32>,
    ) -> Result<()> {
        let comparison = &mut *self.comparison;
        let experiment = comparison.experiment;
        let clients = experiment.max_clients();
        let batch = *rounds.start();

        let mut contenders = Vec::new();
        for &(position, database) in to_start {
            let Contender {
                name, cache_kind, ..
            } = &experiment.contenders[position];
            comparison.progress.show(&format!("starting {name}"));
            let stack = Stack::start(&self.configs[position], database).await?;
            for url in stack.admin_urls() {
                let line = format!("The status page of {name} is at {url}");
                comparison.progress.note(&line);
            }
            let sites = stack.site_addresses();
            contenders.push(LiveContender {
                name,
                has_cache: *cache_kind != CacheKind::None,
                probe: Probe::of_stack(&stack, database),
                emulator: emulator_for(&experiment.workload, &sites, clients, batch).await?,
                stack: Some(stack),
                warm_up: Trend::default(),
            });
        }

        comparison
            .run(&self.label, load, &mut contenders, rounds)
            .await?;

        for stack in contenders.into_iter().filter_map(|each| each.stack) {
            stack.stop().await;
        }
        if comparison.results.all_runs().count() < experiment.run_count() {
            restore_data(experiment, self.database).await?;
        }
        Ok(())
    }
}

/// The stack for `contender`, in a comparison of so many `servers` with `cache_bytes` each.
fn stack_config(
    experiment: &Experiment,
    contender: &Contender,
    servers: u32,
    cache_bytes: u64,
) -> Result<StackConfig> {
    let caching = contender.caching(experiment.caching);
    let mut config = match contender.front {
        Some(front) => StackConfig::new(front, servers, Budget::Bytes(cache_bytes), caching),
        None => {
            // `pooled` is one server with the cache memory and the database connections of the
            // whole cluster. It is behind a balancer too, so its requests take the same hops.
            let all_memory = Budget::Bytes(cache_bytes.saturating_mul(servers.into()));
            let mut pooled = StackConfig::new(Front::round_robin()?, 1, all_memory, caching);
            pooled.connections_per_server *= servers;
            pooled
        }
    };
    if contender.has_two_balancers {
        config.balancers = 2;
    }
    config.cache_kind = contender.cache_kind;
    config.membership = contender.membership;
    config.latency = experiment.latency;
    config.is_classic = experiment.workload.is_classic;
    config.max_clients = USERS_PER_CLIENT * experiment.max_clients();
    Ok(config)
}
