//! The commands that measure: `compare`, `report` and `emulate`.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use calb_testkit::{Postgres, eventually, skip_without};
use rustix::process::Signal;
use serde_json::Value;
use tokio::time::sleep;

use crate::support::{
    Calb, Origin, Rubis, assert_contains, assert_lacks, calb, metric, number, results, runs,
    runs_of, statements_each, succeeds,
};

/// A comparison for tests that need it to run, but do not look at its figures.
pub(super) const QUICK: &str =
    "compare --scale tiny --rounds 1 --duration 1s --clients 8 --database-cpu none";

fn requests_per_server(run: &Value) -> Vec<f64> {
    let counts = run["requests_per_server"].as_array().unwrap();
    counts.iter().map(|count| count.as_f64().unwrap()).collect()
}

#[test]
fn the_comparison_runs_and_cache_aware_routing_saves_statements() {
    let out = tempfile::tempdir().unwrap();
    let out = out.path();
    let mut compare = calb(
        "compare --scale tiny --rounds 3 --clients 8 --cache-size 20% --database-cpu none \
         --warm-up-requests 4000 --requests 1000 --policies round-robin,calb,calb-entity,pooled",
    );

    let table = succeeds(compare.arg("--out").arg(out));

    assert_contains(&table, "calb against round-robin: ");
    let runs = runs(out);
    for run in &runs {
        assert_is_complete(run);
        assert_eq!(run["warm_up_requests"], 4000);
        assert_eq!(run["requests"], 1000);
        for unmeasured in ["stale_reads", "added_latency_ms", "cpu_delay"] {
            assert!(run[unmeasured].is_null(), "{unmeasured}");
        }
    }
    assert_each_round_has_its_own_requests(&runs);

    // Throughput on a test machine is noise, but statements for each request are not.
    let statements = |policy: &str| -> f64 {
        let own_runs = runs.iter().filter(|run| run["policy"] == policy);
        own_runs.map(statements_each).sum()
    };
    for other in ["calb", "calb-entity", "pooled"] {
        assert!(statements(other) < statements("round-robin"), "{table}");
    }

    let first_group = |policy: &str| {
        let run = runs.iter().find(|run| run["policy"] == policy).unwrap();
        run["groups"][0].clone()
    };
    assert!(first_group("round-robin").is_null());
    assert!(first_group("calb")["types"][0].is_string());
    assert_contains(first_group("calb")["servers"][0].as_str().unwrap(), "app-");

    let mix_steps = &results(out)["settings"]["mix_steps"];
    assert!(number(&mix_steps["Home"]["next"], "Browse") > 0.0);

    assert_the_files_are_written(out);
    for stored in [&out.join("results.json"), &out.join("report.html"), out] {
        assert_eq!(succeeds(calb("report").arg(stored)), table);
    }

    // A second report in the same directory does not overwrite the first.
    let first = results(out);
    succeeds(calb("report").arg(out).arg("--out").arg(out));
    assert_eq!(results(&out.join("earlier-1")), first);
    assert_eq!(results(out), first);
}

/// Within a round, every policy must have been asked for the same pages, but for the few by which
/// some users were behind at its ends.
fn assert_each_round_has_its_own_requests(runs: &[Value]) {
    let requests_by_type = |run: &Value| -> BTreeMap<String, f64> {
        let types = run["types"].as_array().unwrap().iter();
        let count = |each: &Value| (each["name"].to_string(), number(each, "requests"));
        types.map(count).collect()
    };
    let mut fewest_shared_within_a_round = f64::INFINITY;
    let mut most_shared_between_rounds = 0.0_f64;
    for (left, right) in runs.iter().zip(&runs[1..]) {
        let theirs = requests_by_type(right);
        let in_both = |(name, own): (String, f64)| theirs.get(&name).map_or(0.0, |n| own.min(*n));
        let shared: f64 = requests_by_type(left).into_iter().map(in_both).sum();
        if left["round"] == right["round"] {
            fewest_shared_within_a_round = fewest_shared_within_a_round.min(shared);
        } else {
            most_shared_between_rounds = most_shared_between_rounds.max(shared);
        }
    }
    assert!(
        fewest_shared_within_a_round > most_shared_between_rounds,
        "{fewest_shared_within_a_round} against {most_shared_between_rounds}"
    );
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
    assert_eq!(csv.lines().count(), 13, "a header and twelve runs");

    // The report has its charts inside it, and loads no other file.
    let report = std::fs::read_to_string(out.join("report.html")).unwrap();
    for caption in [
        "Hit rate over the warm-up",
        "Where the CPU time goes",
        "Which server holds which class",
    ] {
        assert_contains(&report, &format!("{caption}</figcaption><svg"));
    }
    assert_lacks(&report, "src=");
    assert_lacks(&report, "<link");
}

#[test]
fn the_rivals_run_where_they_are_installed() {
    for rival in ["haproxy", "nginx", "nginx-follow"] {
        let out = tempfile::tempdir().unwrap();
        let mut compare = calb(&format!("{QUICK} --warm-up 0s --policies {rival}"));

        let output = compare.arg("--out").arg(out.path()).output().unwrap();

        let complaint = String::from_utf8_lossy(&output.stderr);
        if complaint.contains("is not installed") {
            skip_without(rival);
            continue;
        }
        assert!(output.status.success(), "{complaint}");
        let run = &runs(out.path())[0];
        assert_eq!(number(run, "errors"), 0.0, "{run}");
        let has_idle_server = requests_per_server(run).contains(&0.0);
        assert!(!has_idle_server, "{run}");
    }
}

#[test]
fn nginx_follows_an_item_from_its_listing_unless_the_link_is_deep() {
    if !Path::new("/usr/sbin/nginx").exists() {
        return skip_without("nginx");
    }
    // With room for everything, each miss for an item is a server loading it for the first time.
    let item_misses = |flags: &str| -> Vec<f64> {
        let line = format!(
            "compare --scale tiny --rounds 1 --clients 8 --database-cpu none --cache-size 200% \
             --warm-up-requests 0 --requests 2000 {flags}"
        );
        let misses = |run: &Value| number(&run["misses_by_region"], "items");
        runs_of(&line).iter().map(misses).collect()
    };

    let [hashed, followed] = item_misses("--policies nginx,nginx-follow")[..] else {
        panic!("there must be two runs");
    };
    // In so short a run, half of the deep links repeat an item. So they need a yardstick of their own.
    let deep_links = "--policies nginx,nginx-follow --deep-links 100%";
    let [deep_hashed, deep] = item_misses(deep_links)[..] else {
        panic!("there must be two runs");
    };

    assert!(followed < hashed / 4.0, "{followed} against {hashed}");
    assert!(deep > hashed / 4.0, "{deep} against {hashed}");
    assert!(deep > deep_hashed / 1.5, "{deep} against {deep_hashed}");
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
    let line = format!(
        "compare --scale tiny --rounds 1 --duration 1s --clients 8 --warm-up 0s \
         --policies lard,hash --mix bidding {flags}"
    );
    let output = calb(&line).output().unwrap();
    let notes = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{notes}");
    assert_contains(&notes, "the runs that limit its CPU are left out");
    assert_contains(&notes, "one at a time");
    for run in runs(out.path()) {
        assert_eq!(number(&run, "errors"), 0.0, "{run}");
    }
    assert_eq!(database.psql(CONTENTS), before);

    // A comparison that is interrupted. Seeding alone never opens this many connections.
    let line = format!("compare --scale tiny --policies lard,hash --warm-up 1h {flags}");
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
    assert!(number(&run, "max_staleness_ms") <= 1000.0);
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

#[tokio::test]
async fn settings_with_more_users_than_the_site_has_are_corrected_with_a_message() {
    let rubis = Rubis::tiny();
    let server = rubis.server("").await;
    let directory = tempfile::tempdir().unwrap();
    let properties = "httpd_use_version = PHP\ndatabase_number_of_users = 1000000";
    std::fs::write(directory.path().join("rubis.properties"), properties).unwrap();
    let bids_before = rubis.database.psql("SELECT count(*) FROM bids");

    let mut emulate = calb(&format!(
        "emulate --url {} --properties rubis.properties --mix bidding --clients 8 --rate 200 \
         --duration 3s",
        server.url
    ));
    let output = emulate.current_dir(&directory).output().unwrap();

    let notes = String::from_utf8_lossy(&output.stderr);
    assert_contains(&notes, "The site has 600 users, and not 1000000");
    assert_ne!(
        rubis.database.psql("SELECT count(*) FROM bids"),
        bids_before
    );
}

#[tokio::test]
async fn at_a_fixed_rate_a_stall_shows_in_every_request_that_was_due_meanwhile() {
    let origin = Origin::echo().await;
    let balancer = Calb::balancer(&format!("--backend {}", origin.address)).await;
    let out = tempfile::tempdir().unwrap();
    let line = format!(
        "emulate --url {} --clients 4 --rate 200 --duration 4s",
        balancer.url
    );
    let mut emulator = Calb::spawn(calb(&line).arg("--out").arg(out.path()));

    let has_begun = async || metric(&balancer, "calb_member_requests").await > 20.0;
    eventually("the clients have begun", has_begun).await;
    balancer.signal(Signal::STOP);
    sleep(Duration::from_secs(1)).await;
    balancer.signal(Signal::CONT);
    assert!(emulator.ended().await.success());

    // A quarter of the requests were due during the stall, and waited for half a second on average.
    // A closed loop would have had only four slow ones.
    let run = &runs(out.path())[0];
    assert_eq!(run["requests"], 800);
    assert!(number(run, "p90_ms") > 550.0, "{run}");
    assert!(number(run, "p99_ms") > 900.0, "{run}");
    assert!(number(run, "mean_ms") > 115.0, "{run}");
}
