//! `results.json`. Fields are only ever added, so every file of version 1 stays readable.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub(crate) const VERSION: u32 = 1;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Results {
    pub(crate) version: u32,
    pub(crate) settings: serde_json::Value,
    pub(crate) runs: Vec<Run>,
}

impl Results {
    pub(crate) fn new(settings: serde_json::Value, runs: Vec<Run>) -> Self {
        Self {
            version: VERSION,
            settings,
            runs,
        }
    }
}

/// One policy, in one round, at one number of clients. Every figure is for the measured window.
/// One that could not be measured, or does not apply, is null.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Run {
    pub(crate) policy: String,
    /// App servers that ran: 1 for `pooled`.
    pub(crate) servers: u32,
    /// The cluster being compared: so many servers, each with this cache.
    pub(crate) cluster_servers: u32,
    pub(crate) cache_size: String,
    pub(crate) round: u32,
    pub(crate) clients: u32,
    pub(crate) seconds: f64,
    pub(crate) warm_up_seconds: Option<f64>,
    /// Whether the hit rate had stopped rising when the window began.
    pub(crate) hit_rate_was_level: Option<bool>,
    pub(crate) requests: u64,
    pub(crate) errors: u64,
    pub(crate) refusals: u64,
    pub(crate) sessions: u64,
    pub(crate) throughput: f64,
    pub(crate) mean_ms: f64,
    pub(crate) p50_ms: f64,
    pub(crate) p90_ms: f64,
    pub(crate) p99_ms: f64,
    pub(crate) hit_rate: Option<f64>,
    pub(crate) evictions: Option<u64>,
    pub(crate) db_statements: Option<u64>,
    pub(crate) db_rows: Option<u64>,
    /// Those of `db_statements` that renewed entries, and the loads of entries that had expired.
    pub(crate) refresh_statements: Option<u64>,
    pub(crate) freshness_misses: Option<u64>,
    /// Batches of misses that belonged to a cooperating peer, and those that went to the database.
    pub(crate) peer_calls: Option<u64>,
    pub(crate) peer_failures: Option<u64>,
    /// The share of requests that one node passed to another.
    pub(crate) forwarded: Option<f64>,
    pub(crate) feed_polls: Option<u64>,
    pub(crate) upkeep_statements: Option<u64>,
    /// As the app servers see it: sent goes to the database.
    pub(crate) db_bytes_sent: Option<u64>,
    pub(crate) db_bytes_received: Option<u64>,
    pub(crate) db_packets_sent: Option<u64>,
    pub(crate) db_packets_received: Option<u64>,
    /// In cores.
    pub(crate) cpu_emulator: Option<f64>,
    pub(crate) cpu_balancer: Option<f64>,
    pub(crate) cpu_app_servers: Option<f64>,
    pub(crate) cpu_database: Option<f64>,
    pub(crate) emulator_was_saturated: Option<bool>,
    pub(crate) requests_per_server: Vec<u64>,
    pub(crate) misses_by_region: BTreeMap<String, u64>,
    pub(crate) error_causes: BTreeMap<String, u64>,
    pub(crate) types: Vec<TypeFigures>,
}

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
    pub(crate) fn per_request(&self, count: Option<u64>) -> Option<f64> {
        Some(count? as f64 / self.requests as f64).filter(|ratio| ratio.is_finite())
    }

    /// The busiest server's requests over the mean.
    pub(crate) fn imbalance(&self) -> Option<f64> {
        let requests = self
            .requests_per_server
            .iter()
            .map(|&requests| requests as f64);
        let ratio = requests.clone().reduce(f64::max)? * self.requests_per_server.len() as f64
            / requests.sum::<f64>();
        ratio.is_finite().then_some(ratio)
    }
}
