//! `/metrics`.

use calb_wire::Usage;
use calb_wire::metrics::Page;
use calb_wire::metrics::Sample::{Counter, Gauge};

pub(super) fn render(usage: &Usage) -> String {
    let mut page = Page::default();
    let (counter, gauge) = (
        |count: u64| Counter(count as f64),
        |count: u64| Gauge(count as f64),
    );
    page.add(
        "app_requests",
        "Requests begun",
        &[],
        counter(usage.requests),
    );
    page.add(
        "app_cpu_seconds",
        "CPU time of the process",
        &[],
        Counter(usage.cpu_seconds),
    );
    page.add(
        "app_load",
        "Decayed load, from 0 to 100",
        &[],
        Gauge(usage.load),
    );
    for (name, count) in &usage.counters {
        page.add(
            "app_counter",
            "The application's own counters",
            &[("name", name)],
            counter(*count),
        );
    }
    let Some(cache) = &usage.cache else {
        return page.render();
    };
    for (name, help, sample) in [
        (
            "cache_budget_bytes",
            "The memory all regions share",
            gauge(cache.budget),
        ),
        (
            "cache_db_statements",
            "Statements sent for requests",
            counter(cache.statements),
        ),
        (
            "cache_refresh_statements",
            "Those that renewed entries",
            counter(cache.refresh_statements),
        ),
        (
            "cache_db_queue",
            "Reads at the database or waiting for it",
            gauge(cache.database_queue),
        ),
        (
            "cache_peers",
            "Cooperating members it knows",
            gauge(cache.peers.unwrap_or(0)),
        ),
        (
            "cache_peer_calls",
            "Batches of misses that belonged to a peer",
            counter(cache.peer_calls),
        ),
        (
            "cache_peer_failures",
            "Those that went to the database",
            counter(cache.peer_failures),
        ),
        (
            "cache_copy_bytes",
            "What copies of peers' entries take",
            gauge(cache.copy_bytes),
        ),
        (
            "cache_db_rows",
            "Rows that statements returned",
            counter(cache.rows),
        ),
        (
            "cache_feed_polls",
            "Polls of the change feed",
            counter(cache.feed_polls),
        ),
        (
            "cache_upkeep_statements",
            "All other statements",
            counter(cache.upkeep_statements),
        ),
        (
            "cache_bypassing",
            "1 while the change feed is late",
            gauge(cache.bypassing.into()),
        ),
        (
            "cache_resets",
            "Gaps in the feed that emptied the cache",
            counter(cache.resets),
        ),
        (
            "cache_checked",
            "Entries compared with the database",
            counter(cache.checked),
        ),
        (
            "cache_mismatches",
            "Compared entries that were wrong",
            counter(cache.mismatches),
        ),
    ] {
        page.add(name, help, &[], sample);
    }
    for region in &cache.regions {
        for (name, help, sample) in [
            (
                "cache_hits",
                "Reads the second level answered",
                counter(region.hits),
            ),
            ("cache_misses", "Reads it did not", counter(region.misses)),
            (
                "cache_from_peers",
                "Misses that a peer answered",
                counter(region.from_peers),
            ),
            (
                "cache_freshness_misses",
                "Loads of an expired entry",
                counter(region.freshness_misses),
            ),
            (
                "cache_refreshed",
                "Entries renewed before they expired",
                counter(region.refreshed),
            ),
            (
                "cache_revalidated",
                "Entries found unchanged by their version",
                counter(region.revalidated),
            ),
            (
                "cache_evictions",
                "Entries dropped for space",
                counter(region.evictions),
            ),
            (
                "cache_invalidations",
                "Changes that dropped something",
                counter(region.invalidations),
            ),
            ("cache_entries", "Entries held", gauge(region.entries)),
            (
                "cache_bytes",
                "What they take of the budget",
                gauge(region.bytes),
            ),
            (
                "cache_full_bytes",
                "What the whole table would take",
                gauge(region.full_bytes),
            ),
        ] {
            page.add(name, help, &[("region", &region.name)], sample);
        }
    }
    page.render()
}
