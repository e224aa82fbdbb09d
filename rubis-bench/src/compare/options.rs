//! The flags of `calb compare`, and what they come to.

use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use calb_appserver::seed::Scale;
use calb_appserver::states::State;
use calb_appserver::{Budget, Eviction};
use calb_balancer::policy::PolicyKind;
use calb_member::Token;
use serde_json::json;

use super::window::WarmUp;
use crate::emulator::workload::{ThinkTime, Workload, WorkloadFlags};
use crate::flags;
use crate::stack::{self, Front, Rival};

/// The flags of `calb compare`.
#[derive(Clone, clap::Args)]
pub struct CompareOptions {
    /// Any of the balancer's policies; pooled, one server with all the cache memory; haproxy; nginx
    /// [default: round-robin,lard,calb,calb-entity,pooled]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    policies: Vec<Contender>,
    /// App servers. Several numbers make a sweep [default: 3]
    #[arg(long, value_name = "N,N", value_delimiter = ',', value_parser = flags::count(stack::MAX_SERVERS))]
    servers: Vec<u32>,
    /// Each server's cache: a size, or a share of the whole data set. Several make a sweep [default: 33%]
    #[arg(long, value_name = "SIZE,SIZE", value_delimiter = ',')]
    cache_size: Vec<Budget>,
    /// What a full cache drops: lru, tinylfu or clock-pro
    #[arg(long, default_value_t)]
    eviction: Eviction,
    /// How much data [default: small]
    #[arg(long)]
    scale: Option<Scale>,
    #[command(flatten)]
    workload: WorkloadFlags,
    /// Users at the same time. Several numbers make curves [default: 64]
    #[arg(long, value_name = "N,N", value_delimiter = ',', value_parser = flags::count(flags::MAX_CLIENTS))]
    clients: Vec<u32>,
    /// The mean pause between pages, or `table` for the mix's own waits [default: 0s, which saturates]
    #[arg(long, value_name = "DURATION")]
    think_time: Option<ThinkTime>,
    /// The measured time of each run [default: 6s]
    #[arg(long, value_parser = flags::positive_duration)]
    duration: Option<Duration>,
    /// The unmeasured time before it [default: until the hit rate is level]
    #[arg(long, value_name = "DURATION", value_parser = flags::duration)]
    warm_up: Option<Duration>,
    /// How often every policy is run, interleaved [default: 3]
    #[arg(long, value_name = "N", value_parser = flags::count(1000))]
    rounds: Option<u32>,
    /// Other defaults. Flags outrank them
    #[arg(long)]
    preset: Option<Preset>,
    /// Run the site and the emulator as the original RUBiS does
    #[arg(long)]
    classic: bool,
    /// Use a schema of our own in this database, in place of a throwaway server. Nothing else in it is touched
    #[arg(long, value_name = "URL")]
    pub(super) database_url: Option<String>,
    /// Compare on a running cluster, by its balancer's admin URL. This switches its policy and empties its caches
    #[arg(long, value_name = "URL", requires = "url",
        conflicts_with_all = ["servers", "cache_size", "eviction", "scale", "database_url", "preset"])]
    pub(super) cluster: Option<String>,
    /// That cluster's site
    #[arg(long, requires = "cluster")]
    pub(super) url: Option<String>,
    /// That cluster's secret [default: the one in ~/.local/state/calb/token]
    #[arg(long, env = "CALB_TOKEN", hide_env_values = true)]
    pub(super) token: Option<Token>,
    /// Where to write report.html, results.json and results.csv [default: a new directory in calb-results]
    #[arg(long, value_name = "DIR")]
    pub(super) out: Option<PathBuf>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Preset {
    /// Round robin, LARD and CALB on 3 servers of 33 MB; 750 to 1500 clients who think for 7 s; 2 minutes of warm-up and an hour for each run
    Thesis,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Contender {
    Behind(Front),
    Pooled,
}

impl Contender {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Behind(Front::Ours(policy)) => policy.name,
            Self::Behind(Front::Rival(rival)) => rival.name(),
            Self::Pooled => "pooled",
        }
    }
}

impl FromStr for Contender {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let others = [
            Self::Pooled,
            Self::Behind(Front::Rival(Rival::Haproxy)),
            Self::Behind(Front::Rival(Rival::Nginx)),
        ];
        let ours = || name.trim().parse::<PolicyKind>().map(|policy| Self::Behind(Front::Ours(policy)));
        let found = others.into_iter().find(|other| other.name() == name.trim()).map_or_else(ours, Ok);
        found.map_err(|error| error + ", pooled, haproxy, nginx")
    }
}

pub(super) struct Experiment {
    pub(super) contenders: Vec<Contender>,
    pub(super) servers: Vec<u32>,
    pub(super) cache_sizes: Vec<Budget>,
    pub(super) eviction: Eviction,
    pub(super) scale: Scale,
    pub(super) mix_name: String,
    pub(super) workload: Workload,
    pub(super) clients: Vec<u32>,
    pub(super) warm_up: WarmUp,
    pub(super) duration: Duration,
    pub(super) rounds: u32,
}

/// `given` without repeats, or else `default`.
fn or<T: Clone + PartialEq>(given: &[T], default: &[T]) -> Vec<T> {
    let list = if given.is_empty() { default } else { given };
    list.iter()
        .enumerate()
        .filter(|(at, item)| !list[..*at].contains(item))
        .map(|(_, item)| item.clone())
        .collect()
}

impl CompareOptions {
    pub(super) fn experiment(&self) -> Result<Experiment> {
        let is_thesis = self.preset.is_some();
        fn pick<T>(is_thesis: bool, thesis: T, usual: T) -> T {
            if is_thesis { thesis } else { usual }
        }
        let names = pick(is_thesis, "round-robin,lard,calb", "round-robin,lard,calb,calb-entity,pooled");
        let usual = names.split(',').filter(|name| *name != "pooled" || self.cluster.is_none());
        let contenders = or(&self.policies, &usual.filter_map(|name| name.parse().ok()).collect::<Vec<_>>());
        let scale = self.scale.unwrap_or(pick(is_thesis, Scale::Thesis, Scale::Small));
        ensure!(scale != Scale::Empty, "--scale empty has nothing to browse; it is for `calb seed`");
        let think_time =
            self.think_time.unwrap_or(pick(is_thesis, ThinkTime::TPC_W, ThinkTime::Mean(Duration::ZERO)));
        let workload = Workload { is_classic: self.classic, ..self.workload.workload(scale, think_time)? };
        for contender in &contenders {
            match (contender, &self.cluster) {
                (Contender::Behind(Front::Ours(_)), _) | (Contender::Pooled, None) => {}
                (Contender::Behind(Front::Rival(rival)), None) => drop(rival.program()?),
                (other, Some(_)) => bail!("{} cannot run on a cluster that is already there", other.name()),
            }
        }
        let would_change_data = self.cluster.is_some() && workload.mix.reaches(State::writes);
        ensure!(
            !would_change_data,
            "--cluster takes a mix that only reads, since its data cannot be put back between runs"
        );

        let longest_warm_up = Duration::from_secs(match scale {
            _ if self.cluster.is_some() => 20,
            Scale::Empty | Scale::Tiny => 2,
            Scale::Small => 9,
            Scale::Thesis => 60,
            Scale::Full => 120,
        });
        let fixed_warm_up = self.warm_up.or(is_thesis.then_some(Duration::from_secs(120)));
        let mut clients = or(&self.clients, pick(is_thesis, &[750, 1000, 1250, 1300, 1500][..], &[64]));
        clients.sort_unstable();
        Ok(Experiment {
            contenders,
            servers: or(&self.servers, &[3]),
            cache_sizes: or(
                &self.cache_size,
                &[pick(is_thesis, Budget::Bytes(33_000_000), Budget::Percent(33.0))],
            ),
            eviction: self.eviction,
            scale,
            mix_name: self.workload.mix_name().to_owned(),
            workload,
            clients,
            warm_up: fixed_warm_up.map_or(WarmUp::UntilLevel(longest_warm_up), WarmUp::Fixed),
            duration: self.duration.unwrap_or(Duration::from_secs(pick(is_thesis, 3600, 6))),
            rounds: self.rounds.unwrap_or(pick(is_thesis, 1, 3)),
        })
    }
}

impl Experiment {
    pub(super) fn runs(&self) -> usize {
        self.contenders.len()
            * self.servers.len()
            * self.cache_sizes.len()
            * self.clients.len()
            * self.rounds as usize
    }

    pub(super) fn settings(&self) -> serde_json::Value {
        let Workload { think_time, seed, skew, flash_crowd, is_classic, .. } = &self.workload;
        json!({
            "command": "compare", "calb_version": env!("CARGO_PKG_VERSION"), "cores": stack::cores(),
            "policies": self.contenders.iter().map(|contender| contender.name()).collect::<Vec<_>>(),
            "servers": self.servers, "cache_size": self.cache_sizes.iter().map(|size| size_name(*size)).collect::<Vec<_>>(),
            "eviction": self.eviction.to_string(), "scale": self.scale.to_string(), "mix": self.mix_name, "classic": is_classic,
            "skew": skew, "flash_crowd": flash_crowd, "clients": self.clients, "think_time": think_time.to_string(),
            "warm_up": self.warm_up.to_string(), "duration": humantime::format_duration(self.duration).to_string(),
            "rounds": self.rounds, "seed": seed,
        })
    }
}

pub(super) fn size_name(size: Budget) -> String {
    match size {
        Budget::Bytes(bytes) if bytes % 1_000_000 == 0 => format!("{}MB", bytes / 1_000_000),
        Budget::Bytes(bytes) if bytes % (1 << 20) == 0 => format!("{}MiB", bytes >> 20),
        other => other.to_string(),
    }
}
