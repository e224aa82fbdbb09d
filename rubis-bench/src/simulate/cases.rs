//! Makes one run for each combination of limit, cache size, cluster size, policy and mechanism.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;

use anyhow::Result;
use calb_balancer::policy::ward::{Plan, analysis};
use calb_balancer::policy::{PolicyKind, Tuning};
use calb_cache::__internals::budget_bytes;
use calb_cache::{Budget, Eviction};

use super::cluster::Cluster;
use super::contender::Contender;
use super::dispatch::Dispatcher;
use super::engine;
use super::l2s::L2s;
use super::mechanism::Mechanism;
use super::options::{SimulateOptions, name_of};
use crate::flags;
use crate::results::Run;
use crate::stack::{self, member_name};
use crate::trace::{Files, Trace};

/// The default, which is meant to saturate a cluster.
const CLIENTS_PER_SERVER: usize = 64;
/// By default. With fewer, much of the trace would be under way from the first moment.
const USUAL_CONNECTIONS_PER_CLIENT: usize = 8;
/// With fewer, the clients would sit idle for most of a run, and only seem to load the cluster.
const LEAST_CONNECTIONS_PER_CLIENT: usize = 2;
/// Each thread holds the caches of a whole cluster, so this bounds the memory.
const MAX_THREADS: u32 = 8;

/// The clients that so many `servers` would get from a trace of any length.
pub(super) fn wanted_clients(options: &SimulateOptions, servers: u32) -> usize {
    match options.clients {
        Some(clients) => clients as usize,
        None => CLIENTS_PER_SERVER * servers as usize,
    }
}

/// The most clients that this trace is given.
pub(super) fn most_clients(options: &SimulateOptions, trace: &Trace) -> usize {
    let connections_each = match options.clients {
        Some(_) => LEAST_CONNECTIONS_PER_CLIENT,
        None => USUAL_CONNECTIONS_PER_CLIENT,
    };
    trace.connection_count().div_ceil(connections_each)
}

#[derive(Clone, Copy)]
struct Case {
    contender: Contender,
    mechanism: Mechanism,
    servers: u32,
    cache_size: Budget,
    database_cpu: Option<f64>,
}

pub(super) fn count(options: &SimulateOptions) -> usize {
    list_cases(options).len()
}

fn list_cases(options: &SimulateOptions) -> Vec<Case> {
    let mut cases = Vec::new();
    for cache_size in options.cache_sizes() {
        for servers in options.cluster_sizes() {
            for contender in options.contenders() {
                for mechanism in options.mechanisms() {
                    cases.push(Case {
                        contender,
                        mechanism,
                        servers,
                        cache_size,
                        database_cpu: None,
                    });
                }
            }
        }
    }

    let unlimited = cases.clone();
    for cores in options.database_limits() {
        let database_cpu = Some(cores);
        cases.extend(unlimited.iter().map(|&case| Case {
            database_cpu,
            ..case
        }));
    }
    cases
}

/// Runs every case, and gives each outcome to `finished`, with the position of its case.
///
/// The runs do not depend on each other, so each of several threads takes the next case that is
/// left. The number of threads has no effect on the results.
pub(super) fn run_all(
    options: &SimulateOptions,
    trace: &Trace,
    finished: impl Fn(usize, Result<Run>) + Sync,
) {
    let simulation = Simulation {
        options,
        trace,
        files: OnceLock::new(),
    };
    let cases = list_cases(options);
    let next_case = AtomicUsize::new(0);

    let take_cases = || {
        loop {
            let position = next_case.fetch_add(1, Ordering::Relaxed);
            let Some(case) = cases.get(position) else {
                return;
            };
            finished(position, simulation.run(case));
        }
    };
    thread::scope(|scope| {
        for _ in 0..stack::cores().min(MAX_THREADS) {
            scope.spawn(take_cases);
        }
    });
}

/// What all the cases share.
struct Simulation<'a> {
    options: &'a SimulateOptions,
    trace: &'a Trace,
    /// Only WARD needs these, and finding them takes a pass over the whole trace.
    files: OnceLock<Files<'a>>,
}

impl Simulation<'_> {
    fn run(&self, case: &Case) -> Result<Run> {
        let cluster = self.cluster(case);
        let dispatcher = self.dispatcher(case, &cluster)?;
        let measured = engine::run(self.trace, &cluster, dispatcher);
        self.trace.check_reads()?;
        Ok(Run {
            policy: self.label(case),
            cluster_servers: case.servers,
            cache_size: flags::size_name(case.cache_size),
            ..measured
        })
    }

    /// The name of the case's policy in the report.
    fn label(&self, case: &Case) -> String {
        let name = case.contender.name();
        if self.options.mechanisms().len() > 1 {
            format!("{name}/{}", name_of(case.mechanism))
        } else {
            name
        }
    }

    fn cache_bytes(&self, case: &Case) -> u64 {
        budget_bytes(case.cache_size, self.trace.data_bytes)
    }

    fn cluster(&self, case: &Case) -> Cluster {
        let options = self.options;
        let clients = wanted_clients(options, case.servers).min(most_clients(options, self.trace));
        let mut cluster = Cluster {
            servers: case.servers as usize,
            cores_per_server: 1,
            cache_bytes: self.cache_bytes(case),
            is_lru: options.eviction() == Eviction::Lru,
            cooperates: case.contender == Contender::Cooperative,
            clients,
            costs: options.costs(),
            database_cpu: case.database_cpu,
            mechanism: case.mechanism,
            warm_up_requests: (options.warm_up() * self.trace.request_count() as f64) as usize,
        };
        if case.contender == Contender::Pooled {
            cluster.servers = 1;
            cluster.cores_per_server = case.servers;
            cluster.cache_bytes = cluster.cache_bytes.saturating_mul(case.servers.into());
        }
        cluster
    }

    fn dispatcher(&self, case: &Case, cluster: &Cluster) -> Result<Dispatcher> {
        let kind = match case.contender {
            Contender::Policy(kind) => kind,
            Contender::Cooperative => policy_named("calb-entity")?,
            Contender::WardWithCore(_) => policy_named("ward")?,
            // There is only one server to choose, so any policy would do.
            Contender::Pooled => policy_named("round-robin")?,
            Contender::L2s => return Ok(Dispatcher::L2s(L2s::default())),
        };

        let mut plan = Plan::new((0..cluster.servers).map(member_name).collect());
        if kind.name == "ward" {
            self.fill_ward_plan(&mut plan, case, cluster);
        }
        let tuning = Tuning {
            ward_plan: Arc::new(plan),
            seed: self.options.workload.seed,
            ..Tuning::default()
        };
        Ok(Dispatcher::routers(
            kind,
            &tuning,
            self.trace,
            cluster.servers,
            self.cache_bytes(case),
        ))
    }

    /// Places each target outside the core on its node. The plan comes from the very trace that
    /// is played, which is WARD's best case.
    fn fill_ward_plan(&self, plan: &mut Plan, case: &Case, cluster: &Cluster) {
        let core_bytes = match case.contender {
            Contender::WardWithCore(core) => Some(budget_bytes(core, cluster.cache_bytes)),
            _ => None,
        };
        let files = self.files.get_or_init(|| self.trace.files());
        let for_analysis = cluster.costs.for_ward(case.servers, cluster.cache_bytes);
        let places = analysis::place(&files.figures, &for_analysis, core_bytes);

        for (target, place) in files.targets.iter().zip(places) {
            if let Some(node) = place {
                plan.place(target, node);
            }
        }
    }
}

fn policy_named(name: &str) -> Result<PolicyKind> {
    name.parse().map_err(anyhow::Error::msg)
}
