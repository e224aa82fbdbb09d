//! Reading the counters of all tiers.

use std::collections::BTreeMap;

use anyhow::Result;
use calb_balancer::status::Status;
use calb_wire::client::AdminClient;
use calb_wire::{CacheUsage, Usage};
use futures_util::future::try_join_all;

use crate::results::Run;
use crate::stack::Database;
use crate::stack::cpu::tree_cpu_seconds;

/// Above this share of its threads, the emulator may be what limits throughput.
const SATURATED: f64 = 0.9;

pub(super) struct Probe<'a> {
    pub(super) client: AdminClient,
    /// Admin URLs.
    pub(super) members: Vec<String>,
    pub(super) balancers: Vec<String>,
    /// For a balancer that has no admin listener of ours.
    pub(super) balancer_pid: Option<u32>,
    pub(super) database: Option<&'a Database>,
}

pub(super) struct Reading {
    members: Vec<Usage>,
    forwarded: Option<u64>,
    emulator_cpu: f64,
    balancer_cpu: Option<f64>,
    database_cpu: Option<f64>,
}

impl Probe<'_> {
    pub(super) async fn read(&self) -> Result<Reading> {
        let members = try_join_all(
            self.members
                .iter()
                .map(async |url| self.client.get(&format!("{url}/usage")).await),
        )
        .await?;
        let statuses: Vec<Status> = try_join_all(
            self.balancers
                .iter()
                .map(async |url| self.client.get(&format!("{url}/status")).await),
        )
        .await?;
        let reported = statuses
            .iter()
            .map(|status| status.cpu_seconds)
            .reduce(|sum, seconds| sum + seconds);
        Ok(Reading {
            members,
            emulator_cpu: calb_wire::cpu_seconds(),
            forwarded: statuses
                .iter()
                .filter_map(|status| status.forwarded)
                .reduce(u64::saturating_add),
            balancer_cpu: reported.or_else(|| tree_cpu_seconds(self.balancer_pid?)),
            database_cpu: self.database.and_then(Database::cpu_seconds),
        })
    }
}

impl Reading {
    /// What all members together counted since `earlier`. None if none counts it.
    fn grew(&self, earlier: &Self, figure: impl Fn(&Usage) -> Option<u64>) -> Option<u64> {
        let growth = self
            .members
            .iter()
            .zip(&earlier.members)
            .filter_map(|(now, then)| Some(figure(now)?.saturating_sub(figure(then).unwrap_or(0))));
        growth.reduce(u64::saturating_add)
    }

    fn cache_grew(&self, earlier: &Self, figure: impl Fn(&CacheUsage) -> u64) -> Option<u64> {
        self.grew(earlier, |usage| usage.cache.as_ref().map(&figure))
    }

    pub(super) fn hit_rate_since(&self, earlier: &Self) -> Option<f64> {
        let hits = self.cache_grew(earlier, |cache| cache.total(|region| region.hits))? as f64;
        // A miss that a peer answered counts as whatever it was there.
        let misses = self.cache_grew(earlier, |cache| {
            cache.total(|region| region.misses.saturating_sub(region.from_peers))
        })? as f64;
        Some(hits / (hits + misses).max(1.0))
    }

    /// Adds the servers' part to a run that the clients measured since `earlier`.
    pub(super) fn complete(&self, earlier: &Self, run: Run) -> Run {
        let cache = |figure: fn(&CacheUsage) -> u64| self.cache_grew(earlier, figure);
        let counter = |name: &str| self.grew(earlier, |usage| usage.counters.get(name).copied());
        let cores = |now: Option<f64>, then: Option<f64>| Some((now? - then?) / run.seconds);
        let app_cpu =
            |reading: &Self| Some(reading.members.iter().map(|usage| usage.cpu_seconds).sum());
        let cpu_emulator = cores(Some(self.emulator_cpu), Some(earlier.emulator_cpu));
        let cooperates = self.members.iter().any(|usage| {
            usage
                .cache
                .as_ref()
                .is_some_and(|cache| cache.peers.is_some())
        });
        let threads = tokio::runtime::Handle::current().metrics().num_workers() as f64;
        let regions = self
            .members
            .first()
            .and_then(|usage| usage.cache.as_ref())
            .into_iter()
            .flat_map(|cache| &cache.regions);
        let misses_by_region: BTreeMap<_, _> = regions
            .filter_map(|region| {
                let misses = |cache: &CacheUsage| {
                    cache.total(|other| {
                        if other.name == region.name {
                            other.misses
                        } else {
                            0
                        }
                    })
                };
                Some((
                    region.name.clone(),
                    self.cache_grew(earlier, misses)
                        .filter(|misses| *misses > 0)?,
                ))
            })
            .collect();
        Run {
            servers: self.members.len() as u32,
            hit_rate: self.hit_rate_since(earlier),
            evictions: cache(|cache| cache.total(|region| region.evictions)),
            db_statements: cache(|cache| cache.statements),
            db_rows: cache(|cache| cache.rows),
            refresh_statements: cache(|cache| cache.refresh_statements),
            freshness_misses: cache(|cache| cache.total(|region| region.freshness_misses)),
            peer_calls: cache(|cache| cache.peer_calls).filter(|_| cooperates),
            peer_failures: cache(|cache| cache.peer_failures).filter(|_| cooperates),
            forwarded: self
                .forwarded
                .zip(earlier.forwarded)
                .and_then(|(now, then)| run.per_request(now.checked_sub(then))),
            feed_polls: cache(|cache| cache.feed_polls),
            upkeep_statements: cache(|cache| cache.upkeep_statements),
            db_bytes_sent: counter("db_bytes_sent"),
            db_bytes_received: counter("db_bytes_received"),
            db_packets_sent: counter("db_packets_sent"),
            db_packets_received: counter("db_packets_received"),
            cpu_emulator,
            cpu_balancer: cores(self.balancer_cpu, earlier.balancer_cpu),
            cpu_app_servers: cores(app_cpu(self), app_cpu(earlier)),
            cpu_database: cores(self.database_cpu, earlier.database_cpu),
            emulator_was_saturated: cpu_emulator.map(|cores| cores > SATURATED * threads),
            requests_per_server: self
                .members
                .iter()
                .zip(&earlier.members)
                .map(|(now, then)| now.requests.saturating_sub(then.requests))
                .collect(),
            misses_by_region,
            ..run
        }
    }
}
