//! The counters of all tiers at one moment, and the figures that follow from two such readings.
//!
//! # What is charged to whom
//!
//! The processes count from their start, so a figure for the window is the difference between the
//! readings at its two ends.
//!
//! Statements, rows and network traffic are counted by the app servers and summed over them, so
//! other users of the same database do not affect them. The polls of the change feed and the
//! cache's housekeeping are kept apart from the statements, because they follow the clock and not
//! the requests. The total has them all.
//!
//! When a cooperating peer answers a read, two caches count it: as a miss where it began, and as a
//! hit or a miss at the peer. The hit rate leaves out the first of these, so the read counts as a
//! hit if the peer had the entry cached.
//!
//! An app server without our cache has its counts among the application's own counters.
//!
//! Each tier is charged the CPU time of its own processes. The emulator runs in this process, so
//! its figure also includes the little that it takes to read the counters. The relays that add a
//! latency run here too, but their threads are charged apart.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use calb_wire::{CacheUsage, RegionUsage, Usage};
use tokio::runtime::Handle;

use crate::results::{Group, Run};
use crate::stack::{DelayUsage, RedisUsage};

/// If the emulator keeps more than this share of its threads busy, it may be what limits the
/// throughput, and the report warns of that.
const SATURATED_SHARE: f64 = 0.9;

/// The servers of a running cluster may count this share more or fewer requests than we sent.
const STRAY_SHARE: f64 = 0.05;

/// A figure is None if it could not be read.
pub(super) struct Reading {
    /// In the same order in every reading of a run.
    pub(super) members: Vec<Usage>,
    pub(super) redis: Option<RedisUsage>,
    pub(super) delay: Option<DelayUsage>,
    /// The requests that our balancers have sent to any server.
    pub(super) routed: u64,
    /// The requests that the balancers passed on to another node.
    pub(super) forwarded: Option<u64>,
    /// Those of the first balancer.
    pub(super) groups: Vec<Group>,
    pub(super) emulator_cpu_seconds: f64,
    pub(super) balancer_cpu_seconds: Option<f64>,
    pub(super) database_cpu_seconds: Option<f64>,
}

impl Reading {
    pub(super) fn since<'a>(&'a self, earlier: &'a Self) -> Interval<'a> {
        Interval {
            start: earlier,
            end: self,
        }
    }

    fn app_cpu_seconds(&self) -> f64 {
        self.members.iter().map(|usage| usage.cpu_seconds).sum()
    }

    fn caches_cooperate(&self) -> bool {
        self.members
            .iter()
            .filter_map(|usage| usage.cache.as_ref())
            .any(|cache| cache.peers.is_some())
    }

    /// All members run the same application, so the first one's regions stand for all.
    fn regions(&self) -> &[RegionUsage] {
        match self.members.first().and_then(|usage| usage.cache.as_ref()) {
            Some(cache) => &cache.regions,
            None => &[],
        }
    }
}

/// What happened between two readings.
pub(super) struct Interval<'a> {
    start: &'a Reading,
    end: &'a Reading,
}

impl Interval<'_> {
    /// Fails unless the balancer and the members counted the requests of `run`, and no others.
    /// Otherwise the figures would not be those of the policy whose name they get.
    pub(super) fn check_covers_only(&self, run: &Run) -> Result<()> {
        let answered = run.requests - run.errors;
        let fewest = (1.0 - STRAY_SHARE) * answered as f64;
        let routed = self.end.routed.saturating_sub(self.start.routed);
        ensure!(
            routed as f64 >= fewest,
            "the balancer at --cluster saw {routed} of the {answered} requests that --url \
             answered; --url must be the site of that balancer"
        );

        // An orchestrator may check each member's home page once a second.
        let health_checks = run.seconds.ceil() * self.end.members.len() as f64;
        let most = (1.0 + STRAY_SHARE) * run.requests as f64 + health_checks;
        let served = self.growth(|usage| Some(usage.requests)).unwrap_or(0);
        ensure!(
            (fewest..=most).contains(&(served as f64)),
            "the cluster's members counted {served} requests while we sent {}; the cluster must \
             have no other clients, and its members must not change",
            run.requests
        );
        Ok(())
    }

    /// Adds the servers' figures to a `run` that holds what the clients saw in this interval.
    pub(super) fn add_to(&self, run: &mut Run) {
        run.servers = self.end.members.len() as u32;
        self.add_routing(run);
        if self.end.members.iter().any(|usage| usage.cache.is_some()) {
            self.add_our_caches(run);
        } else {
            self.add_cache_rival(run);
        }
        self.add_traffic(run);
        self.add_cpu(run);
        if let (Some(start), Some(end)) = (&self.start.delay, &self.end.delay) {
            run.added_latency_ms = end.added_milliseconds_since(start);
        }
    }

    fn add_routing(&self, run: &mut Run) {
        run.groups = self.end.groups.clone();
        run.requests_per_server = self
            .members()
            .map(|(start, end)| end.requests.saturating_sub(start.requests))
            .collect();
        if let Some(start) = self.start.forwarded
            && let Some(end) = self.end.forwarded
        {
            run.forwarded = run.per_request(end.checked_sub(start));
        }
    }

    fn add_our_caches(&self, run: &mut Run) {
        let own_misses = |region: &RegionUsage| region.misses.saturating_sub(region.from_peers);
        let hits = self.region_growth(|region| region.hits);
        run.hit_rate = hit_rate(hits, self.region_growth(own_misses));
        run.evictions = self.region_growth(|region| region.evictions);
        run.freshness_misses = self.region_growth(|region| region.freshness_misses);
        run.misses_by_region = self.misses_by_region();
        run.cached_bytes_per_server = self.end.members.iter().map(cached_bytes).collect();
        if self.end.caches_cooperate() {
            run.peer_calls = self.cache_growth(|cache| cache.peer_calls);
            run.peer_failures = self.cache_growth(|cache| cache.peer_failures);
        }

        run.db_statements = self.cache_growth(|cache| cache.statements);
        run.db_statements_total = self.all_statements();
        run.db_rows = self.cache_growth(|cache| cache.rows);
        run.refresh_statements = self.cache_growth(|cache| cache.refresh_statements);
        run.feed_polls = self.cache_growth(|cache| cache.feed_polls);
        run.upkeep_statements = self.cache_growth(|cache| cache.upkeep_statements);
    }

    fn add_cache_rival(&self, run: &mut Run) {
        run.db_statements = self.counter_growth("db_statements");
        run.db_statements_total = run.db_statements;
        run.db_rows = self.counter_growth("db_rows");
        let (Some(start), Some(end)) = (&self.start.redis, &self.end.redis) else {
            // There is no cache, unless these are servers that tell us nothing.
            run.hit_rate = run.db_statements.map(|_| 0.0);
            return;
        };

        let hits = self.counter_growth("cache_hits");
        run.hit_rate = hit_rate(hits, self.counter_growth("cache_misses"));
        run.evictions = end.evictions.checked_sub(start.evictions);
        run.redis_trips = self.counter_growth("redis_trips");
        run.redis_bytes = Some(end.bytes);
        run.cached_bytes_per_server = self.end.members.iter().map(near_bytes).collect();
    }

    fn add_traffic(&self, run: &mut Run) {
        run.db_bytes_sent = self.counter_growth("db_bytes_sent");
        run.db_bytes_received = self.counter_growth("db_bytes_received");
        run.db_packets_sent = self.counter_growth("db_packets_sent");
        run.db_packets_received = self.counter_growth("db_packets_received");
    }

    fn add_cpu(&self, run: &mut Run) {
        let seconds = run.seconds;
        let cores = |cpu_seconds: fn(&Reading) -> Option<f64>| {
            let used = cpu_seconds(self.end)? - cpu_seconds(self.start)?;
            Some(used / seconds)
        };
        run.cpu_emulator = cores(|reading| Some(reading.emulator_cpu_seconds));
        run.cpu_balancer = cores(|reading| reading.balancer_cpu_seconds);
        run.cpu_app_servers = cores(|reading| Some(reading.app_cpu_seconds()));
        run.cpu_database = cores(|reading| reading.database_cpu_seconds);
        run.cpu_redis = cores(|reading| reading.redis.as_ref()?.cpu_seconds);
        run.cpu_delay = cores(|reading| reading.delay.as_ref()?.cpu_seconds);

        let emulator_threads = Handle::current().metrics().num_workers() as f64;
        let limit = SATURATED_SHARE * emulator_threads;
        run.emulator_was_saturated = run.cpu_emulator.map(|cores| cores > limit);
    }

    /// None unless every member counts them, since a part would pass for the whole.
    fn all_statements(&self) -> Option<u64> {
        let count = |usage: &Usage| usage.cache.as_ref()?.all_statements;
        let all_count = self.end.members.iter().all(|usage| count(usage).is_some());
        self.growth(count).filter(|_| all_count)
    }

    /// Leaves out the regions that had no misses.
    fn misses_by_region(&self) -> BTreeMap<String, u64> {
        let mut by_region = BTreeMap::new();
        for RegionUsage { name, .. } in self.end.regions() {
            let misses = self.region_growth(|region| {
                if region.name == *name {
                    region.misses
                } else {
                    0
                }
            });
            if let Some(misses) = misses {
                by_region.insert(name.clone(), misses);
            }
        }
        by_region
    }

    /// Each member's usage at the start and at the end.
    fn members(&self) -> impl Iterator<Item = (&Usage, &Usage)> {
        self.start.members.iter().zip(&self.end.members)
    }

    /// How much a count grew, summed over the members. None if no member keeps that count.
    fn growth(&self, count: impl Fn(&Usage) -> Option<u64>) -> Option<u64> {
        let growth_of_member = |(start, end)| {
            let at_end = count(end)?;
            let at_start = count(start).unwrap_or(0);
            Some(at_end.saturating_sub(at_start))
        };
        self.members()
            .filter_map(growth_of_member)
            .reduce(u64::saturating_add)
    }

    /// The growth of one of the application's own counters.
    fn counter_growth(&self, name: &str) -> Option<u64> {
        self.growth(|usage| usage.counters.get(name).copied())
    }

    /// The growth of a count that each cache keeps as a whole.
    fn cache_growth(&self, count: impl Fn(&CacheUsage) -> u64) -> Option<u64> {
        self.growth(|usage| usage.cache.as_ref().map(&count))
    }

    /// The growth of a count that each cache keeps for each of its regions.
    fn region_growth(&self, count: impl Fn(&RegionUsage) -> u64) -> Option<u64> {
        self.cache_growth(|cache| cache.total(&count))
    }
}

/// None if no cache was read.
fn hit_rate(hits: Option<u64>, misses: Option<u64>) -> Option<f64> {
    let hits = hits? as f64;
    let reads = hits + misses? as f64;
    (reads > 0.0).then(|| hits / reads)
}

/// What a member's near cache holds, as if that were one region. It is left out if it is empty.
fn near_bytes(usage: &Usage) -> BTreeMap<String, u64> {
    let bytes = usage.counters.get("near_bytes").filter(|&&bytes| bytes > 0);
    BTreeMap::from_iter(bytes.map(|&bytes| ("near cache".to_owned(), bytes)))
}

/// What a member's cache holds, in bytes by region. Empty regions are left out.
fn cached_bytes(usage: &Usage) -> BTreeMap<String, u64> {
    let regions = usage.cache.iter().flat_map(|cache| &cache.regions);
    regions
        .filter(|region| region.bytes > 0)
        .map(|region| (region.name.clone(), region.bytes))
        .collect()
}
