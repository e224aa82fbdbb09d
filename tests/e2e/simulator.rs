//! `calb simulate`.

use std::io::Write;

use flate2::write::GzEncoder;

use crate::support::{calb, number, runs, runs_of, statements_each};

#[test]
fn a_log_gives_the_same_report_plain_or_compressed_and_its_bad_lines_are_named() {
    let directory = tempfile::tempdir().unwrap();
    let line = |number: u32| {
        let (client, minute, page) = (number % 70, number / 60, number * number % 97);
        format!(
            "10.0.0.{client} - - [20/Dec/2026:10:{minute:02}:00 +0000] \"GET /{page}?<b> HTTP/1.1\" 200 1000\r\n"
        )
    };
    let log = (0..3000).map(line).collect::<String>() + "half a line";
    let mut packed = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed
        .write_all(
            &log.encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>(),
        )
        .unwrap();
    let [plain, packed] = [log.into_bytes(), packed.finish().unwrap()].map(|bytes| {
        std::fs::write(directory.path().join("log"), bytes).unwrap();
        let mut command = calb(
            "simulate --log log --policies round-robin,hash --servers 1,4,128 --cache-size 30% --out out",
        );
        let output = command.current_dir(&directory).output().unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(
            complaint.contains("1 unreadable line. The first: line 3001 has no [time]: \"half a line\""),
            "{complaint}"
        );
        runs(&directory.path().join("out"))
    });
    assert_eq!(plain, packed);
    assert!(plain.len() == 6 && plain.iter().all(|run| number(run, "requests") == 3000.0));
    assert!(number(&plain[3], "hit_rate") > number(&plain[2], "hit_rate") + 0.2);
    assert!(
        std::fs::read_to_string(directory.path().join("out/report.html"))
            .unwrap()
            .contains("By servers")
    );
}

#[test]
fn the_mix_ranks_the_policies_as_live_runs_do() {
    let flags =
        "--scale tiny --servers 3 --cache-size 20% --policies round-robin,hash,calb-entity,pooled";
    let runs = runs_of(&format!(
        "simulate --mix browsing --requests 12000 --clients 8 {flags}"
    ));
    let statements: Vec<_> = runs.iter().map(statements_each).collect();
    assert!(
        statements.is_sorted_by(|more, fewer| more > fewer),
        "{statements:?}"
    );

    let runs = runs_of(&format!("simulate --mix bidding --requests 1000 {flags}"));
    assert!(
        statements_each(&runs[3]) > 0.4,
        "writes send statements that no cache saves"
    );
}
