//! A contender that is ready to be measured: its running cluster, and its own emulated users.

use std::sync::Arc;

use anyhow::{Context, Result};

use super::probe::Probe;
use super::warm_up::Trend;
use crate::emulator::workload::Workload;
use crate::emulator::{Emulator, Period, survey};
use crate::results::Run;
use crate::stack::Stack;

pub(super) struct LiveContender<'a> {
    /// The contender's name.
    pub(super) name: &'a str,
    pub(super) has_cache: bool,
    /// None for a cluster that we did not start.
    pub(super) stack: Option<Stack>,
    pub(super) probe: Probe<'a>,
    pub(super) emulator: Emulator,
    pub(super) warm_up: Trend,
}

impl LiveContender<'_> {
    /// Lets its users browse for `period`.
    pub(super) async fn run(&mut self, period: Period) -> Result<Run> {
        tokio::select! {
            run = self.emulator.run(period) => run,
            error = self.probe.until_a_member_is_gone(), if self.stack.is_none() => Err(error),
        }
    }

    /// Measures the clients and all tiers over `period`. The run has its figures, but no label yet.
    pub(super) async fn measure(&mut self, period: Period) -> Result<Run> {
        let outcome = self.run_between_readings(period).await;
        let Some(stack) = &mut self.stack else {
            return outcome;
        };
        // If a process has ended, that explains a failed run better than the run's own error does.
        let outcome = stack.check().and(outcome);
        outcome.with_context(|| format!("in the cluster of {}", self.name))
    }

    /// A figure such as statements per request divides the servers' count by the clients' count, so
    /// both must cover the same requests. They do, because the counters are read before the period
    /// and after it, while no request is under way.
    async fn run_between_readings(&mut self, period: Period) -> Result<Run> {
        let at_start = self.probe.read().await?;
        let mut run = self.run(period).await?;
        if run.errors > 0
            && let Some(database) = self.probe.database
        {
            database.check().await?;
        }
        let at_end = self.probe.read().await?;
        let interval = at_end.since(&at_start);
        if self.stack.is_none() {
            interval.check_covers_only(&run)?;
        }
        interval.add_to(&mut run);
        Ok(run)
    }
}

/// So many emulated users, spread over `sites`, each a `host:port`.
///
/// The `batch` decides their random choices, together with the seed. Contenders that are to be
/// compared get the same batch.
pub(super) async fn emulator_for(
    workload: &Workload,
    sites: &[Arc<str>],
    clients: u32,
    batch: u32,
) -> Result<Emulator> {
    let mut workload = workload.clone();
    survey(&sites[0], &mut workload).await?;
    Ok(Emulator::new(&Arc::new(workload), sites, clients, batch))
}
