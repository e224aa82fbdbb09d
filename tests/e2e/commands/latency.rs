//! `compare --database-latency`: that every round trip of an app server pays it.

use std::time::Instant;

use calb_testkit::get;
use serde_json::Value;

use super::rivals::has_redis;
use super::watching::status_page;
use crate::support::{Calb, calb, number, results, runs_of, succeeds};

const LATENCY_MS: f64 = 20.0;
const COMPARE: &str = "compare --scale tiny --rounds 1 --clients 8 --database-latency 20ms";

/// Checks that the requests of `run` together waited as long as so many `round_trips` take.
fn assert_waited_for(run: &Value, round_trips: f64) {
    let types = run["types"].as_array().unwrap().iter();
    let waited: f64 = types
        .map(|each| number(each, "requests") * number(each, "mean_ms"))
        .sum();
    // The means are those of the timed requests, and a page may make its round trips at once.
    assert!(waited > 0.5 * round_trips * LATENCY_MS, "{run}");
    assert!(number(run, "added_latency_ms") > 0.9 * LATENCY_MS, "{run}");
    assert!(number(run, "cpu_delay") > 0.0, "{run}");
    assert_eq!(run["errors"], 0);
}

#[test]
fn the_database_is_delayed_with_and_without_a_limit_and_its_traffic_is_counted() {
    let out = tempfile::tempdir().unwrap();
    let line = format!("{COMPARE} --policies no-cache --warm-up 0s --requests 100 --out");

    succeeds(calb(&line).arg(out.path()));

    let results = results(out.path());
    assert_eq!(results["settings"]["database_latency_ms"], LATENCY_MS);
    for run in [&results["runs"][0], &results["limited_runs"][0]] {
        assert_waited_for(run, number(run, "db_statements"));
        assert!(number(run, "db_bytes_received") > 0.0);
    }
}

#[test]
fn redis_is_delayed() {
    if !has_redis() {
        return;
    }
    let runs = runs_of(&format!(
        "{COMPARE} --policies redis --database-cpu none --warm-up-requests 400 --requests 200"
    ));

    let run = &runs[0];
    assert_waited_for(
        run,
        number(run, "redis_trips") + number(run, "db_statements"),
    );
}

#[tokio::test]
async fn the_address_that_peers_are_given_is_delayed() {
    let out = tempfile::tempdir().unwrap();
    let line = format!("{COMPARE} --policies hash+cooperative --think-time 1s --warm-up 1h --out");
    let comparison = Calb::spawn(calb(&line).arg(out.path()));
    let status = get(format!("{}/status", status_page(&comparison).await)).await;
    let status = status.json();
    let address = status["members"][0]["admin_address"].as_str().unwrap();

    let began = Instant::now();
    let usage = get(format!("http://{address}/usage")).await;

    assert!(1e3 * began.elapsed().as_secs_f64() > 0.9 * LATENCY_MS);
    assert_eq!(usage.json()["cache"]["peers"], 2);
}
