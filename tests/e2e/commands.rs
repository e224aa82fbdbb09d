//! The evaluator's commands.

use calb_testkit::{Postgres, eventually, get};
use rustix::process::{Pid, Signal, test_kill_process};
use serde_json::Value;

use crate::support::{Calb, Rubis, calb, fails, number, runs, succeeds};

const QUICK: &str = "compare --scale tiny --rounds 1 --duration 1s --clients 8";

fn is_alive(pid: &Value) -> bool {
    let is_zombie = std::fs::read_to_string(format!("/proc/{pid}/stat"))
        .is_ok_and(|stat| stat.contains(") Z "));
    test_kill_process(Pid::from_raw(pid.as_i64().unwrap() as i32).unwrap()).is_ok() && !is_zombie
}

#[test]
fn the_comparison_runs_and_cache_aware_routing_saves_statements() {
    let out = tempfile::tempdir().unwrap();
    let policies = "--policies round-robin,calb,calb-entity,pooled --cache-size 20% --warm-up 3s --duration 3s";
    let table = succeeds(
        calb(&format!(
            "compare --scale tiny --rounds 1 --clients 8 {policies}"
        ))
        .arg("--out")
        .arg(out.path()),
    );
    assert!(table.contains("calb against round-robin: "), "{table}");
    let runs = runs(out.path());
    for run in &runs {
        let served: Vec<_> = run["requests_per_server"]
            .as_array()
            .unwrap()
            .iter()
            .map(|count| count.as_f64().unwrap())
            .collect();
        assert_eq!(
            (
                served.len() as f64,
                served.iter().sum(),
                number(run, "errors")
            ),
            (number(run, "servers"), number(run, "requests"), 0.0)
        );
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
    let statements: Vec<_> = runs
        .iter()
        .map(|run| number(run, "db_statements") / number(run, "requests"))
        .collect();
    assert!(
        statements[1..].iter().all(|each| *each < statements[0]),
        "{statements:?}"
    );
    assert_eq!(
        std::fs::read_to_string(out.path().join("results.csv"))
            .unwrap()
            .lines()
            .count(),
        5
    );
    let report = std::fs::read_to_string(out.path().join("report.html")).unwrap();
    assert!(report.contains("<svg") && !report.contains("src=") && !report.contains("<link"));
    for stored in [&out.path().join("results.json"), out.path()] {
        assert_eq!(succeeds(calb("report").arg(stored)), table);
    }
}

#[test]
fn the_rivals_run_where_they_are_installed() {
    for rival in ["haproxy", "nginx"] {
        let out = tempfile::tempdir().unwrap();
        let output = calb(&format!("{QUICK} --warm-up 0s --policies {rival}"))
            .arg("--out")
            .arg(out.path())
            .output()
            .unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr);
        if complaint.contains("is not installed") {
            eprintln!("skipped: {rival} is not installed");
            continue;
        }
        assert!(output.status.success(), "{complaint}");
        let run = &runs(out.path())[0];
        assert!(
            number(run, "errors") == 0.0
                && run["requests_per_server"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .all(|count| count != 0),
            "{run}"
        );
    }
}

#[tokio::test]
async fn a_users_database_is_left_as_it_was_also_after_ctrl_c() {
    let (database, out) = (Postgres::start(), tempfile::tempdir().unwrap());
    database.psql("CREATE TABLE items AS SELECT 'precious' AS name");
    let objects = "SELECT (SELECT count(*) FROM pg_class), (SELECT count(*) FROM pg_proc), (SELECT count(*) FROM pg_namespace), name FROM items";
    let (before, flags) = (
        database.psql(objects),
        format!(
            "--database-url {} --out {}",
            database.url(),
            out.path().display()
        ),
    );
    succeeds(&mut calb(&format!(
        "{QUICK} --warm-up 0s --policies lard,hash --mix bidding {flags}"
    )));
    assert!(
        runs(out.path())
            .iter()
            .all(|run| number(run, "errors") == 0.0)
    );
    assert_eq!(database.psql(objects), before);

    let mut endless = Calb::spawn(&mut calb(&format!(
        "compare --scale tiny --duration 1h {flags}"
    )));
    let sessions = || {
        database
            .psql("SELECT count(*) FROM pg_stat_activity WHERE backend_type = 'client backend'")
            .parse::<u32>()
            .unwrap()
    };
    eventually("the app servers are there", async || sessions() > 6).await;
    endless.signal(Signal::INT);
    assert_eq!(endless.ended().await.code(), Some(1));
    assert_eq!(database.psql(objects), before);
    eventually("they are gone", async || sessions() == 1).await;
}

#[tokio::test]
async fn up_serves_until_it_is_stopped_and_leaves_nothing_even_if_killed() {
    for signal in [Signal::INT, Signal::KILL] {
        let mut stack = Calb::start(
            "up --scale tiny --servers 2 --policy calb --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0",
        )
        .await;
        let status = get(format!("{}/status", stack.admin_url)).await.json();
        assert!(
            status["members"]
                .as_array()
                .unwrap()
                .iter()
                .map(|member| &member["state"])
                .eq(["up"; 2])
        );
        assert!(get(&stack.url).await.text.contains("Welcome") && stack.ready["token"].is_string());
        assert!(
            succeeds(&mut calb(&format!("plan --balancer {}", stack.admin_url)))
                .contains("members     app-")
        );
        assert!(
            fails(&mut calb(&format!("plan --balancer {}", stack.url)))
                .contains("not a calb admin listener")
        );
        let pids = [
            &stack.ready["members"][0]["pid"],
            &stack.ready["members"][1]["pid"],
            &stack.ready["balancer_pid"],
        ]
        .map(Value::clone);
        let database_url = stack.ready["database_url"].as_str().unwrap().to_owned();
        let database_answers = async || {
            <sqlx::PgConnection as sqlx::Connection>::connect(&database_url)
                .await
                .is_ok()
        };
        assert!(pids.iter().all(is_alive) && database_answers().await);

        stack.signal(signal);
        assert_eq!(stack.ended().await.success(), signal == Signal::INT);
        eventually("all is gone", async || {
            !pids.iter().any(is_alive) && !database_answers().await
        })
        .await;
    }
}

#[tokio::test]
async fn the_bidding_mix_runs_without_errors_in_both_modes() {
    let (rubis, out) = (Rubis::tiny(), tempfile::tempdir().unwrap());
    for mode in ["", "--classic"] {
        let (server, bids) = (
            rubis.server(mode).await,
            rubis.database.psql("SELECT count(*) FROM bids"),
        );
        let line = format!(
            "emulate --url {} --mix bidding --clients 8 --think-time 0s --duration 5s {mode}",
            server.url
        );
        succeeds(calb(&line).arg("--out").arg(out.path()));
        let run = &runs(out.path())[0];
        assert_eq!(number(run, "errors"), 0.0, "{}", run["error_causes"]);
        assert!(mode == "--classic" || number(run, "refusals") > 0.0);
        assert_ne!(rubis.database.psql("SELECT count(*) FROM bids"), bids);
    }
}

#[test]
fn a_reader_that_leaves_early_causes_no_panic() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    succeeds(calb("balancer --check").stdout(writer.try_clone().unwrap()));
    assert_eq!(
        calb("report missing.json")
            .stderr(writer)
            .status()
            .unwrap()
            .code(),
        Some(1)
    );
}

#[test]
fn a_missing_database_is_named_in_postgresqls_words_alone() {
    let database = Postgres::start();
    let url = format!("{}/absent", database.url().rsplit_once('/').unwrap().0);
    let complaint = fails(&mut calb(&format!("seed --database-url {url}")));
    assert!(
        complaint.ends_with("database \"absent\" does not exist\n"),
        "{complaint}"
    );
}

#[test]
fn seeding_refuses_to_overwrite_unless_told() {
    let rubis = Rubis::tiny();
    let seed = |flags: &str| {
        calb(&format!(
            "seed --scale tiny --database-url {} {flags}",
            rubis.database.url()
        ))
    };
    let state = || {
        rubis.database.psql("SELECT count(*), sum(initial_price), (SELECT count(*) FROM pg_index), (SELECT count(*) FROM pg_trigger WHERE tgenabled <> 'D') FROM items")
    };
    let (fresh, _) = (state(), rubis.auction(1));
    assert!(fails(&mut seed("")).contains("pass --overwrite"));
    succeeds(&mut seed("--if-empty"));
    assert_ne!(state(), fresh);
    succeeds(&mut seed("--overwrite"));
    assert_eq!(state(), fresh);
}

#[test]
fn the_plan_puts_listings_together() {
    let plan = succeeds(&mut calb("plan --scale tiny"));
    assert!(
        plan.contains("Group 3:") && plan.contains("Groups 1 and 2 overlap in"),
        "{plan}"
    );
    assert!(
        plan.lines()
            .any(|line| line.contains("SearchItemsInCategory")
                && line.contains("SearchItemsInRegion")),
        "{plan}"
    );
}

#[test]
fn each_mistake_gets_one_clear_message() {
    let (directory, taken) = (
        tempfile::tempdir().unwrap(),
        std::net::TcpListener::bind("127.0.0.1:0").unwrap(),
    );
    std::fs::write(directory.path().join("bad.mix"), "[Home]\nnext.Nowhere = 1").unwrap();
    let (taken, closed, empty) = (
        taken.local_addr().unwrap(),
        "postgres://me:hunter2@127.0.0.1:1/db",
        Postgres::start(),
    );
    for (line, expected) in [
        (
            "compare --policies calb,fastest".to_owned(),
            "no policy is named \"fastest\"",
        ),
        (
            "compare --policies hash+fast".to_owned(),
            "\"fast\" is not cooperative",
        ),
        (
            "compare --policies hash+recency:2".to_owned(),
            "needs --ttl-only",
        ),
        (
            "compare --cooperative --ttl-only 1s".to_owned(),
            "cooperating needs the change feed",
        ),
        ("simulate".to_owned(), "--log"),
        (
            "simulate --log bad.mix".to_owned(),
            "bad.mix is not an access log in common or combined format: line 1",
        ),
        (
            "simulate --log missing.log".to_owned(),
            "cannot read missing.log",
        ),
        (
            "simulate --paper ward --servers 129".to_owned(),
            "--servers",
        ),
        (
            "ward-plan --log bad.mix --members a --cache-size 1MB --out bad.mix".to_owned(),
            "would overwrite the log",
        ),
        (
            "balancer --ward-plan bad.mix".to_owned(),
            "bad.mix: no line names the columns",
        ),
        ("compare --servers 0".to_owned(), "--servers"),
        (
            "compare --cache-size 33".to_owned(),
            "expected a size such as 33MiB",
        ),
        ("compare --duration 0s".to_owned(), "longer than zero"),
        ("compare --mix bad.mix".to_owned(), "bad.mix, line 2"),
        (
            "compare --mix shopping".to_owned(),
            "is not `browsing`, `bidding` or a file",
        ),
        (
            "compare --out bad.mix/results".to_owned(),
            "cannot write to bad.mix/results",
        ),
        (
            format!("compare --database-url {closed}"),
            "cannot connect to the database at 127.0.0.1:1",
        ),
        (
            format!("seed --database-url {closed}"),
            "Connection refused",
        ),
        (
            "seed --database-url mysql://me:hunter2@host/db".to_owned(),
            "not of the form postgres://",
        ),
        (
            format!(
                "appserver --listen 127.0.0.1:0 --database-url {}",
                empty.url()
            ),
            "run `calb seed` first",
        ),
        (
            format!("appserver --listen {taken} --database-url {closed}"),
            "Address already in use",
        ),
        (
            format!("balancer --listen {taken}"),
            "Address already in use",
        ),
        (format!("up --listen {taken}"), "Address already in use"),
        (
            "emulate --url http://127.0.0.1:1".to_owned(),
            "cannot reach the site at 127.0.0.1:1",
        ),
    ] {
        let complaint = fails(calb(&line).current_dir(&directory));
        assert!(
            complaint.contains(expected) && !complaint.contains("hunter2"),
            "{line}: {complaint}"
        );
    }
    assert!(
        fails(
            calb(QUICK)
                .current_dir(&directory)
                .env("CALB_POSTGRES_BIN", "/nowhere")
        )
        .contains("apt-get install postgresql")
    );
}
