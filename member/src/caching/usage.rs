//! Turns the cache's statistics into those of a report.
//!
//! The two are separate types, because the cache knows nothing of the protocol, and a balancer
//! knows nothing of the cache.

use calb_cache::{RegionStats, Stats};
use calb_wire::{CacheUsage, RegionUsage};

/// `peer_count` is `None` for a member that does not cooperate.
pub(super) fn of_cache(stats: &Stats, peer_count: Option<u64>) -> CacheUsage {
    CacheUsage {
        budget: stats.budget,
        statements: stats.statements,
        refresh_statements: stats.refresh_statements,
        database_queue: stats.database_queue,
        peers: peer_count,
        peer_calls: stats.peer_calls,
        peer_failures: stats.peer_failures,
        copy_bytes: stats.copy_bytes,
        rows: stats.rows,
        feed_polls: stats.feed_polls,
        upkeep_statements: stats.upkeep_statements,
        bypassing: stats.bypassing,
        resets: stats.resets,
        checked: stats.checked,
        mismatches: stats.mismatches,
        regions: stats.regions.iter().map(of_region).collect(),
    }
}

fn of_region(region: &RegionStats) -> RegionUsage {
    RegionUsage {
        name: region.name.to_owned(),
        hits: region.hits,
        misses: region.misses,
        from_peers: region.from_peers,
        freshness_misses: region.freshness_misses,
        refreshed: region.refreshed,
        revalidated: region.revalidated,
        evictions: region.evictions,
        invalidations: region.invalidations,
        entries: region.entries,
        bytes: region.bytes,
        full_bytes: region.full_bytes,
        read_through: region.read_through.as_ref().map(of_finding),
    }
}

fn of_finding(finding: &calb_cache::Finding) -> calb_wire::Finding {
    calb_wire::Finding {
        code: finding.code.to_owned(),
        cause: finding.cause.clone(),
        remedy: finding.remedy.to_owned(),
    }
}
