//! The commands that measure: `compare`, `report` and `emulate`.

use std::path::Path;

use calb_testkit::{Postgres, eventually};
use rustix::process::Signal;
use serde_json::Value;

use crate::support::{
    Calb, Rubis, assert_contains, assert_lacks, calb, number, runs, runs_of, statements_each,
    succeeds,
};

/// A comparison for tests that need it to run, but do not look at its figures.
pub(super) const QUICK: &str = "compare --scale tiny --rounds 1 --duration 1s --clients 8";

fn requests_per_server(run: &Value) -> Vec<f64> {
    let counts = run["requests_per_server"].as_array().unwrap();
    counts.iter().map(|count| count.as_f64().unwrap()).collect()
}

#[test]
fn the_comparison_runs_and_cache_aware_routing_saves_statements() {
    let out = tempfile::tempdir().unwrap();
    let out = out.path();
    let mut compare = calb(
        "compare --scale tiny --rounds 1 --clients 8 --cache-size 20% --warm-up 3s --duration 3s \
         --policies round-robin,calb,calb-entity,pooled",
    );

    let table = succeeds(compare.arg("--out").arg(out));

    assert_contains(&table, "calb against round-robin: ");
    let runs = runs(out);
    for run in &runs {
        assert_is_complete(run);
    }

    // Throughput on a test machine is noise, but statements for each request are not.
    let statements: Vec<_> = runs.iter().map(statements_each).collect();
    let (round_robin, others) = statements.split_first().unwrap();
    for other in others {
        assert!(other < round_robin, "{statements:?}");
    }

    assert_the_files_are_written(out);
    for stored in [&out.join("results.json"), out] {
        assert_eq!(succeeds(calb("report").arg(stored)), table);
    }
}

/// Checks that the run had no errors, that its counts add up, and that every figure was measured.
fn assert_is_complete(run: &Value) {
    assert_eq!(number(run, "errors"), 0.0);

    let served = requests_per_server(run);
    assert_eq!(served.len() as f64, number(run, "servers"));
    assert_eq!(served.iter().sum::<f64>(), number(run, "requests"));

    for field in [
        "throughput",
        "mean_ms",
        "p50_ms",
        "p99_ms",
        "hit_rate",
        "db_statements",
        "db_rows",
        "feed_polls",
        "cpu_app_servers",
    ] {
        assert!(number(run, field) > 0.0, "{field}");
    }
}

fn assert_the_files_are_written(out: &Path) {
    let csv = std::fs::read_to_string(out.join("results.csv")).unwrap();
    assert_eq!(csv.lines().count(), 5, "a header and four runs");

    // The report has its charts inside it, and loads no other file.
    let report = std::fs::read_to_string(out.join("report.html")).unwrap();
    assert_contains(&report, "<svg");
    assert_lacks(&report, "src=");
    assert_lacks(&report, "<link");
}

#[test]
fn the_rivals_run_where_they_are_installed() {
    for rival in ["haproxy", "nginx"] {
        let out = tempfile::tempdir().unwrap();
        let mut compare = calb(&format!("{QUICK} --warm-up 0s --policies {rival}"));

        let output = compare.arg("--out").arg(out.path()).output().unwrap();

        let complaint = String::from_utf8_lossy(&output.stderr);
        if complaint.contains("is not installed") {
            eprintln!("skipped: {rival} is not installed");
            continue;
        }
        assert!(output.status.success(), "{complaint}");
        let run = &runs(out.path())[0];
        assert_eq!(number(run, "errors"), 0.0, "{run}");
        let has_idle_server = requests_per_server(run).contains(&0.0);
        assert!(!has_idle_server, "{run}");
    }
}

/// The numbers of tables and indexes, functions and schemas, and what the user's table holds.
const CONTENTS: &str = "SELECT
    (SELECT count(*) FROM pg_class),
    (SELECT count(*) FROM pg_proc),
    (SELECT count(*) FROM pg_namespace),
    name FROM items";

/// The connections to the database, among them the one that counts them.
fn connections(database: &Postgres) -> u32 {
    let count = "SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'client backend'";
    database.psql(count).parse().unwrap()
}

#[tokio::test]
async fn a_users_database_is_left_as_it_was_also_after_ctrl_c() {
    // The user's table has the same name as one of the site's.
    let database = Postgres::start();
    database.psql("CREATE TABLE items AS SELECT 'precious' AS name");
    let before = database.psql(CONTENTS);
    let out = tempfile::tempdir().unwrap();
    let flags = format!(
        "--database-url {} --out {}",
        database.url(),
        out.path().display()
    );

    // A comparison that writes, and runs to its end.
    let line = format!("{QUICK} --warm-up 0s --policies lard,hash --mix bidding {flags}");
    succeeds(&mut calb(&line));
    for run in runs(out.path()) {
        assert_eq!(number(&run, "errors"), 0.0, "{run}");
    }
    assert_eq!(database.psql(CONTENTS), before);

    // A comparison that is interrupted. Seeding alone never opens this many connections.
    let line = format!("compare --scale tiny --duration 1h {flags}");
    let mut endless = Calb::spawn(&mut calb(&line));
    let have_started = async || connections(&database) > 6;
    eventually("the app servers are there", have_started).await;
    endless.signal(Signal::INT);
    assert_eq!(endless.ended().await.code(), Some(1));
    assert_eq!(database.psql(CONTENTS), before);
    eventually("they are gone", async || connections(&database) == 1).await;
}

/// Runs the bidding mix with `mode` for both the site and the emulator. Checks that it has no
/// errors and stores bids, and returns the run.
async fn run_the_bidding_mix(rubis: &Rubis, mode: &str) -> Value {
    let server = rubis.server(mode).await;
    let count_bids = || rubis.database.psql("SELECT count(*) FROM bids");
    let bids_before = count_bids();

    let options = "--mix bidding --clients 8 --think-time 0s --duration 5s";
    let run = runs_of(&format!("emulate --url {} {options} {mode}", server.url)).remove(0);

    assert_eq!(number(&run, "errors"), 0.0, "{}", run["error_causes"]);
    assert_ne!(count_bids(), bids_before);
    run
}

#[tokio::test]
async fn the_bidding_mix_runs_without_errors_in_both_modes() {
    let rubis = Rubis::tiny();

    // Some of the emulator's writes break the rules of the default mode. Those are no errors.
    let run = run_the_bidding_mix(&rubis, "").await;
    assert!(number(&run, "refusals") > 0.0);

    run_the_bidding_mix(&rubis, "--classic").await;
}
