//! The engine against what can be worked out by hand, and against the papers at a small scale.

use calb_balancer::policy::PolicyKind;
use clap::{Parser, ValueEnum};

use super::costs::Mechanism;
use super::*;
use crate::results::Run;

#[derive(Parser)]
struct Command {
    #[command(flatten)]
    options: SimulateOptions,
}

async fn runs(flags: &str) -> Vec<Run> {
    let options =
        Command::parse_from(["simulate"].into_iter().chain(flags.split_whitespace())).options;
    run_all(&options, &load(&options).await.unwrap().0).unwrap()
}

fn throughputs(runs: &[Run]) -> Vec<f64> {
    runs.iter().map(|run| run.throughput).collect()
}

#[tokio::test]
async fn the_slowest_part_sets_the_throughput() {
    let common = "--paper hbd --requests 5000 --policies round-robin --servers 4 --cache-size 0";
    for (costs, expected) in [
        ("--hit-cost 2ms --miss-cost 0s --front-end-cost 1us", 2000.0),
        (
            "--hit-cost 1us --miss-cost 10ms --front-end-cost 1us",
            400.0,
        ),
        (
            "--hit-cost 1us --miss-cost 0s --front-end-cost 1ms --front-end-cores 3",
            3000.0,
        ),
    ] {
        let run = &runs(&format!("{common} {costs}")).await[0];
        assert!(
            (run.throughput / expected - 1.0).abs() < 0.01,
            "{costs}: {}",
            run.throughput
        );
        // Little's law, but for the end of the trace.
        assert!((run.throughput * run.mean_ms / 1e3 / f64::from(run.clients) - 1.0).abs() < 0.05);
        assert_eq!(
            (run.hit_rate, run.db_statements),
            (Some(0.0), Some(run.requests))
        );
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
    let (first, second) = (runs(&flags).await, runs(&flags).await);
    assert_eq!(json!(first), json!(second));
    assert!(first.iter().all(|run| run.requests == first[0].requests
        && run.requests >= 990
        && run.throughput > 0.0));
}

#[tokio::test]
async fn wards_core_is_near_the_best_of_a_sweep_and_beats_its_rivals() {
    let runs =
        runs("--paper ward --requests 100000 --servers 8 --ward-core 2%,5%,10%,20%,40%,80%").await;
    let [round_robin, part, ward, sweep @ ..] = &throughputs(&runs)[..] else {
        panic!()
    };
    assert!(
        sweep.iter().all(|other| *ward >= 0.98 * other),
        "{ward} {sweep:?}"
    );
    assert!(
        *ward > 1.1 * part && *ward > 1.3 * round_robin,
        "{round_robin} {part} {ward}"
    );
    assert!(
        (runs[1].forwarded.unwrap() - 7.0 / 8.0).abs() < 0.01 && runs[2].forwarded.unwrap() < 0.3
    );
}

#[tokio::test]
async fn lards_front_end_saturates_while_hbd_scales_on() {
    let runs = runs("--paper hbd --requests 30000 --policies lard,hbd --servers 16,48").await;
    let [lard, hbd, more_lard, more_hbd] = throughputs(&runs)[..] else {
        panic!()
    };
    assert!(
        more_lard <= 2001.0 && more_lard < 1.2 * lard && more_hbd > 2.0 * hbd,
        "{:?}",
        throughputs(&runs)
    );
}
