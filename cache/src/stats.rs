//! The public counters, which count from when the cache was built.

use std::sync::atomic::Ordering::Relaxed;

use crate::diagnosis::Finding;
use crate::doctor::diagnose;
use crate::region::Region;
use crate::second_level::SecondLevel;

/// The whole cache at one moment, as [`Cache::stats`](crate::Cache::stats) returns it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Stats {
    /// The budget in bytes.
    pub budget: u64,
    /// Statements sent for sessions and their transactions, for peers, and to refresh entries.
    pub statements: u64,
    /// Rows that those statements returned.
    pub rows: u64,
    /// The part of `statements` that refreshed entries.
    pub refresh_statements: u64,
    /// Reads that are at the database now, or waiting for a connection to it.
    pub database_queue: u64,
    /// Batches of misses that belonged to a cooperating peer.
    pub peer_calls: u64,
    /// The part of `peer_calls` that went to the database after all.
    pub peer_failures: u64,
    /// What copies of peers' entries take of the budget.
    pub copy_bytes: u64,
    /// Polls of the change feed.
    pub feed_polls: u64,
    /// All other statements: size estimates, pruning, sampled checks, reading the catalog.
    pub upkeep_statements: u64,
    /// Whether the feed is late or a table has lost its triggers, so that regions serve no hits.
    pub bypassing: bool,
    /// How often regions started empty because the feed could not tell what it had missed.
    pub resets: u64,
    /// Entries that the sampling checker compared with the database.
    pub checked: u64,
    /// The part of `checked` that was wrong.
    pub mismatches: u64,
    /// Each region, in the order of declaration.
    pub regions: Vec<RegionStats>,
}

/// One region at one moment. Reads that the first level answers are not counted.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct RegionStats {
    /// The region's name.
    pub name: &'static str,
    /// Reads that the second level answered.
    pub hits: u64,
    /// Reads that the second level did not answer.
    pub misses: u64,
    /// Misses that shared another session's load.
    pub coalesced: u64,
    /// Misses that a cooperating peer answered.
    pub from_peers: u64,
    /// Loads of an entry that was there, but past its TTL.
    pub freshness_misses: u64,
    /// Entries loaded again before they expired.
    pub refreshed: u64,
    /// The part of `freshness_misses` and `refreshed` whose version showed no change.
    pub revalidated: u64,
    /// Entries stored.
    pub puts: u64,
    /// Entries dropped for the budget or the region's cap.
    pub evictions: u64,
    /// Changes that dropped an entry, a tag's results or the whole region.
    pub invalidations: u64,
    /// Entries held.
    pub entries: u64,
    /// What the entries take of the budget.
    pub bytes: u64,
    /// What the region would take with the whole table in it. Zero for a query.
    pub full_bytes: u64,
    /// Why all its reads go to the database now, or `None` if it is cached.
    pub read_through: Option<Finding>,
}

impl Stats {
    pub(crate) fn of(second_level: &SecondLevel) -> Self {
        let store = &second_level.store;
        let database = &second_level.database.counters;
        let audit = &second_level.audit;
        let feed = second_level.feed.as_ref();
        let cooperation = second_level.cooperation.get();

        // Otherwise entries that are due to be evicted would count, and exceed the budget.
        store.run_pending_evictions();
        let lacks_triggers = |region: &Region| region.fitness.lacks_triggers.get();
        let is_late = feed.is_some_and(|feed| !feed.is_fresh());
        let region_stats = |region| RegionStats::of(region, second_level);
        Self {
            budget: store.budget,
            statements: database.statements.load(Relaxed),
            rows: database.rows.load(Relaxed),
            refresh_statements: database.refresh_statements.load(Relaxed),
            database_queue: database.queue.load(Relaxed),
            peer_calls: cooperation.map_or(0, |peers| peers.calls.load(Relaxed)),
            peer_failures: cooperation.map_or(0, |peers| peers.failures.load(Relaxed)),
            copy_bytes: store.copy_bytes(),
            feed_polls: feed.map_or(0, |feed| feed.polls.load(Relaxed)),
            upkeep_statements: database.upkeep_statements.load(Relaxed),
            bypassing: is_late || store.regions.iter().any(lacks_triggers),
            resets: feed.map_or(0, |feed| feed.resets.load(Relaxed)),
            checked: audit.checked.load(Relaxed),
            mismatches: audit.mismatches.load(Relaxed),
            regions: store.regions.iter().map(region_stats).collect(),
        }
    }
}

impl RegionStats {
    fn of(region: &Region, second_level: &SecondLevel) -> Self {
        let counters = &region.counters;
        Self {
            name: region.source.name,
            hits: counters.hits.load(Relaxed),
            misses: counters.misses.load(Relaxed),
            coalesced: counters.coalesced.load(Relaxed),
            from_peers: counters.from_peers.load(Relaxed),
            freshness_misses: counters.freshness_misses.load(Relaxed),
            refreshed: counters.refreshed.load(Relaxed),
            revalidated: counters.revalidated.load(Relaxed),
            puts: counters.puts.load(Relaxed),
            evictions: counters.evictions.load(Relaxed),
            invalidations: counters.invalidations.load(Relaxed),
            entries: counters.entries_held(),
            bytes: counters.bytes_held(),
            full_bytes: counters.full_bytes.load(Relaxed),
            read_through: diagnose(region, second_level).read_through,
        }
    }
}
