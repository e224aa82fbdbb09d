//! One thread's figures for `/metrics`.
//!
//! Each thread counts for itself, so that requests on different threads do not contend for a
//! counter. The figures are added up when the page is asked for.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use calb_wire::metrics::{Page, Sample};
use http::StatusCode;

use super::refusal::Cause;

const STATUS_CLASSES: [&str; 5] = ["1xx", "2xx", "3xx", "4xx", "5xx"];

/// The upper limits of the buckets of response times. The last one stands for infinity.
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
    /// The connections that are open. The listener balances and limits them by this count.
    pub(super) connections: AtomicU32,
    pub(super) retries: AtomicU64,
    pub(super) redirects: AtomicU64,
    /// The responses that began, but broke off for a fault of their server.
    pub(super) broken_responses: AtomicU64,
    pub(super) lost_log_lines: AtomicU64,
    by_cause: [AtomicU64; Cause::ALL.len()],
    by_class: [AtomicU64; STATUS_CLASSES.len()],
    by_duration: [AtomicU64; BUCKETS_MICROS.len()],
    total_micros: AtomicU64,
}

impl Counters {
    pub(super) fn count_response(&self, status: StatusCode, took: Duration) {
        // A server may send a status of up to 999, which counts as 5xx.
        let class = usize::from(status.as_u16() / 100).clamp(1, STATUS_CLASSES.len());
        self.by_class[class - 1].fetch_add(1, Relaxed);

        let micros = took.as_micros() as u64;
        let bucket = BUCKETS_MICROS.partition_point(|&limit| limit < micros);
        self.by_duration[bucket].fetch_add(1, Relaxed);
        self.total_micros.fetch_add(micros, Relaxed);
    }

    pub(super) fn count_refusal(&self, cause: Cause) {
        self.by_cause[cause as usize].fetch_add(1, Relaxed);
    }

    /// The connections that all `threads` have open.
    pub(super) fn open_connections(threads: &[Arc<Self>]) -> u32 {
        threads
            .iter()
            .map(|thread| thread.connections.load(Relaxed))
            .sum()
    }

    /// Adds the totals of all `threads` to `page`.
    pub(crate) fn add_to(page: &mut Page, threads: &[Arc<Self>]) {
        for (index, class) in STATUS_CLASSES.into_iter().enumerate() {
            page.add(
                "responses",
                "Responses by class of status",
                &[("class", class)],
                total_sample(threads, |thread| &thread.by_class[index]),
            );
        }
        add_refusals(page, threads);
        page.add(
            "redirects",
            "Requests sent from HTTP to HTTPS",
            &[],
            total_sample(threads, |thread| &thread.redirects),
        );
        page.add(
            "broken_responses",
            "Responses that their server broke off",
            &[],
            total_sample(threads, |thread| &thread.broken_responses),
        );
        page.add(
            "retries",
            "Requests sent again",
            &[],
            total_sample(threads, |thread| &thread.retries),
        );
        page.add(
            "lost_log_lines",
            "Access log lines dropped for a slow disk",
            &[],
            total_sample(threads, |thread| &thread.lost_log_lines),
        );
        page.add(
            "connections",
            "Open client connections",
            &[],
            Sample::Gauge(Self::open_connections(threads).into()),
        );
        page.add(
            "response_seconds",
            "From a request's head to its response's",
            &[],
            response_times(threads),
        );
    }
}

fn add_refusals(page: &mut Page, threads: &[Arc<Counters>]) {
    let mut refused_requests = 0;
    let mut refused_connections = 0;
    for &cause in Cause::ALL {
        let count = total(threads, |thread| &thread.by_cause[cause as usize]);
        page.add(
            "refusals",
            "Error responses made by the balancer itself, by their cause",
            &[("cause", cause.name()), ("status", cause.status().as_str())],
            Sample::Counter(count as f64),
        );
        if cause == Cause::TooManyConnections {
            refused_connections = count;
        } else {
            refused_requests += count;
        }
    }

    page.add(
        "own_answers",
        "Error responses made by the balancer itself",
        &[],
        Sample::Counter(refused_requests as f64),
    );
    page.add(
        "refused_connections",
        "Connections beyond the limit",
        &[],
        Sample::Counter(refused_connections as f64),
    );
}

fn total(threads: &[Arc<Counters>], counter: impl Fn(&Counters) -> &AtomicU64) -> u64 {
    threads
        .iter()
        .map(|thread| counter(thread).load(Relaxed))
        .sum()
}

fn total_sample(threads: &[Arc<Counters>], counter: impl Fn(&Counters) -> &AtomicU64) -> Sample {
    Sample::Counter(total(threads, counter) as f64)
}

fn response_times(threads: &[Arc<Counters>]) -> Sample {
    let total_micros = total(threads, |thread| &thread.total_micros);
    let mut buckets = Vec::new();
    for (index, limit) in BUCKETS_MICROS.into_iter().enumerate() {
        let responses = total(threads, |thread| &thread.by_duration[index]);
        buckets.push((seconds(limit), responses));
    }
    Sample::Histogram(seconds(total_micros), buckets)
}

fn seconds(micros: u64) -> f64 {
    if micros == u64::MAX {
        // The page prints this limit as `+Inf`.
        f64::MAX
    } else {
        micros as f64 / 1e6
    }
}

/// Counts a connection as open until this is dropped.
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
