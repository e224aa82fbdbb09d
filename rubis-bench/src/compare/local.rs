//! Comparing on processes of our own.
//!
//! Each run gets a new stack, so nothing that a cache or a policy has learnt carries over. Only
//! the database lasts. If the mix writes, the data is loaded again between runs, so that each run
//! starts from the same rows.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use calb_appserver::database::class_sizes;
use calb_cache::__internals::budget_bytes;
use calb_cache::Budget;
use tempfile::NamedTempFile;

use super::comparison::{Comparison, RunLabel};
use super::contender::Contender;
use super::experiment::{ClusterSize, Experiment, Turn};
use super::probe::Probe;
use crate::flags::size_name;
use crate::simulate::costs::Preset;
use crate::stack::{Database, Front, Stack, StackConfig, member_name};
use crate::ward_plan;

// Requests are logged for WARD's plan for as long as a warm-up may take, within these limits.
const SHORTEST_LOGGING: Duration = Duration::from_secs(1);
const LONGEST_LOGGING: Duration = Duration::from_secs(30);

/// The users whose requests are logged for WARD's plan. Rounds count from 1, so no run has these
/// users, and the plan cannot know the very requests that it is measured on.
const LOGGED_BATCH: u32 = 0;

/// Loads the data into `database`, and carries out all runs of the `comparison`.
pub(super) async fn compare(comparison: &mut Comparison<'_>, database: &Database) -> Result<()> {
    let experiment = comparison.experiment;
    comparison.show(&format!("loading the {} data set", experiment.scale));
    load_data(experiment, database).await?;
    let data_bytes: u64 = class_sizes(&database.pool).await?.values().sum();
    comparison.results.settings["data_bytes"] = data_bytes.into();
    comparison.announce_length();

    for size in experiment.cluster_sizes() {
        compare_at_size(comparison, database, size, data_bytes).await?;
    }
    Ok(())
}

async fn load_data(experiment: &Experiment, database: &Database) -> Result<()> {
    database
        .seed(experiment.scale, experiment.workload.seed)
        .await
}

/// Carries out all rounds on clusters of one size.
async fn compare_at_size(
    comparison: &mut Comparison<'_>,
    database: &Database,
    size: ClusterSize,
    data_bytes: u64,
) -> Result<()> {
    let experiment = comparison.experiment;
    // A share becomes bytes here, once, so that every contender gets exactly the same memory.
    let cache_bytes = budget_bytes(size.cache_size, data_bytes);
    let cache_size_name = size_name(size.cache_size);
    // It is made for the first turn that needs it, and serves all later ones.
    let mut ward_plan = None;

    for Turn { round, contender } in experiment.turns() {
        let mut config = stack_config(experiment, contender, size.servers, cache_bytes)?;
        if contender.needs_ward_plan() {
            if ward_plan.is_none() {
                let path = make_ward_plan(comparison, &config, &cache_size_name, database).await?;
                ward_plan = Some(path);
            }
            config.ward_plan = ward_plan.clone();
        }

        for &clients in &experiment.clients {
            let has_had_clients = !comparison.results.runs.is_empty() || ward_plan.is_some();
            if experiment.writes() && has_had_clients {
                load_data(experiment, database).await?;
            }
            let label = RunLabel {
                policy: &contender.name,
                cluster_servers: size.servers,
                cache_size: &cache_size_name,
                round,
                clients,
            };
            run_on_new_stack(comparison, &label, &config, database).await?;
        }
    }
    Ok(())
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
            let mut pooled = StackConfig::new(round_robin()?, 1, all_memory, caching);
            pooled.connections_per_server *= servers;
            pooled
        }
    };
    config.is_classic = experiment.workload.is_classic;
    config.max_clients = experiment.max_clients();
    Ok(config)
}

fn round_robin() -> Result<Front> {
    let policy = "round-robin".parse().map_err(anyhow::Error::msg)?;
    Ok(Front::Ours(policy))
}

async fn run_on_new_stack(
    comparison: &mut Comparison<'_>,
    label: &RunLabel<'_>,
    config: &StackConfig,
    database: &Database,
) -> Result<()> {
    let mut stack = Stack::start(config, database).await?;
    let probe = Probe::of_stack(&stack, database);
    let outcome = comparison.run(label, &stack.site_addresses(), &probe).await;

    // If a process died, that explains a failed run better than the run's own error does.
    stack.check()?;
    outcome?;
    stack.stop().await;
    Ok(())
}

/// Writes WARD's plan for a stack like `config` beside the report, and returns its path.
///
/// WARD plans from the access log of the day before. A short run with other users stands in for
/// that day.
async fn make_ward_plan(
    comparison: &Comparison<'_>,
    config: &StackConfig,
    cache_size_name: &str,
    database: &Database,
) -> Result<PathBuf> {
    comparison.show("logging requests for WARD's plan");
    let log = NamedTempFile::new()?;
    log_requests(comparison, config, database, log.path()).await?;

    let members: Vec<_> = (0..config.servers as usize).map(member_name).collect();
    let file_name = format!("ward-plan-{}x{cache_size_name}.csv", config.servers);
    let path = comparison.out.join(file_name);
    let summary = ward_plan::write(
        log.path(),
        &members,
        config.cache_size,
        None,
        &Preset::Calb.costs(),
        &path,
    )?;
    comparison.progress.note(&summary);
    Ok(path)
}

/// Runs clients on the servers of `like` under round robin, with an access log at `log`.
async fn log_requests(
    comparison: &Comparison<'_>,
    like: &StackConfig,
    database: &Database,
    log: &Path,
) -> Result<()> {
    let config = StackConfig {
        access_log: Some(log.to_owned()),
        is_classic: like.is_classic,
        ..StackConfig::new(round_robin()?, like.servers, like.cache_size, like.caching)
    };
    let stack = Stack::start(&config, database).await?;
    let emulator = comparison
        .start_clients(&stack.site_addresses(), like.max_clients, LOGGED_BATCH)
        .await?;

    let longest_warm_up = comparison.experiment.warm_up.longest();
    tokio::time::sleep(longest_warm_up.clamp(SHORTEST_LOGGING, LONGEST_LOGGING)).await;

    // Without the pause, the requests that stopping the servers cuts off would be logged too.
    let _pause = emulator.pause().await;
    stack.stop().await;
    Ok(())
}
