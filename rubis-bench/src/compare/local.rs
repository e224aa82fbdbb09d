//! Comparing on processes of our own, started afresh for each run.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use calb_appserver::database::class_sizes;
use calb_appserver::states::State;
use calb_cache::__internals::budget_bytes;
use calb_cache::Budget;
use calb_wire::client::AdminClient;

use super::Comparison;
use super::options::Experiment;
use super::probe::Probe;
use crate::emulator::{Emulator, survey};
use crate::flags::size_name;
use crate::results::Run;
use crate::simulate::costs::Preset;
use crate::stack::{self, ADMIN_TIMEOUT, Blueprint, Database, Front, Stack};
use crate::ward_plan;

/// The longest that requests are logged for WARD's plan.
const LONGEST_PROFILE: Duration = Duration::from_secs(30);

fn round_robin() -> Result<Front> {
    Ok(Front::Ours(
        "round-robin".parse().map_err(anyhow::Error::msg)?,
    ))
}

impl Comparison {
    pub(super) async fn on_local_stacks(&mut self, database: &Database) -> Result<()> {
        let Experiment { scale, caching, .. } = self.experiment;
        let (seed, writes) = (
            self.experiment.workload.seed,
            self.experiment.workload.mix.reaches(State::writes),
        );
        self.progress
            .show(0, &format!("loading the {scale} data set"));
        database.seed(scale, seed).await?;
        let whole: u64 = class_sizes(&database.pool).await?.values().sum();
        self.results.settings["data_bytes"] = whole.into();
        self.announce_length();

        let Experiment {
            servers,
            cache_sizes,
            ..
        } = &self.experiment;
        let clusters: Vec<_> = servers
            .iter()
            .flat_map(|servers| cache_sizes.iter().map(|size| (*servers, *size)))
            .collect();
        for (servers, cache_size) in clusters {
            let (bytes, mut plan) = (budget_bytes(cache_size, whole), None);
            for (round, contender) in self.turns() {
                let caching = contender.caching(caching);
                let mut blueprint = match contender.front {
                    Some(front) => Blueprint::new(front, servers, Budget::Bytes(bytes), caching),
                    None => {
                        let pooled = Budget::Bytes(bytes.saturating_mul(servers.into()));
                        let mut pooled = Blueprint::new(round_robin()?, 1, pooled, caching);
                        pooled.connections_per_server *= servers;
                        pooled
                    }
                };
                blueprint.is_classic = self.experiment.workload.is_classic;
                blueprint.max_clients = self.experiment.clients.iter().copied().max().unwrap_or(0);
                if matches!(contender.front, Some(Front::Ours(policy)) if policy.name == "ward") {
                    if plan.is_none() {
                        plan = Some(self.plan_ward(&blueprint, cache_size, database).await?);
                    }
                    blueprint.ward_plan = plan.clone();
                }
                let label = Run {
                    policy: contender.name,
                    cluster_servers: servers,
                    cache_size: size_name(cache_size),
                    round,
                    ..Run::default()
                };
                for position in 0..self.experiment.clients.len() {
                    if writes && (!self.results.runs.is_empty() || plan.is_some()) {
                        database.seed(scale, seed).await?;
                    }
                    self.run_on_new_stack(&blueprint, database, &label, position)
                        .await?;
                }
            }
        }
        Ok(())
    }

    /// From the access log of a warm-up with other clients, which stands for the day before.
    async fn plan_ward(
        &self,
        like: &Blueprint,
        cache_size: Budget,
        database: &Database,
    ) -> Result<PathBuf> {
        self.progress
            .show(self.results.runs.len(), "logging requests for WARD's plan");
        let (log, mut workload) = (
            tempfile::NamedTempFile::new()?,
            self.experiment.workload.clone(),
        );
        let mut blueprint =
            Blueprint::new(round_robin()?, like.servers, like.cache_size, like.caching);
        (blueprint.access_log, blueprint.is_classic) = (Some(log.path().into()), like.is_classic);
        let stack = Stack::start(&blueprint, database).await?;
        let entry = [stack.balancers[0].entry.clone()];
        survey(&entry[0], &mut workload, false).await?;
        let emulator = Emulator::start(&Arc::new(workload), &entry, like.max_clients, 0, 1.0);
        tokio::time::sleep(
            self.experiment
                .warm_up
                .longest()
                .clamp(Duration::from_secs(1), LONGEST_PROFILE),
        )
        .await;
        let _pause = emulator.pause().await;
        stack.stop().await;

        let members: Vec<_> = (0..like.servers as usize).map(stack::member_name).collect();
        let plan = self.out.join(format!(
            "ward-plan-{}x{}.csv",
            like.servers,
            size_name(cache_size)
        ));
        self.progress.note(&ward_plan::write(
            log.path(),
            &members,
            like.cache_size,
            None,
            &Preset::Calb.costs(),
            &plan,
        )?);
        Ok(plan)
    }

    async fn run_on_new_stack(
        &mut self,
        blueprint: &Blueprint,
        database: &Database,
        label: &Run,
        position: usize,
    ) -> Result<()> {
        let mut stack = Stack::start(blueprint, database).await?;
        let probe = Probe {
            client: AdminClient::new(stack.token.clone(), ADMIN_TIMEOUT),
            members: stack
                .servers
                .iter()
                .map(|server| server.urls.admin_url.clone())
                .collect(),
            balancers: stack.admin_urls(),
            balancer_pid: stack.balancers.first().map(|balancer| balancer.process.pid),
            database: Some(database),
        };
        let entries: Vec<_> = stack
            .balancers
            .iter()
            .map(|balancer| balancer.entry.clone())
            .collect();
        let ran = self.run(&entries, &probe, label, position).await;
        // A process that died is the better explanation.
        stack.check().and(ran)?;
        stack.stop().await;
        Ok(())
    }
}
