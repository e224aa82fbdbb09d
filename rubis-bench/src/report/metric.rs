//! The quantities that reports show, and how each is taken from a run.

use crate::results::Run;

#[derive(Clone, Copy)]
pub(super) struct Metric {
    /// The heading of its column, and the label of its axis.
    pub(super) name: &'static str,
    pub(super) decimals: usize,
    pub(super) centre: Centre,
    source: Source,
}

/// Which figure stands for all rounds.
#[derive(Clone, Copy)]
pub(super) enum Centre {
    Median,
    /// For rare events. A good policy has a few dozen misses in a run, and a slow moment of the
    /// machine adds none. Their median would go by one or two runs, and vary far more than their mean.
    Mean,
    Greatest,
}

#[derive(Clone, Copy)]
enum Source {
    Plain(fn(&Run) -> Option<f64>),
    /// A count, which is divided by the requests.
    PerRequest(fn(&Run) -> Option<u64>),
    /// The cores that a tier kept busy, which are shown as microseconds for each request.
    Cores(fn(&Run) -> Option<f64>),
}

const fn metric(name: &'static str, decimals: usize, value: fn(&Run) -> Option<f64>) -> Metric {
    Metric::new(name, decimals, Source::Plain(value))
}

const fn per_request(
    name: &'static str,
    decimals: usize,
    count: fn(&Run) -> Option<u64>,
) -> Metric {
    Metric::new(name, decimals, Source::PerRequest(count))
}

const fn cpu_time(name: &'static str, cores: fn(&Run) -> Option<f64>) -> Metric {
    Metric::new(name, 0, Source::Cores(cores))
}

impl Metric {
    const fn new(name: &'static str, decimals: usize, source: Source) -> Self {
        Self {
            name,
            decimals,
            centre: Centre::Median,
            source,
        }
    }

    /// Returns None if `run` did not measure it.
    pub(super) fn of(self, run: &Run) -> Option<f64> {
        match self.source {
            Source::Plain(value) => value(run),
            Source::PerRequest(count) => run.per_request(count(run)),
            Source::Cores(cores) => run.microseconds_per_request(cores(run)),
        }
    }

    const fn by(self, centre: Centre) -> Self {
        Self { centre, ..self }
    }

    const fn named(self, name: &'static str) -> Self {
        Self { name, ..self }
    }
}

pub(super) const THROUGHPUT: Metric = metric("Requests/s", 0, |run| Some(run.throughput));
pub(super) const MEAN: Metric = metric("Mean ms", 2, |run| run.mean_ms);
pub(super) const P99: Metric = metric("p99 ms", 2, |run| run.p99_ms);
pub(super) const HIT_RATE: Metric =
    metric("Hit rate %", 2, |run| Some(100.0 * run.hit_rate?)).by(Centre::Mean);
/// Leaves out the change feed and the cache's housekeeping.
pub(super) const STATEMENTS: Metric =
    per_request("Statements/request", 3, |run| run.db_statements).by(Centre::Mean);
pub(super) const ALL_STATEMENTS: Metric = per_request("Statements/request in all", 3, |run| {
    run.db_statements_total
})
.by(Centre::Mean);
pub(super) const DATABASE_CPU: Metric = cpu_time("Database µs/request", |run| run.cpu_database);
pub(super) const STALE: Metric = metric("Stale pages/1000", 2, |run| {
    Some(1e3 * run.per_request(run.stale_reads)?)
})
.by(Centre::Mean);
pub(super) const STALEST: Metric =
    metric("Stalest ms", 1, |run| run.max_staleness_ms).by(Centre::Greatest);
pub(super) const ADDED_DELAY: Metric = metric("Added delay ms", 2, |run| run.added_latency_ms);
pub(super) const BYTES_TO_DATABASE: Metric =
    per_request("Bytes sent by app servers/request", 1, |run| {
        run.db_bytes_sent
    });
const REDIS_CPU: Metric = cpu_time("Redis µs/request", |run| run.cpu_redis);
const DELAY_CPU: Metric = cpu_time("Delay µs/request", |run| run.cpu_delay);
pub(super) const IMBALANCE: Metric = metric("Busiest/mean", 2, Run::imbalance);
const FORWARDED: Metric = metric("Forwarded %", 1, |run| Some(100.0 * run.forwarded?));
const FRESHNESS_MISSES: Metric =
    per_request("Freshness misses/request", 3, |run| run.freshness_misses);

/// The columns of the main table, for results that do not count every statement.
pub(super) const HEADLINE: &[Metric] = &[
    THROUGHPUT,
    MEAN,
    P99,
    HIT_RATE,
    STATEMENTS,
    IMBALANCE,
    FORWARDED,
    FRESHNESS_MISSES,
];

/// The columns of the main table for those that do.
pub(super) const WHOLE_COST: &[Metric] = &[
    THROUGHPUT,
    MEAN,
    P99,
    ALL_STATEMENTS,
    DATABASE_CPU,
    STALE,
    STALEST,
];

/// The table that follows [`WHOLE_COST`].
pub(super) const PARTS_OF_COST: &[Metric] = &[
    STATEMENTS.named("Statements/request for pages"),
    HIT_RATE,
    IMBALANCE,
    FORWARDED,
    FRESHNESS_MISSES,
    REDIS_CPU,
    metric("Redis MB", 1, |run| Some(run.redis_bytes? as f64 / 1e6)),
    ADDED_DELAY,
    DELAY_CPU,
];

/// What the clients saw.
pub(super) const RESPONSES: &[Metric] = &[
    THROUGHPUT,
    MEAN,
    metric("p50 ms", 2, |run| run.p50_ms),
    metric("p90 ms", 2, |run| run.p90_ms),
    P99,
    metric("Sessions completed", 0, |run| Some(run.sessions as f64)),
    metric("Refusals", 0, |run| Some(run.refusals as f64)),
    metric("Errors", 0, |run| Some(run.errors as f64)),
    STALE,
    STALEST,
];

/// What the caches did.
pub(super) const CACHE: &[Metric] = &[
    HIT_RATE,
    metric("Evictions", 0, |run| Some(run.evictions? as f64)),
    per_request("Evictions/request", 3, |run| run.evictions),
    per_request("Rows/request", 2, |run| run.db_rows),
    per_request("Refresh statements/request", 3, |run| {
        run.refresh_statements
    }),
    per_request("Peer calls/request", 3, |run| run.peer_calls),
    metric("Failed peer calls", 0, |run| {
        Some(run.peer_failures? as f64)
    }),
    per_request("Redis trips/request", 2, |run| run.redis_trips),
    metric("Warm-up requests", 0, |run| {
        Some(run.warm_up_requests? as f64)
    }),
    metric("Warm-up s", 1, |run| run.warm_up_seconds),
];

/// Traffic as the app servers see it, like the fields of a run. The thesis gives it as the database
/// sees it, so each name says who sent or received.
pub(super) const DATABASE_TRAFFIC: &[Metric] = &[
    metric("kB/s sent by app servers", 1, |run| {
        Some(run.per_second(run.db_bytes_sent)? / 1e3)
    }),
    metric("kB/s received by app servers", 1, |run| {
        Some(run.per_second(run.db_bytes_received)? / 1e3)
    }),
    metric("Packets/s sent by app servers", 0, |run| {
        run.per_second(run.db_packets_sent)
    }),
    metric("Packets/s received by app servers", 0, |run| {
        run.per_second(run.db_packets_received)
    }),
    BYTES_TO_DATABASE,
    metric("Feed polls/s", 0, |run| run.per_second(run.feed_polls)),
];

/// The microseconds of CPU time that each tier took for a request.
pub(super) const CPU_PER_REQUEST: [Metric; 6] = [
    cpu_time("Emulator", |run| run.cpu_emulator),
    cpu_time("Balancer", |run| run.cpu_balancer),
    cpu_time("App servers", |run| run.cpu_app_servers),
    REDIS_CPU.named("Redis"),
    DATABASE_CPU.named("Database"),
    DELAY_CPU.named("Delay"),
];

/// The cores that each tier kept busy.
pub(super) const CPU: &[Metric] = &[
    metric("Emulator", 2, |run| run.cpu_emulator),
    metric("Balancer", 2, |run| run.cpu_balancer),
    metric("App servers", 2, |run| run.cpu_app_servers),
    metric("Redis", 2, |run| run.cpu_redis),
    metric("Database", 2, |run| run.cpu_database),
    metric("Delay", 2, |run| run.cpu_delay),
];
