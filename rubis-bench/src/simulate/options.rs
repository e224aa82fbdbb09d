//! The flags of `calb simulate`, and their defaults, most of which depend on the kind of trace.

use std::path::PathBuf;
use std::time::Duration;

use calb_appserver::seed::Scale;
use calb_cache::{Budget, Eviction};
use clap::ValueEnum;
use serde_json::{Value, json};

use super::cluster::{CostFlags, CostPreset, Costs, Mechanism, microseconds};
use super::engine::MAX_NODES;
use super::policy::SimulatedPolicy;
use super::trace::log_format::Layout;
use super::trace::synthetic::Paper;
use super::trace::{MAX_REQUESTS, Trace};
use crate::emulator::workload::WorkloadFlags;
use crate::flags::{self, Allowance};

/// The flags of `calb simulate`.
#[derive(Clone, clap::Args)]
#[command(group(clap::ArgGroup::new("input").required(true).args(["log", "mix", "paper"])))]
pub struct SimulateOptions {
    /// Access logs, the oldest first; - is stdin. The formats of Apache, nginx, HAProxy, Envoy,
    /// Caddy, Traefik, IIS, AWS, Google and calb are recognised, plain or in gzip or zstd
    #[arg(
        long,
        value_name = "FILE",
        num_args = 1..,
        conflicts_with_all = ["scale", "requests", "skew", "flash_crowd", "deep_links"]
    )]
    pub(super) log: Vec<PathBuf>,
    /// How to read logs in any other format, written as nginx's log_format
    #[arg(long, value_name = "FORMAT", requires = "log", conflicts_with_all = ["mix", "paper"])]
    pub(super) layout: Option<Layout>,
    /// A balancer's file, whose types and tags say what the log's pages read
    #[arg(long, value_name = "FILE", requires = "log")]
    pub(super) config: Option<PathBuf>,
    /// The pool in that file that the log is of [default: the default pool]
    #[arg(long, value_name = "NAME", requires = "config")]
    pub(super) pool: Option<String>,
    #[command(flatten)]
    pub(super) workload: WorkloadFlags,
    /// A synthetic trace with this paper's figures, on its cluster
    #[arg(long, conflicts_with_all = ["scale", "skew", "flash_crowd", "deep_links"])]
    pub(super) paper: Option<Paper>,
    /// Any of the balancer's policies; calb-entity+cooperative; calb-entity+plain, which is told
    /// nothing of the application; part, which is ward without a core; l2s; pooled
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    policies: Vec<SimulatedPolicy>,
    /// Cluster sizes [default: 1,2,4,8,16,32,64,128]
    #[arg(long, value_name = "N,N", value_delimiter = ',', value_parser = flags::count(MAX_NODES))]
    servers: Vec<u32>,
    /// Each server's cache: a size, or a share of the data [default: 33% for a mix, 5% for a log]
    #[arg(long, value_name = "SIZE,SIZE", value_delimiter = ',')]
    cache_size: Vec<Budget>,
    /// lru or clock-pro [default: clock-pro for a mix, else lru]
    #[arg(long)]
    eviction: Option<Eviction>,
    /// How much data the mix runs on [default: small]
    #[arg(long)]
    pub(super) scale: Option<Scale>,
    /// The length of a trace that is made here [default: enough for a mix's caches to fill, or the
    /// paper's]
    #[arg(long, value_name = "N", value_parser = flags::count(MAX_REQUESTS))]
    pub(super) requests: Option<u32>,
    /// The first part of the trace, which is not measured [default: 50% for a mix, else 0%]
    #[arg(long, value_name = "SHARE", value_parser = flags::share)]
    warm_up: Option<f64>,
    /// Connections at the same time [default: 64 for each server, if the trace has enough]
    #[arg(long, value_name = "N", value_parser = flags::count(flags::MAX_CLIENTS))]
    pub(super) clients: Option<u32>,
    /// Give each request a connection of its own
    #[arg(long)]
    pub(super) no_keep_alive: bool,
    /// How a request gets to its server. Several run side by side [default: relay, or the paper's]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    mechanism: Vec<Mechanism>,
    /// For ward: cores of these sizes, or shares of a cache, beside the one it computes
    #[arg(long, value_name = "SIZE,SIZE", value_delimiter = ',')]
    ward_core: Vec<Budget>,
    #[command(flatten)]
    costs: CostFlags,
    /// The front end's time for each request it routes
    #[arg(long, value_name = "DURATION", value_parser = flags::cost)]
    front_end_cost: Option<Duration>,
    /// Requests that the front end works on at once
    #[arg(long, value_name = "N", value_parser = flags::count(1024))]
    front_end_cores: Option<u32>,
    /// Statements that the database works on at once
    #[arg(long, value_name = "N", value_parser = flags::count(1024))]
    database_cores: Option<u32>,
    /// Let clients, balancer, servers and database share one machine with so many cores, as they do
    /// in `calb compare`
    #[arg(long, value_name = "N", value_parser = flags::count(1024))]
    shared_cores: Option<u32>,
    /// After the runs with no limit, run again with the database limited to so many cores
    #[arg(
        long,
        value_name = "CORES,CORES",
        value_delimiter = ',',
        value_parser = flags::allowance,
        conflicts_with = "paper"
    )]
    database_cpu: Vec<Allowance>,
    /// Where to write report.html, results.json and results.csv [default: a new directory in
    /// calb-results]
    #[arg(long, value_name = "DIR")]
    pub(super) out: Option<PathBuf>,
}

impl SimulateOptions {
    fn is_mix(&self) -> bool {
        self.workload.mix.is_some()
    }

    pub(super) fn database_limits(&self) -> Vec<f64> {
        flags::cores_of(&self.database_cpu)
    }

    /// The policies to run, each once.
    pub(super) fn policies(&self) -> Vec<SimulatedPolicy> {
        let mut policies = self.wanted_policies();
        policies.retain(|&policy| self.can_run(policy));
        policies
    }

    /// The names of the policies that were asked for, and that this kind of trace cannot show.
    pub(super) fn left_out(&self) -> Vec<String> {
        let wanted = self.wanted_policies().into_iter();
        let left_out = wanted.filter(|&policy| !self.can_run(policy));
        left_out.map(SimulatedPolicy::name).collect()
    }

    fn can_run(&self, policy: SimulatedPolicy) -> bool {
        // Only a cache's own declarations tell which entities its servers would ask each other for.
        let has_types = self.config.is_some() && policy != SimulatedPolicy::Cooperative;
        self.is_mix() || has_types || !policy.needs_types()
    }

    fn wanted_policies(&self) -> Vec<SimulatedPolicy> {
        let named = flags::given_or(&self.policies, &self.default_policies());
        let with_cores = self
            .ward_core
            .iter()
            .copied()
            .map(SimulatedPolicy::WardWithCore);
        flags::distinct(named.into_iter().chain(with_cores))
    }

    fn default_policies(&self) -> Vec<SimulatedPolicy> {
        let names = match self.paper {
            Some(Paper::Ward) => "round-robin,part,ward",
            Some(Paper::Lard) => "round-robin,lard,lard-extended",
            Some(Paper::Hbd) => "lard,l2s,hbd",
            None if self.config.is_some() => "round-robin,lard,hash,calb,calb-entity,pooled",
            None if !self.log.is_empty() => {
                "round-robin,l2s,hbd,ward,lard-extended,lard,hash,calb-entity"
            }
            None => "round-robin,hbd,ward,lard-extended,lard,hash,calb,calb-entity",
        };
        names
            .split(',')
            .map(|name| name.parse().expect("the default policies exist"))
            .collect()
    }

    pub(super) fn mechanisms(&self) -> Vec<Mechanism> {
        flags::given_or(&self.mechanism, &[self.preset().default_mechanism()])
    }

    /// The numbers of servers, the smallest first.
    pub(super) fn cluster_sizes(&self) -> Vec<u32> {
        let mut sizes = flags::given_or(&self.servers, &[1, 2, 4, 8, 16, 32, 64, 128]);
        sizes.sort_unstable();
        sizes
    }

    pub(super) fn cache_sizes(&self) -> Vec<Budget> {
        // A paper's cache shrinks with its trace, and so holds the same share of the files.
        let scaled = |megabytes: f64| Budget::Bytes((megabytes * 1e6 * self.paper_scale()) as u64);
        let default = match self.paper {
            Some(Paper::Lard) => scaled(85.0),
            Some(Paper::Hbd) => scaled(64.0),
            None if self.is_mix() => Budget::Percent(33.0),
            Some(Paper::Ward) | None => Budget::Percent(5.0),
        };
        flags::given_or(&self.cache_size, &[default])
    }

    /// The length of a synthetic trace, as a factor on its paper's.
    pub(super) fn paper_scale(&self) -> f64 {
        match (self.paper, self.requests) {
            (Some(paper), Some(requests)) => f64::from(requests) / paper.requests(),
            _ => 1.0,
        }
    }

    pub(super) fn eviction(&self) -> Eviction {
        let default = if self.is_mix() {
            Eviction::ClockPro
        } else {
            Eviction::Lru
        };
        self.eviction.unwrap_or(default)
    }

    /// The share of the trace that is not measured.
    pub(super) fn warm_up(&self) -> f64 {
        let default = if self.is_mix() { 0.5 } else { 0.0 };
        self.warm_up.unwrap_or(default)
    }

    fn preset(&self) -> CostPreset {
        let default = match self.paper {
            None => CostPreset::Calb,
            Some(Paper::Ward) => CostPreset::Ward,
            Some(Paper::Lard) => CostPreset::Apache,
            Some(Paper::Hbd) => CostPreset::Hbd,
        };
        self.costs.preset.unwrap_or(default)
    }

    pub(super) fn costs(&self) -> Costs {
        let costs = self.costs.applied_to(self.preset());
        Costs {
            front_end: self.front_end_cost.map_or(costs.front_end, microseconds),
            front_end_cores: self.front_end_cores.unwrap_or(costs.front_end_cores),
            database_cores: self.database_cores.unwrap_or(costs.database_cores),
            shared_cores: self.shared_cores,
            ..costs
        }
    }

    /// Adds the flags in effect, and the size of the trace, to the `settings` of `results.json`.
    pub(super) fn describe(&self, trace: &Trace, settings: &mut Value) {
        let policies: Vec<_> = self
            .policies()
            .into_iter()
            .map(SimulatedPolicy::name)
            .collect();
        let mechanisms: Vec<_> = self.mechanisms().into_iter().map(name_of).collect();
        let cache_sizes: Vec<_> = self
            .cache_sizes()
            .into_iter()
            .map(flags::size_name)
            .collect();

        settings["command"] = json!("simulate");
        settings["calb_version"] = json!(env!("CARGO_PKG_VERSION"));
        settings["policies"] = json!(policies);
        if !self.database_limits().is_empty() {
            settings["database_cpu"] = json!(self.database_limits());
        }
        settings["mechanisms"] = json!(mechanisms);
        settings["servers"] = json!(self.cluster_sizes());
        settings["eviction"] = json!(self.eviction().to_string());
        settings["cache_size"] = json!(cache_sizes);
        settings["requests"] = json!(trace.request_count());
        settings["connections"] = json!(trace.connection_count());
        settings["data_bytes"] = json!(trace.data_bytes);
        settings["warm_up"] = json!(format!("{}%", 100.0 * self.warm_up()));
        settings["costs_in_microseconds"] = json!(self.costs());
    }
}

/// The name that `value` has on the command line.
pub(super) fn name_of(value: impl ValueEnum) -> String {
    value
        .to_possible_value()
        .map(|value| value.get_name().to_owned())
        .unwrap_or_default()
}
