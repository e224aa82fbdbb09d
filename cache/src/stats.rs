//! Counters since the cache was built.

use std::sync::atomic::Ordering::Relaxed;

use crate::cache::Core;
use crate::region::Region;

/// The whole cache at one moment.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Stats {
    /// The budget in bytes.
    pub budget: u64,
    /// Statements sent for sessions and their transactions, for peers, and to refresh entries.
    pub statements: u64,
    /// Rows that those statements returned.
    pub rows: u64,
    /// Those of the statements that refreshed entries.
    pub refresh_statements: u64,
    /// Reads that are at the database now, or waiting for a connection to it.
    pub database_queue: u64,
    /// Batches of misses that belonged to a cooperating peer.
    pub peer_calls: u64,
    /// Those of them that went to the database after all.
    pub peer_failures: u64,
    /// What copies of peers' entries take of the budget.
    pub copy_bytes: u64,
    /// Polls of the change feed.
    pub feed_polls: u64,
    /// All other statements: size estimates, pruning, sampled checks, connecting the feed.
    pub upkeep_statements: u64,
    /// Whether the feed is late, so that the regions which follow it serve no hits.
    pub bypassing: bool,
    /// How often the cache started empty because the feed could not tell what it had missed.
    pub resets: u64,
    /// Entries that the sampling checker compared with the database.
    pub checked: u64,
    /// Those of them that were wrong.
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
    /// Reads that it did not.
    pub misses: u64,
    /// Misses that shared another session's load.
    pub coalesced: u64,
    /// Misses that a cooperating peer answered.
    pub from_peers: u64,
    /// Loads of an entry that was there, but past its TTL.
    pub freshness_misses: u64,
    /// Entries loaded again before they expired.
    pub refreshed: u64,
    /// Of those two, the ones that their version showed to be unchanged.
    pub revalidated: u64,
    /// Entries stored.
    pub puts: u64,
    /// Entries dropped for the budget or the region's cap.
    pub evictions: u64,
    /// Changes that dropped an entry, a tag's results or the whole region.
    pub invalidations: u64,
    /// Entries held.
    pub entries: u64,
    /// What they take of the budget.
    pub bytes: u64,
    /// What the region would take with the whole table in it. Zero for a query.
    pub full_bytes: u64,
}

impl Stats {
    pub(crate) fn of(core: &Core) -> Self {
        core.store.settle();
        let (feed, cooperation) = (core.feed.as_ref(), core.cooperation.get());
        Self {
            budget: core.store.budget,
            statements: core.database.statements.load(Relaxed),
            refresh_statements: core.database.refresh_statements.load(Relaxed),
            database_queue: core.database.queue.load(Relaxed),
            peer_calls: cooperation.map_or(0, |peers| peers.calls.load(Relaxed)),
            peer_failures: cooperation.map_or(0, |peers| peers.failures.load(Relaxed)),
            copy_bytes: core.store.copy_bytes(),
            rows: core.database.rows.load(Relaxed),
            feed_polls: feed.map_or(0, |feed| feed.polls.load(Relaxed)),
            upkeep_statements: core.database.upkeep_statements.load(Relaxed),
            bypassing: feed.is_some_and(|feed| !feed.is_fresh()),
            resets: feed.map_or(0, |feed| feed.resets.load(Relaxed)),
            checked: core.audit.checked.load(Relaxed),
            mismatches: core.audit.mismatches.load(Relaxed),
            regions: core.store.regions.iter().map(RegionStats::of).collect(),
        }
    }
}

impl RegionStats {
    fn of(
        Region {
            source, counters, ..
        }: &Region,
    ) -> Self {
        Self {
            name: source.name,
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
            entries: counters.entries.load(Relaxed).try_into().unwrap_or(0),
            bytes: counters.bytes.load(Relaxed).try_into().unwrap_or(0),
            full_bytes: counters.full_bytes.load(Relaxed),
        }
    }
}
