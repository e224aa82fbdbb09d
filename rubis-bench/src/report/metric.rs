//! The quantities that reports show, and how each is taken from a run.

use crate::results::Run;

#[derive(Clone, Copy)]
pub(super) struct Metric {
    /// The heading of its column, and the label of its axis.
    pub(super) name: &'static str,
    pub(super) decimals: usize,
    value: fn(&Run) -> Option<f64>,
}

impl Metric {
    /// Returns None if `run` did not measure it.
    pub(super) fn of(self, run: &Run) -> Option<f64> {
        (self.value)(run)
    }

    /// Whether it counts misses. A good policy has a few dozen in a run, and a slow moment of the
    /// machine adds none. Their median would go by one or two runs, and vary far more than their mean.
    pub(super) fn counts_misses(self) -> bool {
        [STATEMENTS.name, HIT_RATE.name].contains(&self.name)
    }
}

pub(super) const THROUGHPUT: Metric = Metric {
    name: "Requests/s",
    decimals: 0,
    value: |run| Some(run.throughput),
};

pub(super) const MEAN: Metric = Metric {
    name: "Mean ms",
    decimals: 2,
    value: |run| run.mean_ms,
};

pub(super) const P99: Metric = Metric {
    name: "p99 ms",
    decimals: 2,
    value: |run| run.p99_ms,
};

pub(super) const STATEMENTS: Metric = Metric {
    name: "Statements/request",
    decimals: 3,
    value: |run| run.per_request(run.db_statements),
};

pub(super) const HIT_RATE: Metric = Metric {
    name: "Hit rate %",
    decimals: 2,
    value: |run| Some(100.0 * run.hit_rate?),
};

pub(super) const BYTES_TO_DATABASE: Metric = Metric {
    name: "Bytes sent by app servers/request",
    decimals: 1,
    value: |run| run.per_request(run.db_bytes_sent),
};

/// The columns of the main table, in the terminal and on the page.
pub(super) const HEADLINE: &[Metric] = &[
    THROUGHPUT,
    MEAN,
    P99,
    HIT_RATE,
    STATEMENTS,
    Metric {
        name: "Busiest/mean",
        decimals: 2,
        value: Run::imbalance,
    },
    Metric {
        name: "Forwarded %",
        decimals: 1,
        value: |run| Some(100.0 * run.forwarded?),
    },
    Metric {
        name: "Freshness misses/request",
        decimals: 3,
        value: |run| run.per_request(run.freshness_misses),
    },
];

/// What the clients saw.
pub(super) const RESPONSES: &[Metric] = &[
    MEAN,
    Metric {
        name: "p50 ms",
        decimals: 2,
        value: |run| run.p50_ms,
    },
    Metric {
        name: "p90 ms",
        decimals: 2,
        value: |run| run.p90_ms,
    },
    P99,
    Metric {
        name: "Sessions completed",
        decimals: 0,
        value: |run| Some(run.sessions as f64),
    },
    Metric {
        name: "Refusals",
        decimals: 0,
        value: |run| Some(run.refusals as f64),
    },
    Metric {
        name: "Errors",
        decimals: 0,
        value: |run| Some(run.errors as f64),
    },
];

/// What the app servers' caches did.
pub(super) const CACHE: &[Metric] = &[
    HIT_RATE,
    Metric {
        name: "Evictions",
        decimals: 0,
        value: |run| Some(run.evictions? as f64),
    },
    Metric {
        name: "Evictions/request",
        decimals: 3,
        value: |run| run.per_request(run.evictions),
    },
    Metric {
        name: "Rows/request",
        decimals: 2,
        value: |run| run.per_request(run.db_rows),
    },
    Metric {
        name: "Refresh statements/request",
        decimals: 3,
        value: |run| run.per_request(run.refresh_statements),
    },
    Metric {
        name: "Peer calls/request",
        decimals: 3,
        value: |run| run.per_request(run.peer_calls),
    },
    Metric {
        name: "Failed peer calls",
        decimals: 0,
        value: |run| Some(run.peer_failures? as f64),
    },
    Metric {
        name: "Warm-up requests",
        decimals: 0,
        value: |run| Some(run.warm_up_requests? as f64),
    },
    Metric {
        name: "Warm-up s",
        decimals: 1,
        value: |run| run.warm_up_seconds,
    },
];

/// Traffic as the app servers see it, like the fields of a run. The thesis gives it as the database
/// sees it, so each name says who sent or received.
pub(super) const DATABASE_TRAFFIC: &[Metric] = &[
    Metric {
        name: "kB/s sent by app servers",
        decimals: 1,
        value: |run| Some(run.per_second(run.db_bytes_sent)? / 1e3),
    },
    Metric {
        name: "kB/s received by app servers",
        decimals: 1,
        value: |run| Some(run.per_second(run.db_bytes_received)? / 1e3),
    },
    Metric {
        name: "Packets/s sent by app servers",
        decimals: 0,
        value: |run| run.per_second(run.db_packets_sent),
    },
    Metric {
        name: "Packets/s received by app servers",
        decimals: 0,
        value: |run| run.per_second(run.db_packets_received),
    },
    BYTES_TO_DATABASE,
    Metric {
        name: "Feed polls/s",
        decimals: 0,
        value: |run| run.per_second(run.feed_polls),
    },
];

/// The microseconds of CPU time that each tier took for a request.
pub(super) const CPU_PER_REQUEST: &[Metric] = &[
    Metric {
        name: "Emulator",
        decimals: 0,
        value: |run| run.microseconds_per_request(run.cpu_emulator),
    },
    Metric {
        name: "Balancer",
        decimals: 0,
        value: |run| run.microseconds_per_request(run.cpu_balancer),
    },
    Metric {
        name: "App servers",
        decimals: 0,
        value: |run| run.microseconds_per_request(run.cpu_app_servers),
    },
    Metric {
        name: "Database",
        decimals: 0,
        value: |run| run.microseconds_per_request(run.cpu_database),
    },
];

/// The cores that each tier kept busy.
pub(super) const CPU: &[Metric] = &[
    Metric {
        name: "Emulator",
        decimals: 2,
        value: |run| run.cpu_emulator,
    },
    Metric {
        name: "Balancer",
        decimals: 2,
        value: |run| run.cpu_balancer,
    },
    Metric {
        name: "App servers",
        decimals: 2,
        value: |run| run.cpu_app_servers,
    },
    Metric {
        name: "Database",
        decimals: 2,
        value: |run| run.cpu_database,
    },
];
