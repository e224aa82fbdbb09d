//! `calb compare`: every policy gets the same data, clients and servers, and starts cold.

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
use calb_member::wire::Usage;
use serde_json::json;

pub use self::options::CompareOptions;
use self::options::{Contender, Experiment, size_name};
use self::probe::Probe;
use crate::emulator::{Emulator, survey};
use crate::report::{self, progress::Progress};
use crate::results::{Results, Run};
use crate::stack::{self, ADMIN_TIMEOUT, Blueprint, Database, Front, Stack};

/// Runs the comparison, prints its table and verdict, and writes its report.
pub async fn compare(options: CompareOptions) -> Result<()> {
    let experiment = options.experiment()?;
    let out = options.out.clone().unwrap_or_else(report::new_directory);
    report::prepare(&out)?;
    stack::raise_descriptor_limit();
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
        Some(()) => print!("{}", report::text::comparison(&results)),
        None if results.runs.is_empty() => bail!("interrupted"),
        None => bail!("interrupted; the {} runs that ended are in {}", results.runs.len(), out.display()),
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
                .map(move |contender| (round, *contender))
        };
        (1..=self.experiment.rounds).flat_map(round).collect()
    }

    fn announce_length(&self) {
        let (runs, each) =
            (self.experiment.runs(), self.experiment.warm_up.longest() + self.experiment.duration);
        let longest =
            humantime::format_duration(Duration::from_secs(each.as_secs().saturating_mul(runs as u64)));
        self.progress.note(&format!("{runs} runs, of at most {longest} together"));
    }

    async fn on_local_stacks(&mut self, database: &Database) -> Result<()> {
        let Experiment { scale, eviction, .. } = self.experiment;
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
            for (round, contender) in self.turns() {
                let bytes = cache_size.resolve(whole);
                let mut blueprint = match contender {
                    Contender::Behind(front) => {
                        Blueprint::new(front, servers, Budget::Bytes(bytes), eviction)
                    }
                    Contender::Pooled => {
                        let front = Front::Ours("round-robin".parse().map_err(anyhow::Error::msg)?);
                        let mut pooled = Blueprint::new(
                            front,
                            1,
                            Budget::Bytes(bytes.saturating_mul(servers.into())),
                            eviction,
                        );
                        pooled.connections_per_server *= servers;
                        pooled
                    }
                };
                blueprint.is_classic = self.experiment.workload.is_classic;
                blueprint.max_clients = self.experiment.clients.iter().copied().max().unwrap_or(0);
                let label = Run {
                    policy: contender.name().into(),
                    cluster_servers: servers,
                    cache_size: size_name(cache_size),
                    round,
                    ..Run::default()
                };
                for position in 0..self.experiment.clients.len() {
                    if writes && !self.results.runs.is_empty() {
                        database.seed(scale, seed).await?;
                    }
                    self.run_on_new_stack(&blueprint, database, &label, position).await?;
                }
            }
        }
        Ok(())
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
            balancers: stack.admin_urls.clone(),
            balancer_pid: stack.balancers.first().map(|process| process.pid),
            database: Some(database),
        };
        let ran = self.run(&stack.entries, &probe, label, position).await;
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
                    policy: contender.name().into(),
                    cluster_servers: servers,
                    cache_size: cache_size.clone(),
                    round,
                    ..Run::default()
                };
                for position in 0..self.experiment.clients.len() {
                    for member in &probe.members {
                        client.post::<Usage>(&format!("{member}/cache/clear"), &()).await?;
                    }
                    switch(contender.name()).await?;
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
