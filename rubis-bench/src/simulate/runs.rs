//! Makes one run for each combination of limit, cache size, cluster size, policy and mechanism.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;

use anyhow::Result;
use calb_balancer::policy::ward::{Plan, analysis};
use calb_balancer::policy::{PolicyKind, Tuning};
use calb_cache::__internals::budget_bytes;
use calb_cache::{Budget, Eviction};

use super::cluster::{Cluster, Mechanism};
use super::engine::{self, Dispatcher, L2s};
use super::options::{SimulateOptions, name_of};
use super::policy::SimulatedPolicy;
use super::trace::{Files, Trace};
use crate::flags;
use crate::results::Run;
use crate::stack::{self, member_name};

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
struct Combination {
    policy: SimulatedPolicy,
    mechanism: Mechanism,
    servers: u32,
    cache_size: Budget,
    database_cpu: Option<f64>,
}

pub(super) fn count(options: &SimulateOptions) -> usize {
    list_combinations(options).len()
}

fn list_combinations(options: &SimulateOptions) -> Vec<Combination> {
    let mut combinations = Vec::new();
    for cache_size in options.cache_sizes() {
        for servers in options.cluster_sizes() {
            for policy in options.policies() {
                for mechanism in options.mechanisms() {
                    combinations.push(Combination {
                        policy,
                        mechanism,
                        servers,
                        cache_size,
                        database_cpu: None,
                    });
                }
            }
        }
    }

    let unlimited = combinations.clone();
    for cores in options.database_limits() {
        let database_cpu = Some(cores);
        combinations.extend(unlimited.iter().map(|&combination| Combination {
            database_cpu,
            ..combination
        }));
    }
    combinations
}

/// Runs every combination, and gives each outcome to `finished`, with its position in the list.
///
/// The runs do not depend on each other, so each of several threads takes the next one that is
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
    let combinations = list_combinations(options);
    let next_combination = AtomicUsize::new(0);

    let take_combinations = || {
        loop {
            let position = next_combination.fetch_add(1, Ordering::Relaxed);
            let Some(combination) = combinations.get(position) else {
                return;
            };
            finished(position, simulation.run(combination));
        }
    };
    thread::scope(|scope| {
        for _ in 0..stack::cores().min(MAX_THREADS) {
            scope.spawn(take_combinations);
        }
    });
}

/// What all the combinations share.
struct Simulation<'a> {
    options: &'a SimulateOptions,
    trace: &'a Trace,
    /// Only WARD needs these, and finding them takes a pass over the whole trace.
    files: OnceLock<Files<'a>>,
}

impl Simulation<'_> {
    fn run(&self, combination: &Combination) -> Result<Run> {
        let cluster = self.cluster(combination);
        let dispatcher = self.dispatcher(combination, &cluster)?;
        let measured = engine::run(self.trace, &cluster, dispatcher);
        self.trace.check_reads()?;
        Ok(Run {
            policy: self.label(combination),
            cluster_servers: combination.servers,
            cache_size: flags::size_name(combination.cache_size),
            ..measured
        })
    }

    /// The name of the combination's policy in the report.
    fn label(&self, combination: &Combination) -> String {
        let name = combination.policy.name();
        if self.options.mechanisms().len() > 1 {
            format!("{name}/{}", name_of(combination.mechanism))
        } else {
            name
        }
    }

    fn cache_bytes(&self, combination: &Combination) -> u64 {
        budget_bytes(combination.cache_size, self.trace.data_bytes)
    }

    fn cluster(&self, combination: &Combination) -> Cluster {
        let options = self.options;
        let clients =
            wanted_clients(options, combination.servers).min(most_clients(options, self.trace));
        let mut cluster = Cluster {
            servers: combination.servers as usize,
            cores_per_server: 1,
            cache_bytes: self.cache_bytes(combination),
            is_lru: options.eviction() == Eviction::Lru,
            cooperates: combination.policy == SimulatedPolicy::Cooperative,
            clients,
            costs: options.costs(),
            database_cpu: combination.database_cpu,
            mechanism: combination.mechanism,
            warm_up_requests: (options.warm_up() * self.trace.request_count() as f64) as usize,
        };
        if combination.policy == SimulatedPolicy::Pooled {
            cluster.servers = 1;
            cluster.cores_per_server = combination.servers;
            cluster.cache_bytes = cluster
                .cache_bytes
                .saturating_mul(combination.servers.into());
        }
        cluster
    }

    fn dispatcher(&self, combination: &Combination, cluster: &Cluster) -> Result<Dispatcher> {
        let kind = match combination.policy {
            SimulatedPolicy::Ours(kind) => kind,
            SimulatedPolicy::Cooperative | SimulatedPolicy::Plain => policy_named("calb-entity")?,
            SimulatedPolicy::WardWithCore(_) => policy_named("ward")?,
            // There is only one server to choose, so any policy would do.
            SimulatedPolicy::Pooled => policy_named("round-robin")?,
            SimulatedPolicy::L2s => return Ok(Dispatcher::L2s(L2s::default())),
        };

        let mut plan = Plan::new((0..cluster.servers).map(member_name).collect());
        if kind.name == "ward" {
            self.fill_ward_plan(&mut plan, combination, cluster);
        }
        let tuning = Tuning {
            ward_plan: Arc::new(plan),
            seed: self.options.workload.seed,
            ..Tuning::default()
        };
        Ok(Dispatcher::routers(
            kind,
            combination.policy == SimulatedPolicy::Plain,
            &tuning,
            self.trace,
            cluster.servers,
            self.cache_bytes(combination),
        ))
    }

    /// Places each target outside the core on its node. The plan comes from the very trace that
    /// is played, which is WARD's best case.
    fn fill_ward_plan(&self, plan: &mut Plan, combination: &Combination, cluster: &Cluster) {
        let core_bytes = match combination.policy {
            SimulatedPolicy::WardWithCore(core) => Some(budget_bytes(core, cluster.cache_bytes)),
            _ => None,
        };
        let files = self.files.get_or_init(|| self.trace.files());
        let for_analysis = cluster
            .costs
            .for_ward(combination.servers, cluster.cache_bytes);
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
