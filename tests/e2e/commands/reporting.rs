//! What `calb report` makes of stored results, alone and side by side.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{assert_contains, assert_lacks, calb, fails, results, succeeds};

/// Three rounds of 1,000 requests that took a second, with the `changes` in each.
fn rounds(policy: &str, throughput: f64, statements: u32, changes: Value) -> Vec<Value> {
    let run_of = |round: u32| {
        let mut run = json!({
            "policy": policy, "cluster_servers": 3, "cache_size": "20%", "clients": 64,
            "round": round, "requests": 1000, "seconds": 1.0, "throughput": throughput,
            "mean_ms": 64_000.0 / throughput, "hit_rate": 0.9, "db_statements": statements,
            "db_statements_total": statements + 400, "cpu_database": 0.25,
        });
        let changes = changes.as_object().unwrap().clone();
        run.as_object_mut().unwrap().extend(changes);
        run
    };
    (1..=3).map(run_of).collect()
}

fn stored(settings: Value, runs: &[Vec<Value>]) -> Value {
    json!({ "version": 1, "settings": settings, "runs": runs.concat(), "averages_misses": true })
}

/// What `calb report` printed and wrote.
struct Report {
    text: String,
    directory: TempDir,
}

impl Report {
    fn of(all: &[Value]) -> Self {
        let directory = tempfile::tempdir().unwrap();
        let mut command = calb("report --out out");
        for (number, results) in all.iter().enumerate() {
            let name = format!("{number}.json");
            fs::write(directory.path().join(&name), results.to_string()).unwrap();
            command.arg(name);
        }
        let text = succeeds(command.current_dir(&directory));
        Self { text, directory }
    }

    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.directory.path().join("out").join(name)).unwrap()
    }

    /// The text, with one space between the cells of its tables.
    fn words(&self) -> String {
        Vec::from_iter(self.text.split_whitespace()).join(" ")
    }

    #[track_caller]
    fn assert_both_say(&self, sentences: &[&str]) {
        for sentence in sentences {
            assert_contains(&self.text, sentence);
            assert_contains(&self.file("report.html"), sentence);
        }
    }
}

#[test]
fn the_whole_cost_leads_and_a_rival_that_wins_is_named() {
    let mut redis = rounds(
        "redis",
        9000.0,
        100,
        json!({
            "db_statements_total": 100, "cpu_redis": 0.03, "redis_bytes": 7_000_000,
            "added_latency_ms": 1.25, "cpu_delay": 0.011, "stale_reads": 0,
        }),
    );
    redis[1]["stale_reads"] = 6.into();
    redis[1]["max_staleness_ms"] = 42.into();

    let report = Report::of(&[stored(
        json!({ "database_latency_ms": 1.0 }),
        &[
            rounds("no-cache", 2000.0, 1600, json!({ "hit_rate": null })),
            rounds("round-robin", 4000.0, 600, json!({})),
            rounds("lard", 8000.0, 200, json!({})),
            rounds("calb", 6000.0, 100, json!({})),
            redis,
        ],
    )]);

    report.assert_both_say(&[
        "Use redis here (3 × 20% cache, 64 clients, 1 ms delay).",
        "Against round-robin, calb is faster (throughput ×1.50) and sends fewer statements (×0.50).",
        "Against round-robin, lard is faster (throughput ×2.00) and sends fewer statements (×0.60).",
        "Against lard, calb is slower (throughput ×0.75) and sends fewer statements (×0.83).",
        "Against no-cache, calb is faster (throughput ×3.00) and sends fewer statements (×0.25).",
        "Against redis, calb is slower (throughput ×0.67) and sends more statements (×5.00).",
        "Stale pages under redis: 6 of 3000, by at most 42.0 ms.",
    ]);
    // The statements in all, the database's time, the stale pages and their age.
    assert_contains(&report.words(), "0.100 ±0.000 250 ±0 2.00 ±3.00 42.0");
    // Redis's time and memory, the delay that was added, and its time.
    assert_contains(&report.words(), "30 ±0 7.0 ±0.0 1.25 ±0.00 11 ±0");
    assert_contains(&report.file("results.csv"), ",db_statements_total,");
}

#[test]
fn results_side_by_side_are_labelled_by_what_differs_and_get_no_verdict() {
    let runs = [
        rounds("hash", 4000.0, 600, json!({})),
        rounds("pooled", 8000.0, 100, json!({})),
    ];
    let with = |mix: &str, delay: Value| {
        let steps = json!({ "Home": { "NextPage": mix } });
        stored(
            json!({ "mix": mix, "mix_steps": steps, "database_latency_ms": delay, "seed": 1 }),
            &runs,
        )
    };

    let report = Report::of(&[
        with("browsing", Value::Null),
        with("browsing", json!(1.0)),
        with("bidding", json!(0.0)),
        with("bidding", json!(1.0)),
    ]);

    report.assert_both_say(&[
        "A: mix browsing, no delay",
        "B: mix browsing, delay 1 ms",
        "C: mix bidding, no delay",
        "D: mix bidding, delay 1 ms",
    ]);
    assert_contains(&report.words(), "D: mix bidding, delay 1 ms hash 4000 ±0");
    for absent in ["seed", "NextPage", " against "] {
        assert_lacks(&report.text, absent);
        assert_lacks(&report.file("report.html"), absent);
    }
    assert_contains(
        &report.file("results.csv"),
        "\n\"C: mix bidding, no delay\",hash,",
    );

    let mut edited = with("browsing", Value::Null);
    edited["settings"]["mix_steps"]["Home"] = json!({});
    let same_name = Report::of(&[with("browsing", Value::Null), edited]);
    same_name.assert_both_say(&["B: mix steps hash "]);
}

#[test]
fn too_many_results_and_an_out_that_holds_results_are_refused() {
    let report = Report::of(&[stored(json!({}), &[rounds("hash", 1.0, 1, json!({}))])]);
    let refusal = |line: &str| fails(calb(line).current_dir(&report.directory));

    assert_contains(
        &refusal(&format!("report {}", "out ".repeat(13))),
        "at most 12",
    );
    assert_contains(
        &refusal("report out 0.json --out out"),
        "holds results of its own",
    );
    assert_contains(&refusal("report out missing"), "cannot read missing");
}

#[test]
fn the_breakdowns_are_on_the_page_and_in_flat_files() {
    let mut results = stored(
        json!({}),
        &[rounds(
            "calb",
            1.0,
            1,
            json!({
                "types": [{ "name": "ViewItem", "requests": 9, "min_ms": 1, "mean_ms": 2, "max_ms": 3 }],
                "groups": [{ "types": ["Home", "Browse"], "servers": ["app-1", "app-3"] }],
            }),
        )],
    );
    results["warm_ups"] = json!([{
        "policy": "calb", "cluster_servers": 3, "cache_size": "20%",
        "samples": [{ "requests": 500, "hit_rate": 0.5 }],
    }]);

    let report = Report::of(&[results]);

    let run = "policy,cluster_servers,cache_size,clients,rate,database_cpu,round";
    let types = format!(
        "{run},name,requests,min_ms,mean_ms,max_ms\ncalb,3,20%,64,,,1,ViewItem,9,1.0,2.0,3.0\n"
    );
    assert_contains(&report.file("types.csv"), &types);
    let groups = format!("{run},types,servers\ncalb,3,20%,64,,,1,Home Browse,app-1 app-3\n");
    assert_contains(&report.file("groups.csv"), &groups);
    let warm_ups = "policy,cluster_servers,cache_size,requests,hit_rate\ncalb,3,20%,500,0.5\n";
    assert_eq!(report.file("warm-ups.csv"), warm_ups);
    for shown in ["ViewItem", "Home, Browse", "Hit rate over the warm-up"] {
        assert_contains(&report.file("report.html"), shown);
    }
}

#[test]
fn a_results_file_with_only_the_first_fields_opens() {
    let run = json!({
        "policy": "=<script>", "servers": 3, "round": 1, "clients": 8,
        "requests": 100, "errors": 0, "throughput": 50.0,
        "mean_ms": 1.0, "p50_ms": 1.0, "p99_ms": 2.0,
        "hit_rate": 0.5, "evictions": 1, "db_statements": 20, "db_rows": 30,
        "requests_per_server": [30, 30, 40],
    });

    let report = Report::of(&[json!({ "version": 1, "settings": {}, "runs": [run] })]);

    let statements_per_request = "0.200";
    report.assert_both_say(&[statements_per_request]);
    assert_contains(
        &report.file("results.csv"),
        "\n'=<script>,3,1,8,100,0,50.0,",
    );
    assert_contains(&report.file("results.csv"), ",30 30 40,");
}

#[test]
fn stored_text_stays_text_in_the_terminal_on_the_page_and_in_a_spreadsheet() {
    const TEXT: &str = "=<script>\u{1b}[2J\u{9b}\u{202e}\nforged";
    let everywhere = json!({
        "cache_size": TEXT, "bottleneck": TEXT, "bottleneck_use": 1, "errors": 1,
        "error_causes": { TEXT: 1 }, "cached_bytes_per_server": [{ TEXT: 1 }],
        "types": [{ "name": TEXT }], "groups": [{ "types": [TEXT], "servers": [TEXT] }],
    });
    let runs = [
        rounds(TEXT, 2.0, 1, everywhere.clone()),
        rounds("hash", 1.0, 1, everywhere),
    ];
    let mut compared = stored(json!({ "mix": TEXT, TEXT: TEXT }), &runs);
    compared["provenance"] = json!({ "command_line": TEXT, "host": { "kernel": TEXT } });
    let emulated = stored(
        json!({ "command": "emulate", "url": TEXT, "mix": "" }),
        &runs,
    );

    for all in [
        vec![compared.clone()],
        vec![emulated.clone()],
        vec![compared, emulated],
    ] {
        let report = Report::of(&all);

        assert_contains(&report.text, r"\u{1b}[2J");
        let mut outputs = vec![report.text.clone()];
        for entry in fs::read_dir(report.directory.path().join("out")).unwrap() {
            let path = entry.unwrap().path();
            let contents = fs::read_to_string(&path).unwrap();
            match path.extension().unwrap().to_str().unwrap() {
                "csv" => assert_has_no_formula(&path),
                "html" | "svg" => assert_lacks(&contents, "<script>"),
                _ => {}
            }
            outputs.push(contents);
        }
        for obeyed in ["\u{1b}", "\u{9b}", "\u{202e}", "\nforged"] {
            assert_lacks(&outputs.concat(), obeyed);
        }
    }
}

fn assert_has_no_formula(path: &Path) {
    for row in csv::Reader::from_path(path).unwrap().records() {
        let row = row.unwrap();
        assert!(!row.iter().any(|cell| cell.starts_with('=')), "{row:?}");
    }
}

#[test]
fn a_sweep_says_where_each_policy_wins_and_each_chart_names_its_point() {
    let mut runs = Vec::new();
    for (servers, lard, hash) in [
        (1, 1.0, 1.0),
        (2, 3.0, 2.0),
        (4, 3.0, 2.0),
        (8, 2.0, 3.0),
        (16, 3.0, 3.0),
    ] {
        for (policy, throughput) in [("round-robin", 1.0), ("lard", lard), ("hash", hash)] {
            let changes =
                json!({ "cluster_servers": servers, "cached_bytes_per_server": [{ "items": 1 }] });
            runs.push(rounds(policy, throughput, 100, changes));
        }
    }

    let report = Report::of(&[stored(json!({}), &runs)]);

    report.assert_both_say(&[
        "No policy clearly beats round-robin at 1 × 20% cache.",
        "lard wins at 2 × 20% cache; at 4 × 20% cache.",
        "hash wins at 8 × 20% cache.",
        "lard and hash tie for the lead at 16 × 20% cache.",
        "Conclusion for 16 × 20% cache, 64 clients",
    ]);
    let page = report.file("report.html");
    for chart in page.split("<figcaption>").skip(1) {
        assert_contains(chart.split_once("</small>").unwrap().0, "20% cache");
    }
    // A key is its colour, and then its name.
    let keys = page.split("style=\"background:").skip(1);
    let keys = keys.map(|key| key.split_once("\"></span>").unwrap());
    let keys = BTreeSet::from_iter(keys.map(|(colour, rest)| (colour, rest.split('<').next())));
    let colours = BTreeSet::from_iter(keys.iter().map(|(colour, _)| colour));
    assert_eq!((colours.len(), keys.len()), (5, 5), "{keys:?}");
}

#[test]
fn the_report_of_an_emulation_is_about_one_site() {
    let settings = json!({ "command": "emulate", "url": "http://shop.example:80" });
    let run =
        json!({ "policy": "site", "requests": 9, "errors": 1, "types": [{ "name": "Home" }] });

    let report = Report::of(&[stored(settings, &[vec![run]])]);

    assert_contains(&report.text, "9 requests in");
    let page = report.file("report.html");
    assert_contains(&page, "<h1>RUBiS visitors at http://shop.example:80</h1>");
    for absent in ["olic", ">site<", ": site"] {
        assert_lacks(&page, absent);
    }
}

#[test]
fn results_record_when_where_and_how_they_were_made() {
    let directory = tempfile::tempdir().unwrap();
    let line = "simulate --paper hbd --requests 1000 --servers 2 --out out";

    succeeds(calb(line).current_dir(&directory));

    let provenance = &results(&directory.path().join("out"))["provenance"];
    assert_eq!(provenance["command_line"], format!("calb {line}"));
    assert_eq!(provenance["calb_version"], env!("CARGO_PKG_VERSION"));
    assert!(provenance["date"].as_str().unwrap().ends_with('Z'));
    assert!(provenance["host"]["cores"].as_u64().unwrap() > 0);
    assert_contains(provenance["host"]["kernel"].as_str().unwrap(), "Linux");
}
