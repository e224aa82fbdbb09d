//! Everything that a comparison is to run, and in which order.

use std::time::Duration;
use std::{fmt, iter};

use calb_appserver::seed::Scale;
use calb_appserver::states::State;
use calb_cache::Budget;
use serde_json::{Value, json};

use super::contender::Contender;
use crate::emulator::workload::{ThinkTime, Workload};
use crate::emulator::{Length, Pace, Period};
use crate::flags::size_name;
use crate::stack::{self, Caching};

/// There is a run for each combination of servers, cache size, condition, round and contender.
pub(super) struct Experiment {
    pub(super) contenders: Vec<Contender>,
    pub(super) servers: Vec<u32>,
    pub(super) cache_sizes: Vec<Budget>,
    /// The settings that each contender adds its own to.
    pub(super) caching: Caching,
    pub(super) scale: Scale,
    pub(super) mix_name: String,
    pub(super) workload: Workload,
    pub(super) clients: Vec<u32>,
    /// Without any, the loop is closed.
    pub(super) rates: Vec<u32>,
    /// The cores that the database is limited to, beside the runs without a limit.
    pub(super) database_limits: Vec<f64>,
    /// What imposes those limits on a running cluster.
    pub(super) limit_command: Option<String>,
    /// What is added to each round trip of an app server.
    pub(super) latency: Duration,
    pub(super) warm_up: Length,
    /// The length of each run's measured window.
    pub(super) window: Length,
    pub(super) rounds: u32,
}

/// A size of cluster on which the contenders are compared.
#[derive(Clone, Copy)]
pub(super) struct ClusterSize {
    pub(super) servers: u32,
    /// The cache of each server, as the user gave it.
    pub(super) cache_size: Budget,
}

/// What the clients ask of a cluster. Each load begins with empty caches and a warm-up of its own,
/// since the runs of one load would otherwise warm the caches for the next.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Load {
    pub(super) clients: u32,
    pub(super) rate: Option<u32>,
}

/// What the contenders are measured under, on one cluster.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Condition {
    pub(super) load: Load,
    pub(super) database_cpu: Option<f64>,
}

impl fmt::Display for Condition {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} clients", self.load.clients)?;
        if let Some(rate) = self.load.rate {
            write!(formatter, ", {rate} requests/s offered")?;
        }
        if let Some(cores) = self.database_cpu {
            write!(formatter, ", database limited to {cores} core")?;
        }
        Ok(())
    }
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

    pub(super) fn loads(&self) -> Vec<Load> {
        let mut rates: Vec<_> = self.rates.iter().copied().map(Some).collect();
        if rates.is_empty() {
            rates.push(None);
        }

        let mut loads = Vec::new();
        for &clients in &self.clients {
            loads.extend(rates.iter().map(|&rate| Load { clients, rate }));
        }
        loads
    }

    /// The one without a limit on the database comes first.
    pub(super) fn conditions_at(&self, load: Load) -> Vec<Condition> {
        let limits = self.database_limits.iter().copied().map(Some);
        let all = iter::once(None).chain(limits);
        all.map(|database_cpu| Condition { load, database_cpu })
            .collect()
    }

    pub(super) fn window_under(&self, load: Load) -> Period {
        let pace = match load.rate {
            None if self.workload.think_time == ThinkTime::NONE => Pace::FlatOut,
            rate => Pace::at(rate),
        };
        Period {
            length: self.window,
            pace,
        }
    }

    /// The unmeasured requests before each window of an open loop. A cluster that has waited for
    /// its turn has lost its idle connections, and its place in the processors' caches. A closed
    /// loop settles within its window.
    pub(super) fn lead_in_under(&self, load: Load) -> Option<Period> {
        const REQUESTS_PER_CLIENT: u64 = 4;
        load.rate.is_some().then(|| Period {
            length: Length::Requests(REQUESTS_PER_CLIENT * u64::from(load.clients)),
            pace: Pace::FlatOut,
        })
    }

    /// The number of the set of users that is measured under `condition`.
    ///
    /// A slow database holds up the users who meet many misses, and lets the others run ahead. So a
    /// run leaves misses over, and is fair only if it also begins with those of a run like itself.
    /// Each limit therefore has a set of its own. Users who think, or keep a rate, are not held up
    /// by each other in this way.
    pub(super) fn user_set_under(&self, condition: Condition) -> usize {
        if self.window_under(condition.load).pace != Pace::FlatOut {
            return 0;
        }
        let mut limits = self.database_limits.iter();
        let position = limits.position(|&cores| Some(cores) == condition.database_cpu);
        position.map_or(0, |position| position + 1)
    }

    /// The unmeasured period with which a new set gathers the misses that it has left over under a
    /// lasting load. It is as long as two windows, unless those are long themselves.
    pub(super) fn preparation_under(&self, load: Load) -> Period {
        const MOST_REQUESTS_PER_CLIENT: u64 = 160;
        const LONGEST: Duration = Duration::from_secs(10);
        let most_requests = MOST_REQUESTS_PER_CLIENT * u64::from(load.clients);
        let length = match self.window {
            Length::Requests(requests) => Length::Requests((2 * requests).min(most_requests)),
            Length::Time(time) => Length::Time((2 * time).min(LONGEST)),
        };
        let pace = Pace::FlatOut;
        Period { length, pace }
    }

    /// If each contender is warmed up once for each cluster and load.
    pub(super) fn warm_up_count(&self) -> usize {
        self.contenders.len() * self.cluster_sizes().len() * self.loads().len()
    }

    pub(super) fn run_count(&self) -> usize {
        let conditions_per_load = 1 + self.database_limits.len();
        self.warm_up_count() * conditions_per_load * self.rounds as usize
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
            "mix_steps": self.workload.mix.to_json(),
            "classic": self.workload.is_classic,
            "skew": self.workload.skew,
            "flash_crowd": self.workload.flash_crowd,
            "clients": self.clients,
            "think_time": self.workload.think_time.to_string(),
            "warm_up": self.warm_up.to_string(),
            "duration": self.window.to_string(),
            "rate": non_empty(&self.rates),
            "database_cpu": non_empty(&self.database_limits),
            "database_latency_ms": self.latency.as_micros() as f64 / 1e3,
            "deep_links": self.workload.deep_links,
            "rounds": self.rounds,
            "seed": self.workload.seed,
        })
    }
}

fn non_empty<T>(values: &[T]) -> Option<&[T]> {
    if values.is_empty() {
        None
    } else {
        Some(values)
    }
}

/// The order in which so many contenders, or limits, take their turns in `round`, counted from 1.
///
/// The first round is in the order given. Later ones begin one contender later each, and every other
/// one goes backwards. So no contender is always first, or always follows the same one.
pub(super) fn turns(round: u32, contenders: usize) -> Vec<usize> {
    let mut order: Vec<_> = (0..contenders).collect();
    order.rotate_left((round as usize - 1) % contenders.max(1));
    // With two contenders, going backwards would undo the rotation.
    if round.is_multiple_of(2) && contenders > 2 {
        order.reverse();
    }
    order
}
