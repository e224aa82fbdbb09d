//! `calb compare`: every policy gets the same data, clients and servers, and starts cold.

mod contender;
mod options;
mod probe;
mod window;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use calb_appserver::Budget;
use calb_appserver::database::class_sizes;
use calb_appserver::states::State;
use calb_balancer::status::Status;
use calb_member::Token;
use calb_member::client::{AdminClient, authority};
use calb_member::outln;
use calb_member::wire::Usage;
use serde_json::json;

use self::contender::Contender;
pub use self::options::CompareOptions;
use self::options::Experiment;
use self::probe::Probe;
use crate::emulator::{Emulator, survey};
use crate::flags::size_name;
use crate::report::{self, progress::Progress};
use crate::results::{Results, Run};
use crate::simulate::costs::Preset;
use crate::stack::{self, ADMIN_TIMEOUT, Blueprint, Database, Front, Stack};
use crate::ward_plan;

/// The longest that requests are logged for WARD's plan.
const LONGEST_PROFILE: Duration = Duration::from_secs(30);

/// Runs the comparison, prints its table and verdict, and writes its report.
pub async fn compare(options: CompareOptions) -> Result<()> {
    let experiment = options.experiment()?;
    let out = options.out.clone().unwrap_or_else(report::new_directory);
    report::prepare(&out)?;
    calb_member::process::raise_descriptor_limit();
    let (results, progress) =
        (Results::new(experiment.settings(), Vec::new()), Progress::new(experiment.runs()));
    let mut comparison = Comparison { experiment, results, progress, out };

    let finished = match options.cluster.as_deref().zip(options.url.as_deref()) {
        Some((admin_url, url)) => comparison.on_cluster(admin_url, url, options.token.clone()).await,
        None => {
            let most_servers = comparison.experiment.servers.iter().copied().max().unwrap_or(1);
            Database::with(options.database_url.as_deref(), most_servers, async |database| {
                comparison.on_local_stacks(database).await
            })
            .await
        }
    };
    let Comparison { results, progress, out, .. } = comparison;
    drop(progress);
    if results.runs.is_empty() {
        // Only if it is empty.
        drop(std::fs::remove_dir(&out));
    }
    match finished? {
        Some(()) => outln!("{}", report::text::comparison(&results).trim_end()),
        None if results.runs.is_empty() => bail!("interrupted"),
        None => bail!("interrupted; the {} runs that ended are in {}", results.runs.len(), out.display()),
    }
    report::announce(&results, Some(&out))
}

fn round_robin() -> Result<Front> {
    Ok(Front::Ours("round-robin".parse().map_err(anyhow::Error::msg)?))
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
        let (runs, each) =
            (self.experiment.runs(), self.experiment.warm_up.longest() + self.experiment.duration);
        let longest =
            humantime::format_duration(Duration::from_secs(each.as_secs().saturating_mul(runs as u64)));
        self.progress.note(&format!("Runs: {runs}, taking at most {longest} in all"));
    }

    async fn on_local_stacks(&mut self, database: &Database) -> Result<()> {
        let Experiment { scale, caching, .. } = self.experiment;
        let (seed, writes) =
            (self.experiment.workload.seed, self.experiment.workload.mix.reaches(State::writes));
        self.progress.show(0, &format!("loading the {scale} data set"));
        database.seed(scale, seed).await?;
        let whole: u64 = class_sizes(&database.pool).await?.values().sum();
        self.results.settings["data_bytes"] = whole.into();
        self.announce_length();

        let Experiment { servers, cache_sizes, .. } = &self.experiment;
        let clusters: Vec<_> =
            servers.iter().flat_map(|servers| cache_sizes.iter().map(|size| (*servers, *size))).collect();
        for (servers, cache_size) in clusters {
            let (bytes, mut plan) = (cache_size.resolve(whole), None);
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
                    self.run_on_new_stack(&blueprint, database, &label, position).await?;
                }
            }
        }
        Ok(())
    }

    /// From the access log of a warm-up with other clients, which stands for the day before.
    async fn plan_ward(&self, like: &Blueprint, cache_size: Budget, database: &Database) -> Result<PathBuf> {
        self.progress.show(self.results.runs.len(), "logging requests for WARD's plan");
        let (log, mut workload) = (tempfile::NamedTempFile::new()?, self.experiment.workload.clone());
        let mut blueprint = Blueprint::new(round_robin()?, like.servers, like.cache_size, like.caching);
        (blueprint.access_log, blueprint.is_classic) = (Some(log.path().into()), like.is_classic);
        let stack = Stack::start(&blueprint, database).await?;
        let entry = [stack.balancers[0].entry.clone()];
        survey(&entry[0], &mut workload, false).await?;
        let emulator = Emulator::start(&Arc::new(workload), &entry, like.max_clients, 0, 1.0);
        tokio::time::sleep(self.experiment.warm_up.longest().clamp(Duration::from_secs(1), LONGEST_PROFILE))
            .await;
        let _pause = emulator.pause().await;
        stack.stop().await;

        let members: Vec<_> = (0..like.servers as usize).map(stack::member_name).collect();
        let plan = self.out.join(format!("ward-plan-{}x{}.csv", like.servers, size_name(cache_size)));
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
            members: stack.servers.iter().map(|server| server.urls.admin_url.clone()).collect(),
            balancers: stack.admin_urls(),
            balancer_pid: stack.balancers.first().map(|balancer| balancer.process.pid),
            database: Some(database),
        };
        let entries: Vec<_> = stack.balancers.iter().map(|balancer| balancer.entry.clone()).collect();
        let ran = self.run(&entries, &probe, label, position).await;
        // A process that died is the better explanation.
        stack.check().and(ran)?;
        stack.stop().await;
        Ok(())
    }

    /// Returns None if it was interrupted. Either way the cluster gets its policy back.
    async fn on_cluster(&mut self, admin_url: &str, url: &str, token: Option<Token>) -> Result<Option<()>> {
        let [admin, site] = [admin_url, url].map(|url| authority(url).map_err(anyhow::Error::msg));
        let (admin_url, entries) = (format!("http://{}", admin?), [Arc::from(site?)]);
        let client = AdminClient::new(token.map_or_else(Token::from_environment, Ok)?, ADMIN_TIMEOUT);
        let status: Status = client.get(&format!("{admin_url}/status")).await?;
        let serving = status.members.iter().filter(|member| member.state == "up");
        let members: Option<Vec<_>> =
            serving.map(|member| Some(format!("http://{}", member.admin_address?))).collect();
        let members = members.context("that cluster has plain backends, whose caches cannot be read")?;
        ensure!(!members.is_empty(), "that cluster has no member that is up");
        let (servers, cache_size) =
            (members.len() as u32, bytesize::ByteSize(status.cache_capacity).to_string());
        for (key, value) in [
            ("servers", json!([servers])),
            ("cache_size", json!([cache_size])),
            ("scale", json!(null)),
            ("eviction", json!(null)),
        ] {
            self.results.settings[key] = value;
        }
        self.announce_length();

        let probe = Probe {
            client: client.clone(),
            members,
            balancers: vec![admin_url.clone()],
            balancer_pid: None,
            database: None,
        };
        let switch = async |policy: &str| {
            client.post::<Status>(&format!("{admin_url}/policy"), &json!({ "policy": policy })).await
        };
        let all_runs = async {
            for (round, contender) in self.turns() {
                let label = Run {
                    policy: contender.name.clone(),
                    cluster_servers: servers,
                    cache_size: cache_size.clone(),
                    round,
                    ..Run::default()
                };
                for position in 0..self.experiment.clients.len() {
                    for member in &probe.members {
                        client.post::<Usage>(&format!("{member}/cache/clear"), &()).await?;
                    }
                    switch(&contender.name).await?;
                    self.run(&entries, &probe, &label, position).await?;
                }
            }
            Ok(Some(()))
        };
        let finished: Result<_> = tokio::select! {
            finished = all_runs => finished,
            () = stack::interruption()? => Ok(None),
        };
        let restored = switch(&status.policy).await;
        finished.and_then(|finished| Ok(restored.map(|_| finished)?))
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
        let Run { policy, cluster_servers, cache_size, round, .. } = label.clone();
        let has_ttl = experiment.caching.ttl.is_some();
        let name = format!("round {round}, {policy}, {cluster_servers} × {cache_size}, {clients} clients");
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
