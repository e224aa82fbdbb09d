//! The Prometheus page at `/metrics`.

use std::sync::Arc;

use calb_wire::metrics::Page;
use calb_wire::metrics::Sample::{Counter, Gauge};

use crate::cluster::status::{MemberStatus, Status};
use crate::config::DEFAULT_POOL;
use crate::proxy::Counters;

pub(super) fn render(status: &Status, counters: &[Arc<Counters>]) -> String {
    let mut page = Page::default();
    for pool in status.each_pool() {
        let labels = labels_in(pool, "policy", &pool.policy);
        page.add("policy", "1 for the policy in use", &labels, Gauge(1.0));
    }
    add_balancer(&mut page, status);
    Counters::add_to(&mut page, counters);
    for pool in status.each_pool() {
        for member in &pool.members {
            add_member(&mut page, member, &labels_in(pool, "member", &member.name));
        }
    }
    page.render()
}

/// One label, and that of the pool unless it is the default one. So a balancer's series stay the
/// same when it gets a second pool.
fn labels_in<'a>(
    pool: &'a Status,
    name: &'static str,
    value: &'a str,
) -> Vec<(&'static str, &'a str)> {
    let mut labels = vec![(name, value)];
    if pool.pool != DEFAULT_POOL {
        labels.push(("pool", &pool.pool));
    }
    labels
}

fn add_balancer(page: &mut Page, status: &Status) {
    page.add(
        "cpu_seconds",
        "CPU time of the balancer",
        &[],
        Counter(status.cpu_seconds),
    );
    if let Some(forwarded) = status.forwarded {
        page.add(
            "forwarded",
            "Requests not sent to the local member",
            &[],
            Counter(forwarded as f64),
        );
    }
}

fn add_member(page: &mut Page, member: &MemberStatus, labels: &[(&'static str, &str)]) {
    page.add(
        "member_up",
        "1 if its state is up",
        labels,
        Gauge(f64::from(member.state == "up")),
    );
    page.add(
        "member_requests",
        "Requests sent to it",
        labels,
        Counter(member.counts.requests as f64),
    );
    page.add(
        "member_failures",
        "Requests it did not answer",
        labels,
        Counter(member.counts.failures as f64),
    );
    page.add(
        "member_server_errors",
        "Its responses with a 5xx status",
        labels,
        Counter(member.counts.server_errors as f64),
    );
    page.add(
        "member_responses",
        "Responses that it gave",
        labels,
        Counter(member.counts.responses as f64),
    );
    page.add(
        "member_response_seconds",
        "Time that it took to begin those responses",
        labels,
        Counter(member.counts.response_seconds),
    );
    page.add(
        "member_in_flight",
        "Requests it has now",
        labels,
        Gauge(member.in_flight.into()),
    );
    page.add(
        "member_tunnels",
        "Upgraded connections to it",
        labels,
        Gauge(member.tunnels.into()),
    );
    if let Some(load) = member.load {
        page.add(
            "member_load",
            "Its reported load, from 0 to 100",
            labels,
            Gauge(load),
        );
    }
    if let Some(cache) = &member.cache {
        page.add(
            "member_cache_hits",
            "Hits of its cache, as it last reported",
            labels,
            Counter(cache.total(|region| region.hits) as f64),
        );
        page.add(
            "member_cache_misses",
            "Misses of its cache, as it last reported",
            labels,
            Counter(cache.total(|region| region.misses) as f64),
        );
    }
    if let Some(group) = member.group {
        page.add(
            "member_group",
            "The number of its group",
            labels,
            Gauge(group as f64),
        );
    }
}
