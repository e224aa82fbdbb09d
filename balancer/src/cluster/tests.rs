//! Whatever members say, the cluster stays whole.

use proptest::prelude::*;
use serde_json::{Value, json};

use super::*;

/// Where in a report an odd value is put.
const PLACES: [&str; 14] = [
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

fn report(number: u16) -> Value {
    json!({
        "name": number.to_string(), "address": format!("127.0.0.1:{}", 9 + number), "weight": 1, "heartbeat_ms": 1000,
        "phase": "serving", "load": 0, "instance": 1,
        "types": [{ "name": "A", "routes": ["/a"], "classes": ["x", "y"] }, { "name": "B", "routes": ["/{b}"], "classes": ["y"] }],
        "cache": { "budget": 100, "regions": [{ "name": "x", "full_bytes": 90 }, { "name": "y", "full_bytes": u64::MAX }] },
        "working_sets": [{ "transaction_type": "A", "class": "x", "keys": "X".repeat(256), "mean_entry_bytes": 1 }],
    })
}

fn odd_values() -> impl Strategy<Value = Value> {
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

proptest! {
    #![proptest_config(calb_testkit::seeded(200))]

    #[test]
    fn no_report_panics_or_loses_count(
        policy in prop::sample::select(PolicyKind::all().collect::<Vec<_>>()),
        reports in prop::collection::vec((0..3u16, prop::sample::select(&PLACES[..]), odd_values()), 1..12),
    ) {
        let cluster = Cluster::new(Settings { config: Config::default(), tls: None }, &HashMap::new());
        cluster.switch_policy(policy);
        let mut out = Vec::new();
        for (number, place, value) in reports {
            let mut sent = report(number);
            *sent.pointer_mut(place).unwrap() = value;
            drop(serde_json::from_value(sent).map(|report| cluster.report(report)));
            cluster.review();
            let view = cluster.view.load();
            let request = Request::classified(&view.declarations.merged, &http::Method::GET, "/a");
            out.extend(cluster.begin(&request, &[], &view.settings.config));
        }
        out.iter().for_each(|destination| cluster.finish(destination, Outcome::Failed, None));
        prop_assert!(cluster.status().members.iter().all(|member| member.in_flight == 0));
    }
}
