//! The flags of `calb compare`, and what they come to.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail, ensure};
use calb_appserver::seed::Scale;
use calb_appserver::states::State;
use calb_cache::{Budget, Eviction};
use calb_wire::Token;
use serde_json::json;

use super::contender::Contender;
use super::window::WarmUp;
use crate::emulator::workload::{ThinkTime, Workload, WorkloadFlags};
use crate::flags::{self, or, size_name};
use crate::stack::{self, Caching, Front};

/// The flags of `calb compare`.
#[derive(Clone, clap::Args)]
pub struct CompareOptions {
    /// Any of the balancer's policies; pooled, one server with all the cache memory; haproxy; nginx.
    /// Add settings to one with +, as in round-robin+cooperative, hash+lru or lard+recency:2
    /// [default: round-robin,lard,calb,calb-entity,pooled]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    policies: Vec<Contender>,
    /// App servers. Several numbers make a sweep [default: 3]
    #[arg(long, value_name = "N,N", value_delimiter = ',', value_parser = flags::count(stack::MAX_SERVERS))]
    servers: Vec<u32>,
    /// Each server's cache: a size, or a share of the whole data set. Several make a sweep [default: 33%]
    #[arg(long, value_name = "SIZE,SIZE", value_delimiter = ',')]
    cache_size: Vec<Budget>,
    /// What a full cache drops: clock-pro, lru, tinylfu, lfu-aging or weighted-lfu
    #[arg(long, default_value_t)]
    eviction: Eviction,
    /// Let the caches ask each other before the database
    #[arg(long)]
    cooperative: bool,
    /// Let entries expire after this long, in place of following the change feed
    #[arg(long, value_name = "DURATION", value_parser = flags::positive_duration)]
    ttl_only: Option<Duration>,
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
        conflicts_with_all = ["servers", "cache_size", "eviction", "cooperative", "ttl_only", "scale", "database_url", "preset"])]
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

pub(super) struct Experiment {
    pub(super) contenders: Vec<Contender>,
    pub(super) servers: Vec<u32>,
    pub(super) cache_sizes: Vec<Budget>,
    pub(super) caching: Caching,
    pub(super) scale: Scale,
    pub(super) mix_name: String,
    pub(super) workload: Workload,
    pub(super) clients: Vec<u32>,
    pub(super) warm_up: WarmUp,
    pub(super) duration: Duration,
    pub(super) rounds: u32,
}

impl CompareOptions {
    pub(super) fn experiment(&self) -> Result<Experiment> {
        let is_thesis = self.preset.is_some();
        fn pick<T>(is_thesis: bool, thesis: T, usual: T) -> T {
            if is_thesis { thesis } else { usual }
        }
        let names = pick(
            is_thesis,
            "round-robin,lard,calb",
            "round-robin,lard,calb,calb-entity,pooled",
        );
        let usual = names
            .split(',')
            .filter(|name| *name != "pooled" || self.cluster.is_none());
        let contenders = or(
            &self.policies,
            &usual
                .filter_map(|name| name.parse().ok())
                .collect::<Vec<_>>(),
        );
        let scale = self
            .scale
            .unwrap_or(pick(is_thesis, Scale::Thesis, Scale::Small));
        let think_time = self.think_time.unwrap_or(pick(
            is_thesis,
            ThinkTime::TPC_W,
            ThinkTime::Mean(Duration::ZERO),
        ));
        let workload = Workload {
            is_classic: self.classic,
            ..self.workload.workload(scale, think_time)?
        };
        let caching = Caching {
            eviction: self.eviction,
            is_cooperative: self.cooperative,
            ttl: self.ttl_only,
            ..Caching::default()
        };
        for contender @ Contender {
            name,
            front,
            variations,
        } in &contenders
        {
            match (front, &self.cluster) {
                (Some(Front::Ours(_)), Some(_)) if variations.is_empty() => {}
                (_, Some(_)) => bail!("{name} cannot run on a cluster that is already there"),
                (Some(Front::Rival(rival)), None) => drop(rival.program()?),
                (_, None) => {}
            }
            let own = contender.caching(caching);
            ensure!(
                own.ttl.is_some() || !own.revalidates && own.refresh.is_none(),
                "{name} needs --ttl-only"
            );
            ensure!(
                own.ttl.is_none() || !own.is_cooperative,
                "cooperating needs the change feed, so it does not go with --ttl-only"
            );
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
        let fixed_warm_up = self
            .warm_up
            .or(is_thesis.then_some(Duration::from_secs(120)));
        let mut clients = or(
            &self.clients,
            pick(is_thesis, &[750, 1000, 1250, 1300, 1500][..], &[64]),
        );
        clients.sort_unstable();
        Ok(Experiment {
            contenders,
            servers: or(&self.servers, &[3]),
            cache_sizes: or(
                &self.cache_size,
                &[pick(
                    is_thesis,
                    Budget::Bytes(33_000_000),
                    Budget::Percent(33.0),
                )],
            ),
            caching,
            scale,
            mix_name: self.workload.mix_name().to_owned(),
            workload,
            clients,
            warm_up: fixed_warm_up.map_or(WarmUp::UntilLevel(longest_warm_up), WarmUp::Fixed),
            duration: self
                .duration
                .unwrap_or(Duration::from_secs(pick(is_thesis, 3600, 6))),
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
        let Workload {
            think_time,
            seed,
            skew,
            flash_crowd,
            is_classic,
            ..
        } = &self.workload;
        json!({
            "command": "compare", "calb_version": env!("CARGO_PKG_VERSION"), "cores": stack::cores(),
            "policies": self.contenders.iter().map(|contender| &contender.name).collect::<Vec<_>>(),
            "servers": self.servers, "cache_size": self.cache_sizes.iter().map(|size| size_name(*size)).collect::<Vec<_>>(),
            "cooperative": self.caching.is_cooperative, "ttl_only": self.caching.ttl.map(|ttl| humantime::format_duration(ttl).to_string()),
            "eviction": self.caching.eviction.to_string(), "scale": self.scale.to_string(), "mix": self.mix_name, "classic": is_classic,
            "skew": skew, "flash_crowd": flash_crowd, "clients": self.clients, "think_time": think_time.to_string(),
            "warm_up": self.warm_up.to_string(), "duration": humantime::format_duration(self.duration).to_string(),
            "rounds": self.rounds, "seed": seed,
        })
    }
}
