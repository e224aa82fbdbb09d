//! The flags of `calb simulate`.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use calb_appserver::seed::Scale;
use calb_balancer::policy::PolicyKind;
use calb_cache::{Budget, Eviction};
use clap::ValueEnum;
use serde_json::{Value, json};

use super::costs::{CostFlags, Costs, Mechanism, Preset, microseconds};
use crate::emulator::workload::WorkloadFlags;
use crate::flags;
use crate::trace::synthetic::Paper;
use crate::trace::{MAX_REQUESTS, Trace};

/// L2S keeps a bit for each.
const MAX_SERVERS: u32 = 128;

/// The flags of `calb simulate`.
#[derive(Clone, clap::Args)]
#[command(group(clap::ArgGroup::new("input").required(true).args(["log", "mix", "paper"])))]
pub struct SimulateOptions {
    /// An access log in common or combined format, plain or gzip
    #[arg(long, value_name = "FILE", conflicts_with_all = ["scale", "requests", "skew", "flash_crowd"])]
    pub(super) log: Option<PathBuf>,
    #[command(flatten)]
    pub(super) workload: WorkloadFlags,
    /// A synthetic trace with this paper's figures, on its cluster
    #[arg(long, conflicts_with_all = ["scale", "skew", "flash_crowd"])]
    pub(super) paper: Option<Paper>,
    /// Any of the balancer's policies; part, which is ward without a core; l2s; pooled
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub(super) policies: Vec<Simulated>,
    /// Cluster sizes [default: 1,2,4,8,16,32,64,128]
    #[arg(long, value_name = "N,N", value_delimiter = ',', value_parser = flags::count(MAX_SERVERS))]
    pub(super) servers: Vec<u32>,
    /// Each server's cache: a size, or a share of the data [default: 33% for a mix, 5% for a log]
    #[arg(long, value_name = "SIZE,SIZE", value_delimiter = ',')]
    pub(super) cache_size: Vec<Budget>,
    /// lru or clock-pro [default: clock-pro for a mix, else lru]
    #[arg(long)]
    pub(super) eviction: Option<Eviction>,
    /// How much data the mix runs on [default: small]
    #[arg(long)]
    pub(super) scale: Option<Scale>,
    /// The length of a trace that is made here [default: 200000 for a mix, else the paper's]
    #[arg(long, value_name = "N", value_parser = flags::count(MAX_REQUESTS))]
    pub(super) requests: Option<u32>,
    /// The first part of the trace, which is not measured [default: 50% for a mix, else 0%]
    #[arg(long, value_name = "SHARE", value_parser = flags::share)]
    pub(super) warm_up: Option<f64>,
    /// Connections at the same time [default: 64 for each server, if the trace has enough]
    #[arg(long, value_name = "N", value_parser = flags::count(flags::MAX_CLIENTS))]
    pub(super) clients: Option<u32>,
    /// Give each request a connection of its own
    #[arg(long)]
    pub(super) no_keep_alive: bool,
    /// How a request gets to its server. Several run side by side [default: relay, or the paper's]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    pub(super) mechanism: Vec<Mechanism>,
    /// For ward: cores of these sizes, or shares of a cache, beside the one it computes
    #[arg(long, value_name = "SIZE,SIZE", value_delimiter = ',')]
    pub(super) ward_core: Vec<Budget>,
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
    /// Where to write report.html, results.json and results.csv [default: a new directory in calb-results]
    #[arg(long, value_name = "DIR")]
    pub(super) out: Option<PathBuf>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Simulated {
    Ours(PolicyKind),
    /// With a core of this size.
    Ward(Budget),
    L2s,
    Pooled,
}

impl Simulated {
    const PART: Self = Self::Ward(Budget::Bytes(0));

    pub(super) fn name(self) -> String {
        match self {
            Self::Ours(policy) => policy.name.to_owned(),
            _ if self == Self::PART => "part".to_owned(),
            Self::Ward(core) => format!("ward-{}", flags::size_name(core)),
            Self::L2s => "l2s".to_owned(),
            Self::Pooled => "pooled".to_owned(),
        }
    }
}

impl FromStr for Simulated {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let other = [Self::PART, Self::L2s, Self::Pooled]
            .into_iter()
            .find(|other| other.name() == name.trim());
        other
            .map_or_else(|| name.trim().parse().map(Self::Ours), Ok)
            .map_err(|error: String| error + ", part, l2s, pooled")
    }
}

pub(super) fn name_of(value: impl ValueEnum) -> String {
    value
        .to_possible_value()
        .map(|value| value.get_name().to_owned())
        .unwrap_or_default()
}

impl SimulateOptions {
    pub(super) fn eviction(&self) -> Eviction {
        self.eviction.unwrap_or(if self.workload.mix.is_some() {
            Eviction::ClockPro
        } else {
            Eviction::Lru
        })
    }

    pub(super) fn warm_up(&self) -> f64 {
        self.warm_up.unwrap_or(if self.workload.mix.is_some() {
            0.5
        } else {
            0.0
        })
    }

    pub(super) fn mechanisms(&self) -> Vec<Mechanism> {
        flags::or(&self.mechanism, &[self.preset().mechanism()])
    }

    pub(super) fn cluster_sizes(&self) -> Vec<u32> {
        let mut sizes = flags::or(&self.servers, &[1, 2, 4, 8, 16, 32, 64, 128]);
        sizes.sort_unstable();
        sizes
    }

    pub(super) fn describe(&self, trace: &Trace, settings: &mut Value) {
        let common = json!({
            "command": "simulate", "calb_version": env!("CARGO_PKG_VERSION"),
            "policies": self.policies().into_iter().map(Simulated::name).collect::<Vec<_>>(),
            "mechanisms": self.mechanisms().into_iter().map(name_of).collect::<Vec<_>>(),
            "servers": self.cluster_sizes(), "eviction": self.eviction().to_string(),
            "cache_size": self.cache_sizes().into_iter().map(flags::size_name).collect::<Vec<_>>(),
            "requests": trace.requests(), "connections": trace.connections.len(), "data_bytes": trace.data_bytes,
            "warm_up": format!("{}%", 100.0 * self.warm_up()), "costs_in_microseconds": self.costs(),
        });
        common
            .as_object()
            .into_iter()
            .flatten()
            .for_each(|(key, value)| settings[key] = value.clone());
    }

    pub(super) fn preset(&self) -> Preset {
        self.costs.preset.unwrap_or(match self.paper {
            None => Preset::Calb,
            Some(Paper::Ward) => Preset::Ward,
            Some(Paper::Lard) => Preset::Apache,
            Some(Paper::Hbd) => Preset::Hbd,
        })
    }

    pub(super) fn costs(&self) -> Costs {
        let costs = self.costs.over(self.preset());
        Costs {
            front_end: microseconds(self.front_end_cost, costs.front_end),
            front_end_cores: self.front_end_cores.unwrap_or(costs.front_end_cores),
            database_cores: self.database_cores.unwrap_or(costs.database_cores),
            ..costs
        }
    }

    pub(super) fn policies(&self) -> Vec<Simulated> {
        let usual = match self.paper {
            Some(Paper::Ward) => "round-robin,part,ward",
            Some(Paper::Lard) => "round-robin,lard,lard-extended",
            Some(Paper::Hbd) => "lard,l2s,hbd",
            None if self.log.is_some() => "round-robin,l2s,hbd,ward,lard-extended,lard,hash",
            None => "round-robin,hbd,ward,lard-extended,lard,hash,calb,calb-entity",
        };
        let mut policies = flags::or(
            &self.policies,
            &usual.split(',').flat_map(str::parse).collect::<Vec<_>>(),
        );
        policies.extend(self.ward_core.iter().copied().map(Simulated::Ward));
        flags::or(&policies, &[])
    }

    /// How much shorter than its paper's a synthetic trace is.
    pub(super) fn paper_scale(&self) -> f64 {
        self.paper
            .zip(self.requests)
            .map_or(1.0, |(paper, requests)| {
                f64::from(requests) / paper.requests()
            })
    }

    pub(super) fn cache_sizes(&self) -> Vec<Budget> {
        let scaled = |megabytes: f64| Budget::Bytes((megabytes * 1e6 * self.paper_scale()) as u64);
        let usual = match self.paper {
            Some(Paper::Lard) => scaled(85.0),
            Some(Paper::Hbd) => scaled(64.0),
            _ if self.workload.mix.is_some() => Budget::Percent(33.0),
            _ => Budget::Percent(5.0),
        };
        flags::or(&self.cache_size, &[usual])
    }
}
