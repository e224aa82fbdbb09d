//! What has been measured is printed and kept, however the command ends.

use std::fs;
use std::path::Path;
use std::process::Command;

use calb_testkit::eventually;
use rustix::process::Signal;

use super::measuring::QUICK;
use crate::support::{
    Calb, Origin, assert_contains, assert_lacks, calb, fails, metric, number, results, runs,
    succeeds,
};

const SHORT_SIMULATION: &str = "simulate --paper hbd --requests 1000 --servers 2";

/// Interrupts `command`, and checks that it says so, and has printed and stored `expected`.
async fn assert_keeps_after_ctrl_c(mut command: Calb, out: &Path, expected: &str) {
    command.signal(Signal::INT);

    assert_contains(&command.output().await, expected);
    assert_eq!(command.ended().await.code(), Some(1));
    assert_contains(&command.log(), "interrupted; what had finished is in");
    assert_eq!(results(out)["is_partial"], true);
    let report = succeeds(calb("report").arg(out));
    assert_contains(&report, "did not come to its end");
}

#[tokio::test]
async fn an_interrupted_emulation_keeps_the_requests_that_were_answered() {
    let origin = Origin::echo().await;
    let balancer = Calb::balancer(&format!("--backend {}", origin.address)).await;
    let out = tempfile::tempdir().unwrap();
    let line = format!(
        "emulate --url {} --clients 2 --think-time 0s --duration 10m --out",
        balancer.url
    );
    let emulator = Calb::spawn(calb(&line).arg(out.path()));
    let has_begun = async || metric(&balancer, "calb_member_requests").await > 50.0;
    eventually("the clients have begun", has_begun).await;

    assert_keeps_after_ctrl_c(emulator, out.path(), "requests in").await;

    let run = &runs(out.path())[0];
    assert!(number(run, "requests") > 40.0, "{run}");
    let served = number(run, "throughput") * number(run, "seconds");
    assert!((served - number(run, "requests")).abs() < 0.5, "{run}");
}

/// The CPU time that a process has used, in clock ticks.
fn cpu_ticks(process: &Calb) -> u64 {
    let stat = fs::read_to_string(format!("/proc/{}/stat", process.pid())).unwrap();
    stat.split(' ').nth(13).unwrap().parse().unwrap()
}

#[tokio::test]
async fn an_interrupted_simulation_keeps_the_runs_that_had_finished() {
    // Each of these 9,000 runs takes some hundredths of a second.
    let sizes: Vec<_> = (1..=1000).map(|size| format!("{size}kB")).collect();
    let out = tempfile::tempdir().unwrap();
    let line = format!(
        "simulate --paper hbd --requests 3000 --servers 1,2,3 --cache-size {} --out",
        sizes.join(",")
    );
    let simulation = Calb::spawn(calb(&line).arg(out.path()));
    let has_worked = async || cpu_ticks(&simulation) > 100;
    eventually("it has done some runs", has_worked).await;

    assert_keeps_after_ctrl_c(simulation, out.path(), "1 × 1000B cache").await;

    assert!(runs(out.path()).len() < 9000);
}

#[tokio::test]
async fn an_interrupted_comparison_keeps_the_runs_of_an_unfinished_round() {
    let out = tempfile::tempdir().unwrap();
    let line = "compare --scale tiny --policies lard,hash --clients 4 --warm-up 0s --duration 1s \
                --database-cpu none --rounds 1000 --out";
    let comparison = Calb::spawn(calb(line).arg(out.path()));
    let has_a_run = async || out.path().join("results.json").exists();
    eventually("the first run is stored", has_a_run).await;

    assert_keeps_after_ctrl_c(comparison, out.path(), "lard").await;

    assert_eq!(runs(out.path())[0]["policy"], "lard");
}

#[tokio::test]
async fn a_full_disk_is_found_first_and_if_it_fills_later_the_figures_are_printed() {
    let origin = Origin::echo().await;
    let emulation = format!(
        "emulate --url http://{} --clients 1 --think-time 0s --duration 200ms",
        origin.address
    );
    let comparison = format!("{QUICK} --warm-up 0s --policies lard,hash");

    for (line, figures) in [
        (SHORT_SIMULATION.to_owned(), "hbd against lard"),
        (emulation, "requests in"),
        (comparison, "hash against lard"),
    ] {
        // The origin must be able to answer meanwhile.
        let check = move || {
            let out = tempfile::tempdir().unwrap();
            let complaint = fails(without_room(&line).arg("--out").arg(out.path()));
            assert_contains(&complaint, "cannot write to");
            assert_lacks(&complaint, "Warmed up");

            // This passes the first check, and then keeps the results from being written.
            fs::create_dir(out.path().join(".results.json.partial")).unwrap();
            let output = calb(&line).arg("--out").arg(out.path()).output().unwrap();
            assert_eq!(output.status.code(), Some(1));
            assert_contains(&String::from_utf8_lossy(&output.stdout), figures);
            let complaint = String::from_utf8_lossy(&output.stderr);
            assert_contains(&complaint, "error: cannot write");
        };
        tokio::task::spawn_blocking(check).await.unwrap();
    }
}

/// `calb LINE`, which as on a full disk can make files but cannot write to them.
fn without_room(line: &str) -> Command {
    let mut command = Command::new("sh");
    command
        .args(["-c", "trap '' XFSZ; ulimit -f 0; exec \"$@\"", "sh"])
        .arg(env!("CARGO_BIN_EXE_calb"))
        .args(line.split_whitespace());
    command
}
