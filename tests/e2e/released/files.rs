//! The files that users keep: results, the balancer's settings, mixes and WARD plans.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use calb_testkit::{eventually, get, post};
use serde_json::{Value, json};

use super::recorded::{self, assert_keeps_fields, assert_keeps_lines};
use crate::support::{Calb, Origin, TOKEN, assert_contains, calb, state_of, succeeds};

/// Each row's cells, by the names of their columns.
fn rows_of(table: &Path) -> Vec<BTreeMap<String, String>> {
    let mut reader = csv::Reader::from_path(table).unwrap();
    reader.deserialize().map(Result::unwrap).collect()
}

#[test]
fn released_results_give_the_same_figures() {
    for release in recorded::RELEASES {
        let out = tempfile::tempdir().unwrap();
        let stored = out.path().join("results.json");
        fs::copy(recorded::path_in(release, "results.json"), &stored).unwrap();

        succeeds(calb("report").arg(&stored).arg("--out").arg(out.path()));

        let released = rows_of(&recorded::path_in(release, "results.csv"));
        let today = rows_of(&out.path().join("results.csv"));
        assert_eq!(today.len(), released.len());
        for (released_row, row) in released.iter().zip(&today) {
            for (column, cell) in released_row {
                assert_eq!(row.get(column), Some(cell), "{release}: {column}");
            }
        }
    }
}

#[test]
fn new_results_have_every_released_field_and_can_be_set_beside_released_ones() {
    let out = tempfile::tempdir().unwrap();
    let mut compare = calb(
        "compare --scale tiny --policies round-robin --servers 2 --rounds 1 --clients 4 \
         --warm-up 1s --duration 1s --out",
    );
    succeeds(compare.arg(out.path()));

    let stored = fs::read(out.path().join("results.json")).unwrap();
    let today: Value = serde_json::from_slice(&stored).unwrap();
    assert_keeps_fields("results.json", &today);

    let released = recorded::RELEASES.map(|release| recorded::path_in(release, "results.json"));
    let all = succeeds(calb("report").args(released).arg(out.path()));
    assert_contains(&all, "What differs");
    let statements_of_released_round_robin = " 0.188";
    assert_contains(&all, statements_of_released_round_robin);
}

#[test]
fn a_released_balancer_file_means_the_same() {
    let directory = tempfile::tempdir().unwrap();
    fs::copy(
        recorded::path("plan.csv"),
        directory.path().join("plan.csv"),
    )
    .unwrap();
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    let key = made.signing_key.serialize_pem();
    fs::write(directory.path().join("chain.pem"), made.cert.pem()).unwrap();
    fs::write(directory.path().join("key.pem"), key).unwrap();

    for release in recorded::RELEASES {
        let file = recorded::path_in(release, "balancer.toml");
        fs::copy(file, directory.path().join("balancer.toml")).unwrap();
        // The releases ran on two cores, and the files ask for a thread on each.
        let mut check = calb("balancer --check --config balancer.toml --threads 2");
        let summary = succeeds(check.current_dir(&directory));

        let released = fs::read_to_string(recorded::path_in(release, "balancer-check.txt"));
        assert_keeps_lines(released.unwrap().lines(), &summary);
    }
}

#[test]
fn a_released_access_log_is_read_whole() {
    let out = tempfile::tempdir().unwrap();
    let mut simulate = calb("simulate --policies round-robin --servers 1 --log");
    simulate.arg(recorded::path_in("v2", "access.json"));
    succeeds(simulate.arg("--out").arg(out.path()));

    let stored = fs::read(out.path().join("results.json")).unwrap();
    let results: Value = serde_json::from_slice(&stored).unwrap();
    assert_eq!(results["runs"][0]["requests"], 10);
    assert_eq!(results["settings"]["data_bytes"], 6125);
}

#[test]
fn a_released_mix_means_the_same() {
    let mut check = calb("emulate --check --url http://127.0.0.1:1 --mix mix.toml");
    let summary = succeeds(check.current_dir(recorded::path("")));

    assert_keeps_lines(recorded::text("mix-check.txt").lines(), &summary);
}

#[tokio::test]
async fn a_released_ward_plan_routes_as_it_says() {
    let plan = recorded::path("plan.csv");
    let flags = format!(
        "--policy ward --local-member app-1 --ward-plan {}",
        plan.display()
    );
    let balancer = Calb::balancer(&flags).await;
    let mut origins = BTreeMap::new();
    for name in ["app-1", "app-2"] {
        let origin = Origin::echo().await;
        let report = json!({"name": name, "address": origin.address, "heartbeat_ms": 60_000});
        let register = post(format!("{}/members", balancer.admin_url), report);
        assert_eq!(register.token(TOKEN).send().await.status, 200);
        eventually("the member is up", async || {
            state_of(&balancer, name).await == "up"
        })
        .await;
        origins.insert(name, origin);
    }

    let rows = rows_of(&plan);
    assert_eq!(rows.len(), 8);
    for row in rows {
        let target = &row["target"];
        // Every node serves the core itself.
        let member = row["member"].replace('*', "app-1");
        get(format!("{}{target}", balancer.url)).await;
        assert_eq!(origins[member.as_str()].last().subject(), target);
    }
}
