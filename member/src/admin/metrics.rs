//! Renders a member's usage as the Prometheus page at `/metrics`.

use calb_wire::metrics::{Page, Sample};
use calb_wire::{CacheUsage, RegionUsage, Usage};

pub(super) fn render(usage: &Usage) -> String {
    let mut page = Page::default();
    add_process(&mut page, usage);
    add_application_counters(&mut page, usage);
    if let Some(cache) = &usage.cache {
        add_cache(&mut page, cache);
        for region in &cache.regions {
            add_region(&mut page, region);
            add_read_through(&mut page, region);
        }
    }
    page.render()
}

fn add_process(page: &mut Page, usage: &Usage) {
    let mut add = |name, help, sample| page.add(name, help, &[], sample);

    add("app_requests", "Requests begun", counter(usage.requests));
    add(
        "app_cpu_seconds",
        "CPU time of the process",
        Sample::Counter(usage.cpu_seconds),
    );
    add(
        "app_load",
        "Decayed load, from 0 to 100",
        Sample::Gauge(usage.load),
    );
}

fn add_application_counters(page: &mut Page, usage: &Usage) {
    let help = "The application's own counters";
    for (name, count) in &usage.counters {
        page.add("app_counter", help, &[("name", name)], counter(*count));
    }
}

fn add_cache(page: &mut Page, cache: &CacheUsage) {
    let mut add = |name, help, sample| page.add(name, help, &[], sample);

    add(
        "cache_budget_bytes",
        "The memory all regions share",
        gauge(cache.budget),
    );
    add(
        "cache_db_statements",
        "Statements sent for requests",
        counter(cache.statements),
    );
    add(
        "cache_refresh_statements",
        "Those that renewed entries",
        counter(cache.refresh_statements),
    );
    add(
        "cache_db_queue",
        "Reads at the database or waiting for it",
        gauge(cache.database_queue),
    );
    add(
        "cache_peers",
        "Cooperating members it knows",
        gauge(cache.peers.unwrap_or(0)),
    );
    add(
        "cache_peer_calls",
        "Batches of misses that belonged to a peer",
        counter(cache.peer_calls),
    );
    add(
        "cache_peer_failures",
        "Those that went to the database",
        counter(cache.peer_failures),
    );
    add(
        "cache_copy_bytes",
        "What copies of peers' entries take",
        gauge(cache.copy_bytes),
    );
    add(
        "cache_db_rows",
        "Rows that statements returned",
        counter(cache.rows),
    );
    add(
        "cache_feed_polls",
        "Polls of the change feed",
        counter(cache.feed_polls),
    );
    add(
        "cache_upkeep_statements",
        "All other statements",
        counter(cache.upkeep_statements),
    );
    add(
        "cache_bypassing",
        "1 while the change feed is late, or a table has lost its triggers",
        gauge(cache.bypassing.into()),
    );
    add(
        "cache_resets",
        "Gaps in the feed that emptied the cache",
        counter(cache.resets),
    );
    add(
        "cache_checked",
        "Entries compared with the database",
        counter(cache.checked),
    );
    add(
        "cache_mismatches",
        "Compared entries that were wrong",
        counter(cache.mismatches),
    );
}

fn add_region(page: &mut Page, region: &RegionUsage) {
    let labels = [("region", region.name.as_str())];
    let mut add = |name, help, sample| page.add(name, help, &labels, sample);

    add(
        "cache_hits",
        "Reads the second level answered",
        counter(region.hits),
    );
    add("cache_misses", "Reads it did not", counter(region.misses));
    add(
        "cache_from_peers",
        "Misses that a peer answered",
        counter(region.from_peers),
    );
    add(
        "cache_freshness_misses",
        "Loads of an expired entry",
        counter(region.freshness_misses),
    );
    add(
        "cache_refreshed",
        "Entries renewed before they expired",
        counter(region.refreshed),
    );
    add(
        "cache_revalidated",
        "Entries found unchanged by their version",
        counter(region.revalidated),
    );
    add(
        "cache_evictions",
        "Entries dropped for space",
        counter(region.evictions),
    );
    add(
        "cache_invalidations",
        "Changes that dropped something",
        counter(region.invalidations),
    );
    add("cache_entries", "Entries held", gauge(region.entries));
    add(
        "cache_bytes",
        "What they take of the budget",
        gauge(region.bytes),
    );
    add(
        "cache_full_bytes",
        "What the whole table would take",
        gauge(region.full_bytes),
    );
}

fn add_read_through(page: &mut Page, region: &RegionUsage) {
    if let Some(finding) = &region.read_through {
        let labels = [("region", &*region.name), ("cause", &*finding.code)];
        let help = "1 for each region that is read from the database, with the cause";
        page.add("cache_read_through", help, &labels, gauge(1));
    }
}

fn counter(total: u64) -> Sample {
    Sample::Counter(total as f64)
}

fn gauge(value: u64) -> Sample {
    Sample::Gauge(value as f64)
}
