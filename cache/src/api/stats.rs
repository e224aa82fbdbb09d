//! The figures of the whole cache. To publish a new one, add a line to the list at the end.

use serde::Serialize;

use crate::engine::SecondLevel;
use crate::figure::{Figure, FigureKind};
use crate::region::{Region, RegionStats};

/// Makes of one list the public statistics, the code that reads them, and the metrics.
macro_rules! cache_figures {
    (|$cache:ident| $(
        #[doc = $help:literal] $field:ident: $type:ty, $kind:ident $metric:literal = $value:expr;
    )*) => {
        /// The whole cache at one moment, as [`Cache::stats`](crate::Cache::stats) returns it.
        /// Totals count from when the cache was built.
        #[derive(Debug, Clone, Serialize)]
        #[non_exhaustive]
        pub struct Stats {
            $(#[doc = $help] pub $field: $type,)*
            /// Each region in the order of declaration, then each named table, and then each statement
            /// in the order in which requests first sent them.
            pub regions: Vec<RegionStats>,
        }

        impl Stats {
            pub(crate) fn of($cache: &SecondLevel) -> Self {
                // Otherwise entries that are due to be evicted would count, and exceed the budget.
                $cache.store.run_pending_evictions();
                Self { $($field: $value,)* regions: region_stats($cache) }
            }

            #[doc(hidden)]
            pub fn figures(&self) -> Vec<Figure> {
                vec![$(Figure {
                    name: $metric,
                    help: $help,
                    kind: FigureKind::$kind,
                    value: self.$field.into(),
                }),*]
            }
        }
    };
}

fn region_stats(cache: &SecondLevel) -> Vec<RegionStats> {
    let stats_of = |region: &Region| RegionStats::new(cache.diagnosis_of(region), &region.counters);
    cache.store.regions.iter().map(stats_of).collect()
}

fn is_bypassing(cache: &SecondLevel) -> bool {
    let is_late = cache.feed.as_ref().is_some_and(|feed| !feed.is_fresh());
    let lacks_triggers = |region: &Region| region.cacheability.lacks_triggers.get();
    is_late || cache.store.regions.iter().any(lacks_triggers)
}

cache_figures! { |cache|
    /// The budget in bytes.
    budget: u64, Level "cache_budget_bytes" = cache.store.budget;
    /// Statements sent for sessions and their transactions, for peers, and to refresh entries.
    statements: u64, Total "cache_db_statements" = cache.database.counters.statements.get();
    /// Every statement sent, the feed's and the upkeep's included. A look at the catalog counts as one.
    all_statements: u64, Total "cache_db_all_statements" =
        cache.database.counters.all_statements.get();
    /// Rows that `statements` returned.
    rows: u64, Total "cache_db_rows" = cache.database.counters.rows.get();
    /// The part of `statements` that refreshed entries.
    refresh_statements: u64, Total "cache_refresh_statements" =
        cache.database.counters.refresh_statements.get();
    /// Reads that are at the database now, or waiting for a connection to it.
    database_queue: u64, Level "cache_db_queue" = cache.database.counters.queue.get();
    /// Batches of misses that belonged to a cooperating peer.
    peer_calls: u64, Total "cache_peer_calls" =
        cache.cooperation.get().map_or(0, |peers| peers.calls.get());
    /// The part of `peer_calls` that went to the database after all.
    peer_failures: u64, Total "cache_peer_failures" =
        cache.cooperation.get().map_or(0, |peers| peers.failures.get());
    /// What copies of peers' entries take of the budget.
    copy_bytes: u64, Level "cache_copy_bytes" = cache.store.copy_bytes();
    /// Polls of the change feed.
    feed_polls: u64, Total "cache_feed_polls" =
        cache.feed.as_ref().map_or(0, |feed| feed.polls.get());
    /// All other statements: size estimates, pruning, sampled checks, reading the catalog.
    upkeep_statements: u64, Total "cache_upkeep_statements" =
        cache.database.counters.upkeep_statements.get();
    /// Whether the feed is late or a table has lost its triggers, so that regions serve no hits.
    bypassing: bool, Level "cache_bypassing" = is_bypassing(cache);
    /// How often regions started empty because the feed could not tell what it had missed.
    resets: u64, Total "cache_resets" =
        cache.feed.as_ref().map_or(0, |feed| feed.resets.get());
    /// Entries that the sampling checker compared with the database.
    checked: u64, Total "cache_checked" = cache.checker.checked.get();
    /// The part of `checked` that was wrong.
    mismatches: u64, Total "cache_mismatches" = cache.checker.mismatches.get();
}
