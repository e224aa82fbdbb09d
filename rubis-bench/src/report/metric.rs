//! The figures that reports show, and how each is taken from a run.

use crate::results::Run;

#[derive(Clone, Copy)]
pub(crate) struct Metric {
    pub(crate) name: &'static str,
    pub(crate) decimals: usize,
    pub(crate) of: fn(&Run) -> Option<f64>,
}

const fn metric(name: &'static str, decimals: usize, of: fn(&Run) -> Option<f64>) -> Metric {
    Metric { name, decimals, of }
}

fn per_second(run: &Run, count: Option<u64>) -> Option<f64> {
    Some(count? as f64 / run.seconds).filter(|rate| rate.is_finite())
}

pub(crate) const THROUGHPUT: Metric = metric("Requests/s", 0, |run| Some(run.throughput));
pub(crate) const MEAN: Metric = metric("Mean ms", 2, |run| Some(run.mean_ms));
pub(crate) const P99: Metric = metric("p99 ms", 2, |run| Some(run.p99_ms));
pub(crate) const STATEMENTS: Metric = metric("Statements/request", 3, |run| {
    run.per_request(run.db_statements)
});
pub(crate) const HIT_RATE: Metric = metric("Hit rate %", 1, |run| Some(100.0 * run.hit_rate?));
const FRESHNESS_MISSES: Metric = metric("Freshness misses/request", 3, |run| {
    run.per_request(run.freshness_misses)
});
pub(crate) const BYTES_TO_DATABASE: Metric = metric("Bytes received/request", 1, |run| {
    run.per_request(run.db_bytes_sent)
});

pub(crate) const HEADLINE: &[Metric] = &[
    THROUGHPUT,
    MEAN,
    P99,
    HIT_RATE,
    STATEMENTS,
    metric("Busiest/mean", 2, Run::imbalance),
    metric("Forwarded %", 1, |run| Some(100.0 * run.forwarded?)),
    FRESHNESS_MISSES,
];

pub(crate) const RESPONSES: &[Metric] = &[
    MEAN,
    metric("p50 ms", 2, |run| Some(run.p50_ms)),
    metric("p90 ms", 2, |run| Some(run.p90_ms)),
    P99,
    metric("Sessions completed", 0, |run| Some(run.sessions as f64)),
    metric("Refusals", 0, |run| Some(run.refusals as f64)),
    metric("Errors", 0, |run| Some(run.errors as f64)),
];

pub(crate) const CACHE: &[Metric] = &[
    HIT_RATE,
    metric("Evictions", 0, |run| Some(run.evictions? as f64)),
    metric("Evictions/request", 3, |run| run.per_request(run.evictions)),
    metric("Rows/request", 2, |run| run.per_request(run.db_rows)),
    metric("Refresh statements/request", 3, |run| {
        run.per_request(run.refresh_statements)
    }),
    metric("Peer calls/request", 3, |run| {
        run.per_request(run.peer_calls)
    }),
    metric("Failed peer calls", 0, |run| {
        Some(run.peer_failures? as f64)
    }),
    metric("Warm-up s", 1, |run| run.warm_up_seconds),
];

/// Seen from the database, as in the thesis.
pub(crate) const DATABASE_TRAFFIC: &[Metric] = &[
    metric("Received kB/s", 1, |run| {
        Some(per_second(run, run.db_bytes_sent)? / 1e3)
    }),
    metric("Sent kB/s", 1, |run| {
        Some(per_second(run, run.db_bytes_received)? / 1e3)
    }),
    metric("Packets received/s", 0, |run| {
        per_second(run, run.db_packets_sent)
    }),
    metric("Packets sent/s", 0, |run| {
        per_second(run, run.db_packets_received)
    }),
    BYTES_TO_DATABASE,
    metric("Feed polls/s", 0, |run| per_second(run, run.feed_polls)),
];

pub(crate) const CPU: &[Metric] = &[
    metric("Emulator", 2, |run| run.cpu_emulator),
    metric("Balancer", 2, |run| run.cpu_balancer),
    metric("App servers", 2, |run| run.cpu_app_servers),
    metric("Database", 2, |run| run.cpu_database),
];
