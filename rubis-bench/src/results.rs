//! The format of `results.json`.
//!
//! Fields are only ever added, so every file of version 1 stays readable. They are written in the
//! order in which they are declared here.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::provenance::Provenance;

pub(crate) const VERSION: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Results {
    pub(crate) version: u32,
    /// What the command was asked to do. Each command has its own keys.
    pub(crate) settings: serde_json::Value,
    /// The runs in which the database could take all the CPU time that it wanted.
    pub(crate) runs: Vec<Run>,
    /// The runs in which it could not. Each has a `database_cpu`.
    #[serde(default)]
    pub(crate) limited_runs: Vec<Run>,
    #[serde(default)]
    pub(crate) warm_ups: Vec<WarmUpCurve>,
    /// Whether the command had not done all that the `settings` ask for when this was written.
    #[serde(default)]
    pub(crate) is_partial: bool,
    /// Whether a report gives the statements and the hit rate as means over the rounds. Results
    /// that lack this were reported by medians, and still are.
    #[serde(default)]
    pub(crate) averages_misses: bool,
    /// Null in results from before it was recorded.
    #[serde(default)]
    pub(crate) provenance: Option<Provenance>,
}

impl Results {
    pub(crate) fn new(settings: serde_json::Value, runs: Vec<Run>) -> Self {
        let mut results = Self {
            version: VERSION,
            settings,
            runs: Vec::new(),
            limited_runs: Vec::new(),
            warm_ups: Vec::new(),
            is_partial: false,
            averages_misses: true,
            provenance: Some(Provenance::of_this_process()),
        };
        for run in runs {
            results.add(run);
        }
        results
    }

    pub(crate) fn add(&mut self, run: Run) {
        match run.database_cpu {
            Some(_) => self.limited_runs.push(run),
            None => self.runs.push(run),
        }
    }

    pub(crate) fn all_runs(&self) -> impl Iterator<Item = &Run> + Clone {
        self.runs.iter().chain(&self.limited_runs)
    }

    pub(crate) fn is_simulated(&self) -> bool {
        self.settings["command"] == "simulate"
    }

    /// The site that `calb emulate` visited. None for the other commands, which compare policies.
    pub(crate) fn site(&self) -> Option<&str> {
        let is_emulated = self.settings["command"] == "emulate";
        is_emulated.then(|| self.settings["url"].as_str().unwrap_or("the site"))
    }

    /// The delay that was asked for on each round trip, if any.
    pub(crate) fn delay_ms(&self) -> Option<f64> {
        let delay = self.settings["database_latency_ms"].as_f64();
        delay.filter(|&delay| delay > 0.0)
    }
}

/// How the hit rate of one policy rose while its caches filled.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct WarmUpCurve {
    pub(crate) policy: String,
    pub(crate) cluster_servers: u32,
    pub(crate) cache_size: String,
    pub(crate) samples: Vec<WarmUpSample>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct WarmUpSample {
    /// From the start of the warm-up to the end of this sample.
    pub(crate) requests: u64,
    /// Since the sample before, from 0 to 1.
    pub(crate) hit_rate: f64,
}

/// One policy, in one round, at one number of clients.
///
/// Every figure is for the measured window. A figure that could not be measured, or does not
/// apply, is null.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Run {
    // What was run.
    pub(crate) policy: String,
    /// The app servers that ran, which is 1 for `pooled`.
    pub(crate) servers: u32,
    /// The servers of the cluster that is being compared. `pooled` has all their cache memory.
    pub(crate) cluster_servers: u32,
    /// The cache of each of the `cluster_servers`.
    pub(crate) cache_size: String,
    /// Counted from 1.
    pub(crate) round: u32,
    pub(crate) clients: u32,
    /// The requests that were due each second. Null in a closed loop.
    pub(crate) rate: Option<u32>,
    /// The cores that the database was limited to.
    pub(crate) database_cpu: Option<f64>,
    /// What `--database-latency` really added to a round trip, on average.
    pub(crate) added_latency_ms: Option<f64>,
    /// The length of the measured window.
    pub(crate) seconds: f64,
    pub(crate) warm_up_seconds: Option<f64>,
    pub(crate) warm_up_requests: Option<u64>,
    /// Whether the hit rate had stopped rising when the window began.
    pub(crate) hit_rate_was_level: Option<bool>,

    // What the clients saw.
    /// All requests, including those that failed.
    pub(crate) requests: u64,
    pub(crate) errors: u64,
    /// Writes that the site declined by the auction's rules. They are not errors.
    pub(crate) refusals: u64,
    /// The user sessions that were completed.
    pub(crate) sessions: u64,
    /// The requests that the throughput and the response times are taken from. A comparison
    /// without think time leaves out the first ones, during which the site's queues fill.
    pub(crate) timed_requests: Option<u64>,
    /// Requests per second, without those that failed.
    pub(crate) throughput: f64,
    pub(crate) mean_ms: Option<f64>,
    pub(crate) p50_ms: Option<f64>,
    pub(crate) p90_ms: Option<f64>,
    pub(crate) p99_ms: Option<f64>,
    /// Pages that lacked a write which was acknowledged before they were asked for.
    pub(crate) stale_reads: Option<u64>,
    /// How long before its page was asked for the oldest such write was acknowledged.
    pub(crate) max_staleness_ms: Option<f64>,

    // What the servers counted, all of them together.
    /// From 0 to 1.
    pub(crate) hit_rate: Option<f64>,
    pub(crate) evictions: Option<u64>,
    /// Leaves out `feed_polls` and `upkeep_statements`.
    pub(crate) db_statements: Option<u64>,
    /// Every statement that the database got, the feed's and the housekeeping's included.
    pub(crate) db_statements_total: Option<u64>,
    pub(crate) db_rows: Option<u64>,
    /// Those of `db_statements` that renewed entries.
    pub(crate) refresh_statements: Option<u64>,
    /// Loads of entries that had expired.
    pub(crate) freshness_misses: Option<u64>,
    /// Batches of misses that belonged to a cooperating peer.
    pub(crate) peer_calls: Option<u64>,
    /// Those of `peer_calls` that went to the database instead.
    pub(crate) peer_failures: Option<u64>,
    /// The share of requests that one node passed to another.
    pub(crate) forwarded: Option<f64>,
    /// Round trips to Redis.
    pub(crate) redis_trips: Option<u64>,
    /// The memory that Redis used at the end.
    pub(crate) redis_bytes: Option<u64>,
    /// Polls of the change feed.
    pub(crate) feed_polls: Option<u64>,
    /// The cache's housekeeping.
    pub(crate) upkeep_statements: Option<u64>,

    // Network traffic, as the app servers see it: what is sent goes to the database.
    pub(crate) db_bytes_sent: Option<u64>,
    pub(crate) db_bytes_received: Option<u64>,
    pub(crate) db_packets_sent: Option<u64>,
    pub(crate) db_packets_received: Option<u64>,

    // The CPU that each tier used, in cores.
    pub(crate) cpu_emulator: Option<f64>,
    pub(crate) cpu_balancer: Option<f64>,
    pub(crate) cpu_app_servers: Option<f64>,
    pub(crate) cpu_database: Option<f64>,
    pub(crate) cpu_redis: Option<f64>,
    /// What it took to delay the round trips, which a real network would not.
    pub(crate) cpu_delay: Option<f64>,
    /// Whether the emulator was so busy that it may have limited the throughput.
    pub(crate) emulator_was_saturated: Option<bool>,
    /// In a simulated run, the part of the cluster that was busiest.
    pub(crate) bottleneck: Option<String>,
    /// The share of its time that the `bottleneck` was busy, from 0 to 1.
    pub(crate) bottleneck_use: Option<f64>,

    // Breakdowns.
    pub(crate) requests_per_server: Vec<u64>,
    pub(crate) misses_by_region: BTreeMap<String, u64>,
    /// What each server's cache held at the end, in bytes by region.
    pub(crate) cached_bytes_per_server: Vec<BTreeMap<String, u64>>,
    pub(crate) error_causes: BTreeMap<String, u64>,
    pub(crate) types: Vec<TypeFigures>,
    /// The groups that the policy had at the end, if it forms any.
    pub(crate) groups: Vec<Group>,
}

/// Transaction types that share servers, all by name.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Group {
    pub(crate) types: Vec<String>,
    pub(crate) servers: Vec<String>,
}

/// The response times of one transaction type in a run.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct TypeFigures {
    pub(crate) name: String,
    pub(crate) requests: u64,
    pub(crate) min_ms: f64,
    pub(crate) mean_ms: f64,
    pub(crate) max_ms: f64,
}

impl Run {
    /// Returns None if `count` was not measured, or if there were no requests.
    pub(crate) fn per_request(&self, count: Option<u64>) -> Option<f64> {
        finite(count? as f64 / self.requests as f64)
    }

    /// Returns None if `count` was not measured, or if the window has no length.
    pub(crate) fn per_second(&self, count: Option<u64>) -> Option<f64> {
        finite(count? as f64 / self.seconds)
    }

    /// The CPU time for each request of a tier that kept so many `cores` busy.
    pub(crate) fn microseconds_per_request(&self, cores: Option<f64>) -> Option<f64> {
        finite(1e6 * cores? * self.seconds / self.requests as f64)
    }

    /// The busiest server's requests, divided by the mean of all servers.
    pub(crate) fn imbalance(&self) -> Option<f64> {
        let per_server = &self.requests_per_server;
        let busiest = *per_server.iter().max()? as f64;
        let total: f64 = per_server.iter().map(|&requests| requests as f64).sum();
        finite(busiest * per_server.len() as f64 / total)
    }
}

fn finite(ratio: f64) -> Option<f64> {
    ratio.is_finite().then_some(ratio)
}
