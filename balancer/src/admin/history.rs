//! The last minutes of each server, for the charts of the status page.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::time::Duration;

use crate::cluster::status::{MemberStatus, Status};

/// The time from one point to the next.
pub(super) const STEP: Duration = Duration::from_secs(2);

/// So many points are kept for each server, which makes five minutes.
pub(super) const POINTS: usize = 150;

/// What happened at one server during one step. A figure is `None` if nothing could be measured.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Point {
    pub(super) requests_per_second: f32,
    /// Requests that failed, and responses with a 5xx status.
    pub(super) errors_per_second: f32,
    pub(super) mean_response_ms: Option<f32>,
    pub(super) hit_percent: Option<f32>,
    /// All that its cache sent to the database, the feed's polls included.
    pub(super) statements_per_request: Option<f32>,
}

/// A server's counts since it started.
#[derive(Clone, Copy)]
struct Totals {
    at_seconds: f64,
    requests: u64,
    errors: u64,
    responses: u64,
    response_seconds: f64,
    hits: u64,
    misses: u64,
    statements: Option<u64>,
}

impl Totals {
    fn of(member: &MemberStatus, at_seconds: f64) -> Self {
        let cache = member.cache.as_ref();
        Self {
            at_seconds,
            requests: member.counts.requests,
            errors: member.counts.failures + member.counts.server_errors,
            responses: member.counts.responses,
            response_seconds: member.counts.response_seconds,
            hits: cache.map_or(0, |cache| cache.total(|region| region.hits)),
            misses: cache.map_or(0, |cache| cache.total(|region| region.misses)),
            statements: cache.and_then(|cache| cache.all_statements),
        }
    }

    /// A count that has fallen, because its server restarted, counts as unchanged.
    fn since(&self, earlier: &Self) -> Point {
        let growth = |count: fn(&Self) -> u64| count(self).saturating_sub(count(earlier)) as f64;
        let seconds = self.at_seconds - earlier.at_seconds;
        let response_ms = 1000.0 * (self.response_seconds - earlier.response_seconds).max(0.0);
        let hits = growth(|totals| totals.hits);
        let requests = growth(|totals| totals.requests);
        let statements = self.statements.zip(earlier.statements);
        let statements = statements.map(|(now, then)| now.saturating_sub(then) as f64);
        Point {
            requests_per_second: ratio(requests, seconds).unwrap_or(0.0),
            errors_per_second: ratio(growth(|totals| totals.errors), seconds).unwrap_or(0.0),
            mean_response_ms: ratio(response_ms, growth(|totals| totals.responses)),
            hit_percent: ratio(100.0 * hits, hits + growth(|totals| totals.misses)),
            statements_per_request: statements.and_then(|sent| ratio(sent, requests)),
        }
    }
}

fn ratio(part: f64, whole: f64) -> Option<f32> {
    (whole > 0.0).then(|| (part / whole) as f32)
}

struct Series {
    last: Totals,
    /// Oldest first.
    points: VecDeque<Point>,
}

#[derive(Default)]
pub(super) struct History {
    /// By the name of the pool and that of the server.
    by_name: BTreeMap<(String, String), Series>,
}

impl History {
    /// Adds a point for each server in `status`, and forgets the servers that have left.
    pub(super) fn record(&mut self, status: &Status) {
        let mut earlier = mem::take(&mut self.by_name);
        for pool in status.each_pool() {
            for member in &pool.members {
                let key = (pool.pool.clone(), member.name.clone());
                let totals = Totals::of(member, pool.uptime_seconds);
                let series = Series::extended(earlier.remove(&key), totals);
                self.by_name.insert(key, series);
            }
        }
    }

    /// The points of the server `name` in `pool`, oldest first.
    pub(super) fn points_of(&self, pool: &str, name: &str) -> Vec<Point> {
        match self.by_name.get(&(pool.to_owned(), name.to_owned())) {
            Some(series) => series.points.iter().copied().collect(),
            None => Vec::new(),
        }
    }
}

impl Series {
    fn extended(earlier: Option<Self>, last: Totals) -> Self {
        let mut points = VecDeque::new();
        if let Some(earlier) = earlier {
            points = earlier.points;
            if points.len() == POINTS {
                points.pop_front();
            }
            points.push_back(last.since(&earlier.last));
        }
        Self { last, points }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// The status after `steps`, in each of which a server took 20 requests of 5 ms, failed 2 and
    /// answered 4 with an error, and had 3 hits for each miss and 5 statements.
    fn status_after(steps: u64) -> Status {
        let member = json!({
            "name": "a", "state": "up", "weight": 1, "backup": false, "readiness": 1,
            "in_flight": 0, "tunnels": 0,
            "requests": 20 * steps, "failures": 2 * steps, "server_errors": 4 * steps,
            "responses": 18 * steps, "response_seconds": 0.09 * steps as f64,
            "cache": {
                "all_statements": 5 * steps,
                "regions": [{ "name": "x", "hits": 3 * steps, "misses": steps }],
            },
        });
        let status = json!({
            "policy": "hash", "uptime_seconds": 2 * steps, "cpu_seconds": 0, "cache_capacity": 0,
            "pool": "default", "members": [member], "groups": [], "moves": [],
        });
        serde_json::from_value(status).unwrap()
    }

    #[test]
    fn each_point_has_the_rates_of_its_own_step_and_old_ones_go() {
        let mut history = History::default();

        for steps in 0..2 * POINTS as u64 {
            history.record(&status_after(steps));
        }

        let expected = Point {
            requests_per_second: 10.0,
            errors_per_second: 3.0,
            mean_response_ms: Some(5.0),
            hit_percent: Some(75.0),
            statements_per_request: Some(0.25),
        };
        assert_eq!(history.points_of("default", "a"), [expected; POINTS]);
    }
}
