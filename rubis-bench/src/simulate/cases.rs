//! One run for each policy, mechanism, cluster size and cache size.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use anyhow::Result;
use calb_balancer::policy::ward::{Plan, analysis};
use calb_balancer::policy::{PolicyKind, Tuning};
use calb_cache::__internals::budget_bytes;
use calb_cache::{Budget, Eviction};
use parking_lot::Mutex;

use super::costs::Mechanism;
use super::dispatch::Dispatcher;
use super::engine::{self, Cluster};
use super::options::{SimulateOptions, Simulated, name_of};
use crate::flags;
use crate::report::progress::Progress;
use crate::results::Run;
use crate::stack::{self, member_name};
use crate::trace::Trace;

pub(super) const CLIENTS_PER_SERVER: usize = 64;

struct Case {
    policy: Simulated,
    mechanism: Mechanism,
    servers: u32,
    cache_size: Budget,
}

/// With more, most of the trace would be under way from the first moment.
pub(super) fn most_clients(trace: &Trace) -> usize {
    trace.connections.len().div_ceil(8)
}

impl SimulateOptions {
    fn cases(&self) -> Vec<Case> {
        let mut cases = Vec::new();
        for (cache_size, servers) in self.cache_sizes().into_iter().flat_map(|size| {
            self.cluster_sizes()
                .into_iter()
                .map(move |servers| (size, servers))
        }) {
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
pub(super) fn run_all(options: &SimulateOptions, trace: &Trace) -> Result<Vec<Run>> {
    let (cases, next, runs) = (options.cases(), AtomicUsize::new(0), Mutex::new(Vec::new()));
    let (progress, files) = (
        Progress::new(cases.len()),
        std::sync::LazyLock::new(|| trace.files()),
    );
    let work = || {
        while let Some((position, case)) =
            Some(next.fetch_add(1, Relaxed)).and_then(|at| Some((at, cases.get(at)?)))
        {
            progress.show(
                position,
                &format!("{} on {}", case.policy.name(), case.servers),
            );
            let run = run_case(options, trace, case, || &files);
            runs.lock().push((position, run));
        }
    };
    std::thread::scope(|threads| {
        (0..stack::cores().min(8)).for_each(|_| drop(threads.spawn(work)))
    });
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
    let (costs, cache_bytes) = (
        options.costs(),
        budget_bytes(case.cache_size, trace.data_bytes),
    );
    let usual_clients = (CLIENTS_PER_SERVER * case.servers as usize).min(most_clients(trace));
    let pooling = if case.policy == Simulated::Pooled {
        case.servers
    } else {
        1
    };
    let cluster = Cluster {
        servers: (case.servers / pooling) as usize,
        cores_each: pooling,
        cache_bytes: cache_bytes.saturating_mul(pooling.into()),
        is_lru: options.eviction() == Eviction::Lru,
        clients: options
            .clients
            .map_or(usual_clients, |clients| clients as usize),
        costs,
        mechanism: case.mechanism,
        warm_up: (options.warm_up() * trace.requests() as f64) as usize,
    };
    let routers = |name: &str, core: Option<Budget>| {
        let kind: PolicyKind = name.parse().map_err(anyhow::Error::msg)?;
        let mut plan = Plan::new((0..cluster.servers).map(member_name).collect());
        if name == "ward" {
            let ((targets, files), core) =
                (files(), core.map(|core| budget_bytes(core, cache_bytes)));
            let places = analysis::place(files, &costs.for_ward(case.servers, cache_bytes), core);
            targets.iter().zip(places).for_each(|(target, node)| {
                node.into_iter().for_each(|node| plan.place(target, node))
            });
        }
        let tuning = Tuning {
            ward_plan: Arc::new(plan),
            seed: options.workload.seed,
            ..Tuning::default()
        };
        anyhow::Ok(Dispatcher::routers(
            kind,
            &tuning,
            trace,
            cluster.servers,
            cache_bytes,
        ))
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
    Ok(Run {
        policy,
        cluster_servers,
        cache_size,
        ..engine::run(trace, &cluster, dispatcher)
    })
}
