//! Everything that a comparison is to run, and in which order.

use std::time::Duration;

use calb_appserver::seed::Scale;
use calb_appserver::states::State;
use calb_cache::Budget;
use serde_json::{Value, json};

use super::contender::Contender;
use super::warm_up::WarmUp;
use crate::emulator::workload::Workload;
use crate::flags::size_name;
use crate::stack::{self, Caching};

/// There is a run for each combination of servers, cache size, round, contender and clients.
pub(super) struct Experiment {
    pub(super) contenders: Vec<Contender>,
    pub(super) servers: Vec<u32>,
    pub(super) cache_sizes: Vec<Budget>,
    /// The settings that each contender adds its own to.
    pub(super) caching: Caching,
    pub(super) scale: Scale,
    pub(super) mix_name: String,
    pub(super) workload: Workload,
    /// In ascending order.
    pub(super) clients: Vec<u32>,
    pub(super) warm_up: WarmUp,
    /// The length of each run's measured window.
    pub(super) duration: Duration,
    pub(super) rounds: u32,
}

/// A size of cluster on which the contenders are compared.
#[derive(Clone, Copy)]
pub(super) struct ClusterSize {
    pub(super) servers: u32,
    /// The cache of each server, as the user gave it.
    pub(super) cache_size: Budget,
}

/// One contender in one round. It has a run for each number of clients.
pub(super) struct Turn<'a> {
    /// Counted from 1.
    pub(super) round: u32,
    pub(super) contender: &'a Contender,
}

impl Experiment {
    pub(super) fn cluster_sizes(&self) -> Vec<ClusterSize> {
        let mut sizes = Vec::new();
        for &servers in &self.servers {
            for &cache_size in &self.cache_sizes {
                sizes.push(ClusterSize {
                    servers,
                    cache_size,
                });
            }
        }
        sizes
    }

    /// The order in which the contenders run on one cluster.
    ///
    /// Every contender runs once before any runs again, so a drift in the machine's speed shows
    /// as spread between the rounds, and not as one contender's lead. Each round also starts one
    /// contender later than the round before, so that none is always first or always last. Three
    /// contenders run as A B C, then B C A, then C A B.
    pub(super) fn turns(&self) -> Vec<Turn<'_>> {
        let count = self.contenders.len();
        let mut turns = Vec::new();
        for round in 1..=self.rounds {
            let first = round as usize - 1;
            for offset in 0..count {
                let contender = &self.contenders[(first + offset) % count];
                turns.push(Turn { round, contender });
            }
        }
        turns
    }

    pub(super) fn run_count(&self) -> usize {
        self.contenders.len()
            * self.servers.len()
            * self.cache_sizes.len()
            * self.clients.len()
            * self.rounds as usize
    }

    pub(super) fn max_servers(&self) -> u32 {
        self.servers.iter().copied().max().unwrap_or(1)
    }

    pub(super) fn max_clients(&self) -> u32 {
        self.clients.iter().copied().max().unwrap_or(0)
    }

    /// Whether the emulated users change the data.
    pub(super) fn writes(&self) -> bool {
        self.workload.mix.reaches(State::writes)
    }

    /// The `settings` of `results.json`.
    pub(super) fn settings(&self) -> Value {
        let format_duration = |duration| humantime::format_duration(duration).to_string();
        let policies: Vec<_> = self
            .contenders
            .iter()
            .map(|contender| &contender.name)
            .collect();
        let cache_sizes: Vec<_> = self.cache_sizes.iter().copied().map(size_name).collect();
        json!({
            "command": "compare",
            "calb_version": env!("CARGO_PKG_VERSION"),
            "cores": stack::cores(),
            "policies": policies,
            "servers": self.servers,
            "cache_size": cache_sizes,
            "cooperative": self.caching.is_cooperative,
            "ttl_only": self.caching.ttl.map(format_duration),
            "eviction": self.caching.eviction.to_string(),
            "scale": self.scale.to_string(),
            "mix": self.mix_name,
            "classic": self.workload.is_classic,
            "skew": self.workload.skew,
            "flash_crowd": self.workload.flash_crowd,
            "clients": self.clients,
            "think_time": self.workload.think_time.to_string(),
            "warm_up": self.warm_up.to_string(),
            "duration": format_duration(self.duration),
            "rounds": self.rounds,
            "seed": self.workload.seed,
        })
    }
}
