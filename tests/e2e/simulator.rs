//! `calb simulate`, on an access log and on the RUBiS mixes.

use std::io::Write;
use std::path::Path;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::Value;

use crate::support::{assert_contains, calb, number, runs, runs_of, statements_each};

const REQUESTS: u32 = 3000;

/// An access log with Windows line ends, whose last line is cut short.
fn access_log() -> String {
    let mut log = String::new();
    for request in 0..REQUESTS {
        let client = request % 70;
        let minute = request / 60;
        // The squares modulo 97 give 49 pages, in an order that looks random.
        let page = request * request % 97;
        log += &format!(
            "10.0.0.{client} - - [20/Dec/2026:10:{minute:02}:00 +0000] \
             \"GET /{page}?<b> HTTP/1.1\" 200 1000\r\n"
        );
    }
    log + "half a line"
}

fn as_gzipped_utf16(text: &str) -> Vec<u8> {
    let marked = format!("\u{feff}{text}");
    let utf16: Vec<_> = marked.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(&utf16).unwrap();
    encoder.finish().unwrap()
}

/// Simulates a form of [`access_log`], checks that its bad line is named, and returns the runs.
fn simulate_log(directory: &Path, log: &[u8]) -> Vec<Value> {
    std::fs::write(directory.join("log"), log).unwrap();
    let mut command = calb(
        "simulate --log log --policies round-robin,hash --servers 1,4,128 --cache-size 30% \
         --out out",
    );

    let output = command.current_dir(directory).output().unwrap();

    assert_contains(
        &String::from_utf8_lossy(&output.stderr),
        "1 unreadable line. The first: line 3001 is in none of the formats that calb reads: \"half a line\"",
    );
    runs(&directory.join("out"))
}

#[test]
fn a_log_gives_the_same_report_plain_or_compressed_and_its_bad_lines_are_named() {
    let directory = tempfile::tempdir().unwrap();
    let log = access_log();

    let plain = simulate_log(directory.path(), log.as_bytes());
    let compressed = simulate_log(directory.path(), &as_gzipped_utf16(&log));

    assert_eq!(plain, compressed);
    assert_eq!(plain.len(), 6, "two policies at three cluster sizes");
    for run in &plain {
        assert_eq!(number(run, "requests"), f64::from(REQUESTS));
    }

    // Four caches of 30 % can hold all pages between them, but only if each page has one home.
    let round_robin_on_4 = number(&plain[2], "hit_rate");
    let hash_on_4 = number(&plain[3], "hit_rate");
    assert!(
        hash_on_4 > round_robin_on_4 + 0.2,
        "{hash_on_4} against {round_robin_on_4}"
    );

    let report = std::fs::read_to_string(directory.path().join("out/report.html")).unwrap();
    assert_contains(&report, "By servers");
}

#[test]
fn the_mix_ranks_the_policies_as_live_runs_do() {
    // The policies are in the order of live runs, from the most statements to the fewest. Those have
    // 64 clients. With very few, `hash` would never meet its load bound.
    let flags = "--scale tiny --servers 3 --cache-size 20% \
        --policies round-robin,hash,calb-entity,calb-entity+cooperative,pooled";

    let line = format!("simulate --mix browsing --requests 12000 --clients 64 {flags}");
    let statements: Vec<_> = runs_of(&line).iter().map(statements_each).collect();
    assert!(
        statements.is_sorted_by(|more, fewer| more > fewer),
        "{statements:?}"
    );

    let bidding = runs_of(&format!("simulate --mix bidding --requests 1000 {flags}"));
    let pooled = &bidding[4];
    assert!(
        statements_each(pooled) > 0.4,
        "writes send statements that no cache saves"
    );
}
