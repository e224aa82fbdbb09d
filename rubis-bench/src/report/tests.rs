//! What reports say of made-up results.

use serde_json::json;

use super::page;
use super::ratio::Ratio;
use super::text::comparison;
use crate::results::{Results, Run};

/// Five rounds of 1,000 requests, whose speed drifts alike for all policies and wobbles by itself.
fn rounds(policy: &str, throughput: f64, statements: u64, database_cpu: Option<f64>) -> Vec<Run> {
    let round_of = |round: u32| {
        let drift = f64::from(round) / 3.0;
        let wobble = 1.0 + 0.004 * f64::from((round + policy.len() as u32) % 3);
        Run {
            policy: policy.into(),
            cluster_servers: 3,
            cache_size: "20%".into(),
            clients: 64,
            round,
            database_cpu,
            requests: 1000,
            throughput: throughput * drift * wobble,
            mean_ms: Some(64_000.0 / (throughput * drift * wobble)),
            hit_rate: Some(1.0 - statements as f64 / 1e4),
            db_statements: Some(statements),
            ..Run::default()
        }
    };
    (1..=5).map(round_of).collect()
}

fn text_of(runs: &[Vec<Run>]) -> String {
    comparison(&Results::new(json!({}), runs.concat()))
}

fn conclusion(text: &str) -> Vec<&str> {
    let (_, sentences) = text.split_once("Conclusion\n\n").unwrap();
    sentences.lines().collect()
}

#[test]
fn the_limited_database_decides_and_pooled_is_not_recommended() {
    let text = text_of(&[
        rounds("round-robin", 8000.0, 300, None),
        rounds("lard", 12_000.0, 60, None),
        rounds("calb-entity", 10_000.0, 30, None),
        rounds("pooled", 15_000.0, 0, None),
        rounds("round-robin", 1000.0, 300, Some(0.1)),
        rounds("lard", 4000.0, 60, Some(0.1)),
        rounds("calb-entity", 8000.0, 30, Some(0.1)),
        rounds("pooled", 15_000.0, 0, Some(0.1)),
    ]);

    let expected = [
        "Use calb-entity here (3 × 20% cache, 64 clients).",
        "Against round-robin, calb-entity is faster (throughput ×1.25) and sends fewer statements \
         (×0.10). With the database limited to 0.1 core it is faster (throughput ×8.00).",
        "The reason is that with the limit its caches answer 99.70 % of the reads, so a request \
         takes 0.030 database statements, against 0.300 under round-robin and 0.060 under lard, \
         the next best.",
        "Against round-robin, lard is faster (throughput ×1.50) and sends fewer statements (×0.20). \
         With the database limited to 0.1 core it is faster (throughput ×4.00).",
        "Against lard, calb-entity is slower (throughput ×0.83) and sends fewer statements (×0.50). \
         With the database limited to 0.1 core it is faster (throughput ×2.00).",
    ];
    assert_eq!(conclusion(&text), expected);

    let row = |title| text.lines().find(|line| line.starts_with(title)).unwrap();
    assert_eq!(
        row("lard against round-robin:").matches("better").count(),
        3
    );
    assert_eq!(row("calb-entity against lard:").matches("worse").count(), 2);
    assert!(
        text.contains("calb-entity closes 90 % of the distance"),
        "{text}"
    );
}

#[test]
fn nothing_is_recommended_without_a_clear_win() {
    let round_robin = rounds("round-robin", 8000.0, 0, None);

    let alike = text_of(&[round_robin.clone(), rounds("calb", 8000.0, 0, None)]);
    assert!(
        conclusion(&alike)[0].starts_with("Stay with round-robin"),
        "{alike}"
    );

    let mut one_round = rounds("calb", 16_000.0, 0, None);
    one_round.truncate(1);
    let early = text_of(&[round_robin, one_round]);
    assert!(
        conclusion(&early)[0].starts_with("There are not enough rounds"),
        "{early}"
    );
}

#[test]
fn the_rate_at_which_each_policy_gives_way_is_named() {
    let mut runs = Vec::new();
    for (policy, capacity) in [("round-robin", 900.0), ("lard", 3000.0), ("calb", 9000.0)] {
        for rate in [1000, 2000, 4000] {
            runs.push(Run {
                policy: policy.into(),
                rate: Some(rate),
                throughput: f64::from(rate).min(capacity),
                ..Run::default()
            });
        }
    }

    let text = text_of(&[runs]);

    let expected = "\
        round-robin gives way at 1000 requests/s, where it serves 900.\n\
        lard keeps up with 2000 requests/s, and gives way at 4000, where it serves 3000.\n\
        calb keeps up with 4000 requests/s, the most that was offered.\n";
    assert!(text.contains(expected), "{text}");
}

#[test]
fn a_policy_that_ties_with_the_best_is_named_beside_it() {
    let text = text_of(&[
        rounds("round-robin", 8000.0, 300, None),
        rounds("lard", 12_000.0, 60, None),
        rounds("hash", 12_000.0, 60, None),
    ]);

    assert_eq!(
        conclusion(&text)[0],
        "Use lard here (3 × 20% cache, 64 clients), or hash, which these rounds cannot tell from it."
    );
}

#[test]
fn a_policy_that_is_as_fast_as_the_best_is_named_though_it_sends_more_statements() {
    let text = text_of(&[
        rounds("round-robin", 8000.0, 300, None),
        rounds("lard", 12_000.0, 60, None),
        rounds("calb-entity", 12_000.0, 30, None),
    ]);

    assert_eq!(
        conclusion(&text)[0],
        "Use calb-entity here (3 × 20% cache, 64 clients): it is not clearly faster than lard, \
         but it leaves the database more room."
    );
}

#[test]
fn the_legend_explains_only_what_the_tables_show() {
    let round_robin = rounds("round-robin", 8000.0, 300, None);
    let pooled = rounds("pooled", 15_000.0, 10, None);

    let both = text_of(&[round_robin.clone(), pooled]);
    assert!(both.contains("\npooled is one server"), "{both}");
    assert!(both.contains("99 % confidence interval"), "{both}");

    let one_run = text_of(&[round_robin[..1].to_vec()]);
    assert!(!one_run.contains("pooled"), "{one_run}");
    assert!(!one_run.contains("confidence interval"), "{one_run}");
}

#[test]
fn an_interval_that_says_nothing_is_not_shown() {
    let shown = |pairs: [(f64, f64); 2]| Ratio::of_pairs(pairs.into_iter()).unwrap().to_string();

    assert_eq!(shown([(1.0, 1.0), (4.0, 1.0)]), "×2.00 (very uncertain)");
    assert_eq!(shown([(2.0, 1.0), (4.0, 2.0)]), "×2.00 (2.00–2.00)");
}

/// How far the second of three points lies along the first chart under `heading`, from 0 to 1.
fn place_of_middle_point(runs: Vec<Run>, heading: &str) -> f64 {
    let results = Results::new(json!({ "data_bytes": 100_000_000 }), runs);
    let page = page::render(&results).unwrap();
    let (_, section) = page.split_once(heading).unwrap();
    let dots = section.split("<circle cx=\"").skip(1).take(3);
    let x_of = |dot: &str| dot.split('"').next().unwrap().parse::<f64>().unwrap();
    let [first, second, third] = dots.map(x_of).collect::<Vec<_>>()[..] else {
        panic!("there are fewer than three points");
    };
    (second - first) / (third - first)
}

#[test]
fn the_points_of_a_curve_are_as_far_apart_as_their_values() {
    let run = rounds("lard", 8000.0, 300, None).remove(0);
    let with_clients = |clients| Run {
        clients,
        ..run.clone()
    };
    let with_cache = |size: &str| Run {
        cache_size: size.into(),
        ..run.clone()
    };

    let by_clients = [1300, 1000, 1250].map(with_clients).into();
    let place = place_of_middle_point(by_clients, "By clients");
    assert!((place - 250.0 / 300.0).abs() < 0.01, "{place}");

    for sizes in [["5%", "20%", "50%"], ["50%", "5%", "20MB"]] {
        let place = place_of_middle_point(sizes.map(with_cache).into(), "By cache per server");
        assert!((place - 15.0 / 45.0).abs() < 0.01, "{place}");
    }
}

#[test]
fn the_traffic_is_labelled_by_who_sent_it_as_in_the_results() {
    let run = Run {
        seconds: 1.0,
        db_bytes_sent: Some(7000),
        ..Run::default()
    };
    let results = Results::new(json!({}), vec![run]);

    let page = page::render(&results).unwrap();

    assert!(page.contains("<th>kB/s sent by app servers</th></tr>"));
    assert!(page.contains("<td>7.0</td>"));
}

#[test]
fn statements_are_the_mean_over_the_rounds_unless_they_were_stored_for_the_median() {
    let mut runs = rounds("lard", 8000.0, 10, None);
    runs[0].db_statements = Some(60);
    let mut results = Results::new(json!({}), runs);

    assert!(comparison(&results).contains("0.020 ±0.025"));
    results.averages_misses = false;
    assert!(comparison(&results).contains("0.010 ±0.025"));
}
