//! The engine against what can be worked out by hand, and against the papers at a small scale.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::iter;

use calb_balancer::policy::PolicyKind;
use clap::{Parser, ValueEnum};
use parking_lot::Mutex;
use proptest::prelude::*;
use serde_json::json;

use super::cluster::Mechanism;
use super::options::{SimulateOptions, name_of};
use super::{input, runs};
use crate::results::Run;

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    options: SimulateOptions,
}

/// The runs of `calb simulate` with these flags.
async fn runs_of(flags: &str) -> Vec<Run> {
    let arguments = iter::once("simulate").chain(flags.split_whitespace());
    let options = Command::parse_from(arguments).options;
    let trace = input::load(&options).await.unwrap().trace;
    let runs = Mutex::new(BTreeMap::new());
    runs::run_all(&options, &trace, |position, run| {
        runs.lock().insert(position, run.unwrap());
    });
    runs.into_inner().into_values().collect()
}

fn throughputs(runs: &[Run]) -> Vec<f64> {
    runs.iter().map(|run| run.throughput).collect()
}

#[tokio::test]
async fn the_slowest_part_sets_the_throughput() {
    let cluster = "--paper hbd --requests 5000 --policies round-robin --servers 4 --cache-size 0";
    let slow_servers = "--hit-cost 2ms --miss-cost 0s --front-end-cost 1us";
    let slow_disks = "--hit-cost 1us --miss-cost 10ms --front-end-cost 1us";
    let slow_front_end = "--hit-cost 1us --miss-cost 0s --front-end-cost 1ms --front-end-cores 3";

    for (costs, expected_throughput, bottleneck) in [
        (slow_servers, 4.0 / 0.002, "a server's processor"),
        (slow_disks, 4.0 / 0.010, "a server's disk"),
        (slow_front_end, 3.0 / 0.001, "the front end"),
    ] {
        let runs = runs_of(&format!("{cluster} {costs}")).await;

        let run = &runs[0];
        let deviation = run.throughput / expected_throughput - 1.0;
        assert!(deviation.abs() < 0.01, "{costs}: {}", run.throughput);

        // Every request takes about as long, so by Little's law this is the number of clients.
        let in_progress = run.throughput * run.p50_ms.unwrap() / 1e3;
        let deviation = in_progress / f64::from(run.clients) - 1.0;
        assert!(deviation.abs() < 0.05, "{costs}: {in_progress}");

        assert_eq!(run.bottleneck.as_deref(), Some(bottleneck));
        assert_eq!(run.hit_rate, Some(0.0));
        assert_eq!(run.db_statements, Some(run.requests));
    }
}

#[tokio::test]
async fn every_policy_and_mechanism_serves_each_request_once_and_the_same_way_twice() {
    let policies: Vec<_> = PolicyKind::all()
        .map(|kind| kind.name)
        .chain(["part", "l2s", "pooled"])
        .collect();
    let mechanisms: Vec<_> = Mechanism::value_variants()
        .iter()
        .copied()
        .map(name_of)
        .collect();
    let flags = format!(
        "--paper lard --requests 1000 --servers 1,5 --policies {} --mechanism {}",
        policies.join(","),
        mechanisms.join(",")
    );

    let first = runs_of(&flags).await;
    let second = runs_of(&flags).await;

    assert_eq!(json!(first), json!(second));
    let requests = first[0].requests;
    assert!(requests >= 990, "{requests}");
    for run in &first {
        assert_eq!(run.requests, requests, "{}", run.policy);
        assert!(run.throughput > 0.0, "{}", run.policy);
    }
}

#[tokio::test]
async fn wards_core_is_near_the_best_of_a_sweep_and_beats_its_rivals() {
    let flags = "--paper ward --requests 100000 --servers 8 --ward-core 2%,5%,10%,20%,40%,80%";

    let runs = runs_of(flags).await;

    let [round_robin, part, ward, sweep @ ..] = &runs[..] else {
        panic!("there are only {} runs", runs.len());
    };
    let all = throughputs(&runs);
    for other_core in sweep {
        assert!(ward.throughput >= 0.98 * other_core.throughput, "{all:?}");
    }
    assert!(ward.throughput > 1.1 * part.throughput, "{all:?}");
    assert!(ward.throughput > 1.3 * round_robin.throughput, "{all:?}");

    // Without a core, only one request in eight comes to the server that has its target.
    let part_forwarded = part.forwarded.unwrap();
    let ward_forwarded = ward.forwarded.unwrap();
    assert!(
        (part_forwarded - 7.0 / 8.0).abs() < 0.01,
        "{part_forwarded}"
    );
    assert!(ward_forwarded < 0.3, "{ward_forwarded}");
}

#[tokio::test]
async fn lards_front_end_saturates_while_hbd_scales_on() {
    let flags = "--paper hbd --requests 30000 --policies lard,hbd --servers 16,48";
    // The front end takes 500 µs for each request.
    let front_end_limit = 2000.0;

    let all = throughputs(&runs_of(flags).await);

    let [lard_on_16, hbd_on_16, lard_on_48, hbd_on_48] = all[..] else {
        panic!("there are {} runs", all.len());
    };
    assert!(lard_on_48 <= front_end_limit + 1.0, "{all:?}");
    assert!(lard_on_48 < 1.2 * lard_on_16, "{all:?}");
    assert!(hbd_on_48 > 2.0 * hbd_on_16, "{all:?}");
}

/// Runs a log of `lines` from distinct clients. Every `period`th asks for a new file of `bytes`, and
/// the others for one small page.
fn runs_on_log(lines: u32, period: u32, bytes: u32, flags: &str) -> Vec<Run> {
    let mut log = String::new();
    for line in 0..lines {
        let (file, bytes) = if line % period == 0 {
            (line + 1, bytes)
        } else {
            (0, 100)
        };
        let time = "[20/Dec/2026:10:00:00 +0000]";
        writeln!(
            log,
            "client{line} - - {time} \"GET /{file} HTTP/1.1\" 200 {bytes}"
        )
        .unwrap();
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, log).unwrap();

    let flags = format!("--log {} {flags}", file.path().display());
    let runtime = tokio::runtime::Builder::new_current_thread().build();
    runtime.unwrap().block_on(runs_of(&flags))
}

#[test]
fn the_clock_does_not_stop_while_misses_are_queued() {
    let runs = runs_on_log(8000, 16, 5_000_000, "--servers 16 --policies round-robin");

    // One request in 16 loads 5,000 kB, and the database has 16 cores.
    let costs = super::cluster::CostPreset::Calb.costs();
    let seconds_per_file = (costs.miss + 5000.0 * costs.miss_per_kb) / 1e6;
    let database_limit = 16.0 * 16.0 / seconds_per_file;
    assert!(
        runs[0].throughput <= database_limit,
        "{}",
        runs[0].throughput
    );
}

#[test]
fn a_trace_that_cannot_keep_its_clients_busy_gives_no_times_that_it_has_not_seen() {
    let flags = "--servers 4 --policies round-robin --miss-cost 50ms --database-cores 1";

    // The 10 misses can hold up 10 clients. Under a lasting load they would hold up all.
    let short = &runs_on_log(400, 40, 100, &format!("{flags} --clients 1000"))[0];
    assert_eq!(short.clients, 200, "each has two connections");
    assert_eq!(short.p99_ms, None);

    let long = &runs_on_log(8000, 40, 100, &format!("{flags} --clients 8"))[0];
    assert!(long.p99_ms.unwrap() > 300.0, "a miss waits for the others");

    for run in [short, long] {
        let in_progress = run.throughput * run.mean_ms.unwrap() / 1e3;
        assert!(in_progress >= 0.9 * f64::from(run.clients), "{in_progress}");
    }
}

proptest! {
    #![proptest_config(calb_testkit::seeded(40))]

    /// The work is counted here from the run's figures and the flags, and not by the engine.
    #[test]
    fn no_part_of_the_cluster_is_more_than_fully_used(
        period in 1..40u32,
        servers in 1..20u32,
        clients in 1..600u32,
        warm_up in 0..90u32,
        [hit, miss, front_end] in [0..300u32, 0..30_000u32, 0..300u32],
        database_cpu in 0.05..3.0f64,
        shared_cores in 1..40u32,
    ) {
        let flags = format!(
            "--policies round-robin,hash,lard --servers {servers} --clients {clients} \
             --warm-up {warm_up}% --hit-cost {hit}us --miss-cost {miss}us \
             --front-end-cost {front_end}us --front-end-cores 1 --database-cores 2 \
             --database-cpu {database_cpu} --shared-cores {shared_cores}"
        );

        for run in runs_on_log(600, period, 100, &flags) {
            // The engine rounds each piece of work down to whole nanoseconds.
            let available = run.seconds * 1e6 * 1.001;
            let busiest_server = *run.requests_per_server.iter().max().unwrap();
            let database_work = run.db_statements.unwrap() as f64 * f64::from(miss);
            prop_assert!(database_work <= available * run.database_cpu.unwrap_or(2.0));
            prop_assert!(busiest_server as f64 * f64::from(hit) <= available);
            prop_assert!(run.requests as f64 * f64::from(front_end) <= available);
            let all_work = database_work + run.requests as f64 * f64::from(hit + front_end);
            prop_assert!(all_work <= available * f64::from(shared_cores));
            prop_assert!((run.throughput * run.seconds - run.requests as f64).abs() < 0.01);
        }
    }
}
