//! `calb simulate`: the balancer's own policies over a trace, on clusters larger than we can run.

mod cache;
pub(crate) mod costs;
mod dispatch;
mod engine;
mod options;
#[cfg(test)]
mod tests;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use calb_appserver::recorder::Recorder;
use calb_appserver::seed::Scale;
use calb_appserver::{Budget, Eviction};
use calb_balancer::policy::ward::{Plan, analysis};
use calb_balancer::policy::{PolicyKind, Tuning};
use calb_member::outln;
use clap::ValueEnum;
use parking_lot::Mutex;
use serde_json::{Value, json};

use self::costs::Mechanism;
use self::dispatch::Dispatcher;
use self::engine::Cluster;
pub use self::options::SimulateOptions;
use self::options::Simulated;
use crate::emulator::workload::ThinkTime;
use crate::flags;
use crate::report::{self, progress::Progress};
use crate::results::{Results, Run};
use crate::stack::{self, Database, member_name};
use crate::trace::{self, Trace};

const CLIENTS_PER_SERVER: usize = 64;

/// Simulates each policy on each cluster, prints the tables, and writes the report.
pub async fn simulate(options: SimulateOptions) -> Result<()> {
    ensure!(
        matches!(options.eviction(), Eviction::Lru | Eviction::ClockPro),
        "the simulator has only the evictions lru and clock-pro"
    );
    options.out.iter().try_for_each(|directory| report::prepare(directory))?;
    let (trace, mut settings) = load(&options).await?;
    let out = options.out.clone().unwrap_or_else(report::new_directory);
    report::prepare(&out)?;
    let (interrupted, (sender, finished)) = (stack::interruption()?, tokio::sync::oneshot::channel());
    options.describe(&trace, &mut settings);
    let (most, largest) = (most_clients(&trace), options.cluster_sizes().pop().unwrap_or(1) as usize);
    if options.clients.is_none() && most < CLIENTS_PER_SERVER * largest {
        eprintln!(
            "The trace has connections for only {most} clients, which may not saturate large clusters. See --clients and --no-keep-alive."
        );
    }
    // Not a blocking task, for which the runtime would wait after Ctrl-C.
    std::thread::Builder::new().spawn(move || sender.send(run_all(&options, &trace)))?;
    let runs = tokio::select! {
        runs = finished => runs?,
        () = interrupted => anyhow::bail!("interrupted"),
    };
    let results = Results::new(settings, runs?);
    report::write(&results, &out)?;
    outln!("{}", report::text::comparison(&results).trim_end());
    report::announce(&results, Some(&out))
}

/// With the settings that say where it came from.
async fn load(options: &SimulateOptions) -> Result<(Trace, Value)> {
    let seed = options.workload.seed;
    let (mut trace, source) = if let Some(path) = &options.log {
        let (trace, unreadable) = trace::access_log::read(path)?;
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        (trace, json!({ "log": name, "unreadable_lines": unreadable.count }))
    } else if let Some(paper) = options.paper {
        (paper.trace(options.paper_scale(), seed)?, json!({ "paper": name_of(paper), "seed": seed }))
    } else {
        let scale = options.scale.unwrap_or(Scale::Small);
        ensure!(scale != Scale::Empty, "--scale empty has nothing to browse; it is for `calb seed`");
        let workload = options.workload.workload(scale, ThinkTime::Mean(Duration::ZERO))?;
        let source = json!({
            "mix": options.workload.mix_name(), "scale": scale.to_string(), "seed": seed,
            "skew": workload.skew, "flash_crowd": workload.flash_crowd,
        });
        eprintln!("Recording what the pages read of the {scale} data set…");
        let record = async |database: &Database| {
            database.seed(scale, seed).await?;
            let recorder = Recorder::new(&database.pool, options.eviction()).await?;
            trace::rubis::record(&recorder, workload, options.requests.unwrap_or(200_000) as usize).await
        };
        (Database::with(None, 1, record).await?.context("interrupted")?, source)
    };
    if options.no_keep_alive {
        trace.close_after_each_request();
    }
    Ok((trace, source))
}

/// With more, most of the trace would be under way from the first moment.
fn most_clients(trace: &Trace) -> usize {
    trace.connections.len().div_ceil(8)
}

fn name_of(value: impl ValueEnum) -> String {
    value.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
}

struct Case {
    policy: Simulated,
    mechanism: Mechanism,
    servers: u32,
    cache_size: Budget,
}

impl SimulateOptions {
    fn eviction(&self) -> Eviction {
        self.eviction.unwrap_or(if self.workload.mix.is_some() { Eviction::ClockPro } else { Eviction::Lru })
    }

    fn warm_up(&self) -> f64 {
        self.warm_up.unwrap_or(if self.workload.mix.is_some() { 0.5 } else { 0.0 })
    }

    fn mechanisms(&self) -> Vec<Mechanism> {
        flags::or(&self.mechanism, &[self.preset().mechanism()])
    }

    fn cluster_sizes(&self) -> Vec<u32> {
        let mut sizes = flags::or(&self.servers, &[1, 2, 4, 8, 16, 32, 64, 128]);
        sizes.sort_unstable();
        sizes
    }

    fn describe(&self, trace: &Trace, settings: &mut Value) {
        let common = json!({
            "command": "simulate", "calb_version": env!("CARGO_PKG_VERSION"),
            "policies": self.policies().into_iter().map(Simulated::name).collect::<Vec<_>>(),
            "mechanisms": self.mechanisms().into_iter().map(name_of).collect::<Vec<_>>(),
            "servers": self.cluster_sizes(), "eviction": self.eviction().to_string(),
            "cache_size": self.cache_sizes().into_iter().map(flags::size_name).collect::<Vec<_>>(),
            "requests": trace.requests(), "connections": trace.connections.len(), "data_bytes": trace.data_bytes,
            "warm_up": format!("{}%", 100.0 * self.warm_up()), "costs_in_microseconds": self.costs(),
        });
        common.as_object().into_iter().flatten().for_each(|(key, value)| settings[key] = value.clone());
    }

    fn cases(&self) -> Vec<Case> {
        let mut cases = Vec::new();
        for (cache_size, servers) in self
            .cache_sizes()
            .into_iter()
            .flat_map(|size| self.cluster_sizes().into_iter().map(move |servers| (size, servers)))
        {
            for policy in self.policies() {
                cases.extend(self.mechanisms().into_iter().map(|mechanism| Case {
                    policy,
                    mechanism,
                    servers,
                    cache_size,
                }));
            }
        }
        cases
    }
}

/// The runs do not depend on each other, so every core takes some.
fn run_all(options: &SimulateOptions, trace: &Trace) -> Result<Vec<Run>> {
    let (cases, next, runs) = (options.cases(), AtomicUsize::new(0), Mutex::new(Vec::new()));
    let (progress, files) = (Progress::new(cases.len()), std::sync::LazyLock::new(|| trace.files()));
    let work = || {
        while let Some((position, case)) =
            Some(next.fetch_add(1, Relaxed)).and_then(|at| Some((at, cases.get(at)?)))
        {
            progress.show(position, &format!("{} on {}", case.policy.name(), case.servers));
            let run = run_case(options, trace, case, || &files);
            runs.lock().push((position, run));
        }
    };
    std::thread::scope(|threads| (0..stack::cores().min(8)).for_each(|_| drop(threads.spawn(work))));
    let mut runs = runs.into_inner();
    runs.sort_by_key(|(position, _)| *position);
    runs.into_iter().map(|(_, run)| run).collect()
}

fn run_case<'a>(
    options: &SimulateOptions,
    trace: &Trace,
    case: &Case,
    files: impl Fn() -> &'a (Vec<&'a str>, Vec<analysis::File>),
) -> Result<Run> {
    let (costs, cache_bytes) = (options.costs(), case.cache_size.resolve(trace.data_bytes));
    let usual_clients = (CLIENTS_PER_SERVER * case.servers as usize).min(most_clients(trace));
    let pooling = if case.policy == Simulated::Pooled { case.servers } else { 1 };
    let cluster = Cluster {
        servers: (case.servers / pooling) as usize,
        cores_each: pooling,
        cache_bytes: cache_bytes.saturating_mul(pooling.into()),
        is_lru: options.eviction() == Eviction::Lru,
        clients: options.clients.map_or(usual_clients, |clients| clients as usize),
        costs,
        mechanism: case.mechanism,
        warm_up: (options.warm_up() * trace.requests() as f64) as usize,
    };
    let routers = |name: &str, core: Option<Budget>| {
        let kind: PolicyKind = name.parse().map_err(anyhow::Error::msg)?;
        let mut plan = Plan::new((0..cluster.servers).map(member_name).collect());
        if name == "ward" {
            let ((targets, files), core) = (files(), core.map(|core| core.resolve(cache_bytes)));
            let places = analysis::place(files, &costs.for_ward(case.servers, cache_bytes), core);
            targets
                .iter()
                .zip(places)
                .for_each(|(target, node)| node.into_iter().for_each(|node| plan.place(target, node)));
        }
        let tuning = Tuning { ward_plan: Arc::new(plan), seed: options.workload.seed, ..Tuning::default() };
        anyhow::Ok(Dispatcher::routers(kind, &tuning, trace, cluster.servers, cache_bytes))
    };
    let dispatcher = match case.policy {
        Simulated::Ours(kind) => routers(kind.name, None)?,
        Simulated::Ward(core) => routers("ward", Some(core))?,
        Simulated::Pooled => routers("round-robin", None)?,
        Simulated::L2s => Dispatcher::L2s(Default::default()),
    };
    let mut policy = case.policy.name();
    if options.mechanisms().len() > 1 {
        policy = format!("{policy}/{}", name_of(case.mechanism));
    }
    let (cluster_servers, cache_size) = (case.servers, flags::size_name(case.cache_size));
    Ok(Run { policy, cluster_servers, cache_size, ..engine::run(trace, &cluster, dispatcher) })
}
