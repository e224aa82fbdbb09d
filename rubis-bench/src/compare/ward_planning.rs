//! WARD plans from the access log of the day before. A run with other users stands in for that day.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Result;
use tempfile::NamedTempFile;

use super::comparison::Comparison;
use super::experiment::Experiment;
use super::live_contender::emulator_for;
use crate::emulator::{Length, Pace, Period};
use crate::simulate::cluster::CostPreset;
use crate::simulate::ward_plan;
use crate::stack::{Database, Front, Stack, StackConfig, member_name};

// The log is as long as a warm-up, within these limits.
const SHORTEST_TIME: Duration = Duration::from_secs(1);
const LONGEST_TIME: Duration = Duration::from_secs(30);
const FEWEST_REQUESTS: u64 = 2000;
const MOST_REQUESTS: u64 = 300_000;

/// The balancer writes its log in batches, and is killed without a chance to write the last.
const LOG_DELAY: Duration = Duration::from_millis(500);

/// The users whose requests are logged. Measured users have a batch from 1 up, so the plan cannot
/// know the very requests that it is measured on.
const LOGGED_BATCH: u32 = 0;

/// Writes WARD's plan for a stack like `config` beside the report, and returns its path.
pub(super) async fn plan_ward(
    comparison: &mut Comparison<'_>,
    config: &StackConfig,
    cache_size_name: &str,
    database: &Database,
) -> Result<PathBuf> {
    comparison.progress.show("logging requests for WARD's plan");
    let log = NamedTempFile::new()?;
    log_requests(comparison.experiment, config, database, log.path()).await?;

    let members: Vec<_> = (0..config.servers as usize).map(member_name).collect();
    let file_name = format!("ward-plan-{}x{cache_size_name}.csv", config.servers);
    let path = comparison.path_for(&file_name)?;
    let summary = ward_plan::write(
        log.path(),
        &members,
        config.cache_size,
        None,
        &CostPreset::Calb.costs(),
        &path,
    )?;
    comparison.progress.note(&summary);
    Ok(path)
}

/// Runs clients on the servers of `like` under round robin, with an access log at `log`.
async fn log_requests(
    experiment: &Experiment,
    like: &StackConfig,
    database: &Database,
    log: &Path,
) -> Result<()> {
    let config = StackConfig {
        access_log: Some(log.to_owned()),
        is_classic: like.is_classic,
        ..StackConfig::new(
            Front::round_robin()?,
            like.servers,
            like.cache_size,
            like.caching,
        )
    };
    let stack = Stack::start(&config, database).await?;
    let sites = stack.site_addresses();
    let workload = &experiment.workload;
    let clients = experiment.max_clients();
    let mut emulator = emulator_for(workload, &sites, clients, LOGGED_BATCH).await?;

    let length = match experiment.warm_up {
        Length::Time(time) => Length::Time(time.clamp(SHORTEST_TIME, LONGEST_TIME)),
        Length::Requests(count) => Length::Requests(count.clamp(FEWEST_REQUESTS, MOST_REQUESTS)),
    };
    let pace = Pace::FlatOut;
    emulator.run(Period { length, pace }).await?;

    tokio::time::sleep(LOG_DELAY).await;
    stack.stop().await;
    Ok(())
}
