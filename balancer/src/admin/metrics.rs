//! `/metrics`.

use std::sync::Arc;

use calb_wire::metrics::Page;
use calb_wire::metrics::Sample::{Counter, Gauge};

use crate::cluster::status::Status;
use crate::proxy::Counters;

pub(super) fn render(status: &Status, counters: &[Arc<Counters>]) -> String {
    let mut page = Page::default();
    page.add(
        "policy",
        "1 for the policy in use",
        &[("policy", &status.policy)],
        Gauge(1.0),
    );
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
    Counters::add_to(&mut page, counters);
    for member in &status.members {
        let samples = [
            (
                "member_up",
                "1 if it gets requests",
                Some(Gauge(f64::from(member.state == "up"))),
            ),
            (
                "member_requests",
                "Requests sent to it",
                Some(Counter(member.requests as f64)),
            ),
            (
                "member_failures",
                "Requests it did not answer",
                Some(Counter(member.failures as f64)),
            ),
            (
                "member_in_flight",
                "Requests it has now",
                Some(Gauge(member.in_flight.into())),
            ),
            (
                "member_tunnels",
                "Upgraded connections to it",
                Some(Gauge(member.tunnels.into())),
            ),
            (
                "member_load",
                "Its reported load, from 0 to 100",
                member.load.map(Gauge),
            ),
            (
                "member_group",
                "The number of its group",
                member.group.map(|number| Gauge(number as f64)),
            ),
        ];
        for (name, help, sample) in samples {
            sample
                .into_iter()
                .for_each(|sample| page.add(name, help, &[("member", &member.name)], sample));
        }
    }
    page.render()
}
