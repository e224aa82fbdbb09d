//! Whatever members report, the pool neither panics nor loses count of its requests.

use calb_wire::Token;
use http::Method;
use proptest::prelude::*;
use serde_json::{Value, json};

use super::checks::CheckResults;
use super::{Constraints, Destination, Outcome, Pool};
use crate::config::Settings;
use crate::policy::{PolicyKind, Request};

/// The fields of a report that an odd value is put into, as JSON pointers.
const FIELDS: [&str; 14] = [
    "/name",
    "/address",
    "/weight",
    "/heartbeat_ms",
    "/phase",
    "/load",
    "/instance",
    "/types/0/name",
    "/types/0/routes/0",
    "/types/1/classes",
    "/cache/budget",
    "/cache/regions/0/full_bytes",
    "/working_sets/0/keys",
    "/working_sets/0/mean_entry_bytes",
];

fn valid_report(member: u16) -> Value {
    json!({
        "name": member.to_string(),
        "address": format!("127.0.0.1:{}", 9 + member),
        "weight": 1,
        "heartbeat_ms": 1000,
        "phase": "serving",
        "load": 0,
        "instance": 1,
        "types": [
            { "name": "A", "routes": ["/a"], "classes": ["x", "y"] },
            { "name": "B", "routes": ["/{b}"], "classes": ["y"] },
        ],
        "cache": {
            "budget": 100,
            "regions": [
                { "name": "x", "full_bytes": 90 },
                { "name": "y", "full_bytes": u64::MAX },
            ],
        },
        "working_sets": [{
            "transaction_type": "A",
            "class": "x",
            "keys": "X".repeat(256),
            "mean_entry_bytes": 1,
        }],
    })
}

/// Values that are extreme or malformed in some field, or that clash with another member's.
fn odd_value() -> impl Strategy<Value = Value> {
    let values = json!([
        null,
        0,
        -1,
        1000,
        1e308,
        u64::MAX,
        "",
        "stopped",
        "draining",
        "B",
        "/{*a}",
        "/{",
        "0.0.0.0:1",
        "127.0.0.1:9",
        [],
        ["x"]
    ]);
    prop::sample::select(values.as_array().unwrap().clone())
}

/// The report of one of three members, with an odd value in one field.
fn odd_report() -> impl Strategy<Value = Value> {
    let parts = (0..3u16, prop::sample::select(&FIELDS[..]), odd_value());
    parts.prop_map(|(member, field, value)| {
        let mut report = valid_report(member);
        *report.pointer_mut(field).unwrap() = value;
        report
    })
}

fn empty_pool(policy: PolicyKind) -> Pool {
    let pool = Pool::new(
        Settings::default(),
        CheckResults::default(),
        Token::random(),
    );
    pool.switch_policy(policy);
    pool
}

/// Begins a request of the type `A`, if a server is up.
fn begin_request(pool: &Pool) -> Option<Destination> {
    let view = pool.view.load();
    let request = Request::classified(&view.declarations.merged, &Method::GET, "/a");
    let begun = pool.begin(&request, Constraints::default(), &view.settings.config);
    begun.ok().map(|decision| decision.destination)
}

proptest! {
    #![proptest_config(calb_testkit::seeded(200))]

    #[test]
    fn no_report_panics_or_loses_count(
        policy in prop::sample::select(PolicyKind::all().collect::<Vec<_>>()),
        reports in prop::collection::vec(odd_report(), 1..12),
    ) {
        let pool = empty_pool(policy);

        let mut in_flight = Vec::new();
        for report in reports {
            if let Ok(report) = serde_json::from_value(report) {
                // It may well be refused.
                let _ = pool.report(report);
            }
            pool.review();
            if let Some(destination) = begin_request(&pool) {
                in_flight.push(destination);
            }
        }
        for destination in &in_flight {
            pool.finish(destination, Outcome::Failed, None);
        }

        for member in pool.status().members {
            prop_assert_eq!(member.in_flight, 0, "at {}", member.name);
        }
    }
}
