//! Finds out whether the user's command really limits the database of a running cluster.
//!
//! A command can succeed and do nothing, as `docker update` does on an engine without a CPU
//! controller. We cannot see that database's processes, so we go by the effect. A *burst* of
//! requests on empty caches is the most work that the workload ever gives the database. The same
//! burst is timed with the limit and without it, in turns, since the machine's speed drifts. If the
//! limit does not clearly slow it, runs under that limit would only repeat those without one.

use anyhow::{Error, Result, bail};
use calb_support::errln;

use super::cluster::RunningCluster;
use super::experiment::Experiment;
use crate::emulator::workload::Workload;
use crate::emulator::{Length, Pace, Period};
use crate::stack::{CpuLimit, interruption};

/// Few enough that each user gets well past the first pages, which need no database.
const CLIENTS: u32 = 8;
const BURST: Period = Period {
    length: Length::Requests(300),
    pace: Pace::FlatOut,
};
const TRIALS: usize = 5;
/// The fastest limited burst must take this many times as long as the median unlimited one.
const LEAST_SLOWDOWN: f64 = 1.5;

#[derive(Default)]
pub(super) struct Limits {
    /// In cores.
    pub(super) effective: Vec<f64>,
    /// What was left out and why, for each of the others.
    pub(super) left_out: Vec<String>,
    /// The command's error, if it failed. The runs without a limit need not wait for its mending.
    pub(super) failure: Option<Error>,
}

enum Trial {
    Slowed,
    NotSlowed,
    CommandFailed(Error),
}

/// Tries each limit of the `experiment`, and says on stderr which are left out. No limit is in
/// force afterwards, not even after Ctrl-C.
pub(super) async fn try_limits(
    cluster: &RunningCluster,
    experiment: &Experiment,
) -> Result<Limits> {
    let mut limits = Limits::default();
    let Some(script) = &experiment.limit_command else {
        return Ok(limits);
    };
    for &cores in &experiment.database_limits {
        let interrupted = interruption()?;
        let trial = tokio::select! {
            trial = try_limit(cluster, &experiment.workload, script, cores) => trial?,
            () = interrupted => bail!("interrupted"),
        };
        let reason = match trial {
            Trial::Slowed => {
                limits.effective.push(cores);
                continue;
            }
            Trial::NotSlowed => {
                "it does not slow the site even when the caches are empty, so it either does not \
                 hold or is more than the database needs"
            }
            Trial::CommandFailed(error) => {
                limits.failure = Some(error);
                "--database-cpu-command failed"
            }
        };
        let explanation = format!("the runs with a limit of {cores} core, since {reason}");
        errln!("Left out: {explanation}.");
        limits.left_out.push(explanation);
    }
    Ok(limits)
}

async fn try_limit(
    cluster: &RunningCluster,
    workload: &Workload,
    script: &str,
    cores: f64,
) -> Result<Trial> {
    let mut unlimited = [0.0; TRIALS];
    let mut fastest_limited = f64::INFINITY;
    for seconds in &mut unlimited {
        *seconds = time_burst(cluster, workload).await?;
        let _limit = match CpuLimit::by_command(script, cores) {
            Ok(limit) => limit,
            Err(error) => return Ok(Trial::CommandFailed(error)),
        };
        fastest_limited = fastest_limited.min(time_burst(cluster, workload).await?);
    }

    unlimited.sort_by(f64::total_cmp);
    if fastest_limited < LEAST_SLOWDOWN * unlimited[TRIALS / 2] {
        return Ok(Trial::NotSlowed);
    }
    Ok(Trial::Slowed)
}

/// In seconds.
async fn time_burst(cluster: &RunningCluster, workload: &Workload) -> Result<f64> {
    cluster.clear_caches().await?;
    let batch = 0;
    let mut contender = cluster.live_contender("", workload, CLIENTS, batch).await?;
    Ok(contender.measure(BURST).await?.seconds)
}
