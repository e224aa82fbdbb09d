//! One thread's figures for `/metrics`.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use calb_wire::metrics::{Page, Sample};
use http::StatusCode;

const BUCKETS_MICROS: [u64; 12] = [
    250,
    500,
    1_000,
    2_500,
    5_000,
    10_000,
    25_000,
    100_000,
    250_000,
    1_000_000,
    10_000_000,
    u64::MAX,
];

#[derive(Default)]
pub(crate) struct Counters {
    pub(super) connections: AtomicU32,
    pub(super) refused_connections: AtomicU64,
    pub(super) retries: AtomicU64,
    pub(super) own_answers: AtomicU64,
    pub(super) lost_log_lines: AtomicU64,
    by_class: [AtomicU64; 5],
    by_duration: [AtomicU64; BUCKETS_MICROS.len()],
    total_micros: AtomicU64,
}

impl Counters {
    pub(super) fn count_response(&self, status: StatusCode, took: Duration) {
        let micros = took.as_micros() as u64;
        self.by_class[usize::from(status.as_u16() / 100).clamp(1, 5) - 1].fetch_add(1, Relaxed);
        self.by_duration[BUCKETS_MICROS.partition_point(|&limit| limit < micros)]
            .fetch_add(1, Relaxed);
        self.total_micros.fetch_add(micros, Relaxed);
    }

    pub(crate) fn add_to(page: &mut Page, threads: &[Arc<Self>]) {
        let sum = |counter: &dyn Fn(&Self) -> &AtomicU64| {
            threads
                .iter()
                .map(|own| counter(own).load(Relaxed))
                .sum::<u64>()
        };
        for (at, class) in ["1xx", "2xx", "3xx", "4xx", "5xx"].into_iter().enumerate() {
            let responses = Sample::Counter(sum(&|own| &own.by_class[at]) as f64);
            page.add(
                "responses",
                "Responses by class of status",
                &[("class", class)],
                responses,
            );
        }
        for (name, help, count) in [
            (
                "own_answers",
                "Error responses made by the balancer itself",
                sum(&|own| &own.own_answers),
            ),
            ("retries", "Requests sent again", sum(&|own| &own.retries)),
            (
                "refused_connections",
                "Connections beyond the limit",
                sum(&|own| &own.refused_connections),
            ),
            (
                "lost_log_lines",
                "Access log lines dropped for a slow disk",
                sum(&|own| &own.lost_log_lines),
            ),
        ] {
            page.add(name, help, &[], Sample::Counter(count as f64));
        }
        let open: u32 = threads
            .iter()
            .map(|own| own.connections.load(Relaxed))
            .sum();
        page.add(
            "connections",
            "Open client connections",
            &[],
            Sample::Gauge(open.into()),
        );
        let seconds = |micros: u64| {
            if micros == u64::MAX {
                f64::MAX
            } else {
                micros as f64 / 1e6
            }
        };
        let buckets = BUCKETS_MICROS
            .iter()
            .enumerate()
            .map(|(at, &limit)| (seconds(limit), sum(&|own| &own.by_duration[at])));
        let durations =
            Sample::Histogram(seconds(sum(&|own| &own.total_micros)), buckets.collect());
        page.add(
            "response_seconds",
            "From a request's head to its response's",
            &[],
            durations,
        );
    }
}

/// Counts a connection for as long as it lives.
pub(super) struct OpenConnection(Arc<Counters>);

impl OpenConnection {
    pub(super) fn new(counters: Arc<Counters>) -> Self {
        counters.connections.fetch_add(1, Relaxed);
        Self(counters)
    }
}

impl Drop for OpenConnection {
    fn drop(&mut self) {
        self.0.connections.fetch_sub(1, Relaxed);
    }
}
