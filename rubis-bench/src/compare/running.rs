//! Comparing on a cluster that is already running.
//!
//! Its processes cannot be started afresh. Instead, before each turn, every member's cache is
//! emptied and the balancer is switched to the contender's policy.

use anyhow::{Result, anyhow};

use super::cluster::RunningCluster;
use super::comparison::Comparison;
use super::experiment::{Load, turns};
use crate::stack::interruption;

/// Carries out all runs of the `comparison`. The balancer gets its own policy back in any case.
pub(super) async fn compare(
    comparison: &mut Comparison<'_>,
    cluster: &RunningCluster,
) -> Result<()> {
    cluster.describe(&mut comparison.results.settings);
    comparison.expect_a_warm_up_in_every_round();

    let interrupted = interruption()?;
    let outcome = tokio::select! {
        result = run_all(comparison, cluster) => result,
        () = interrupted => Err(anyhow!("interrupted")),
    };
    let restored = cluster.switch_policy(&cluster.original_policy).await;

    // If both failed, the error of the runs is the one to report.
    outcome.and(restored)
}

async fn run_all(comparison: &mut Comparison<'_>, cluster: &RunningCluster) -> Result<()> {
    for load in comparison.experiment.loads() {
        run_at(load, comparison, cluster).await?;
    }
    Ok(())
}

async fn run_at(
    load: Load,
    comparison: &mut Comparison<'_>,
    cluster: &RunningCluster,
) -> Result<()> {
    let experiment = comparison.experiment;
    let workload = &experiment.workload;
    let clients = experiment.max_clients();

    for round in 1..=experiment.rounds {
        for turn in turns(round, experiment.contenders.len()) {
            let name = &experiment.contenders[turn].name;
            cluster.clear_caches().await?;
            cluster.switch_policy(name).await?;

            let contender = cluster
                .live_contender(name, workload, clients, round)
                .await?;
            comparison
                .run(&cluster.label, load, &mut [contender], round..=round)
                .await?;
        }
    }
    Ok(())
}
