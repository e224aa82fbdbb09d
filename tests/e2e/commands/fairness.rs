//! That the way in which `compare` measures does not shape its figures.

use serde_json::Value;

use crate::support::{calb, number, results, runs_of, statements_each, succeeds};

/// By Little's law, the mean number of requests that were under way.
fn busy_clients(run: &Value) -> f64 {
    number(run, "throughput") * number(run, "mean_ms") / 1e3
}

#[test]
fn all_clients_of_a_closed_loop_are_busy_with_and_without_a_limited_database() {
    for length in ["--requests 1000", "--duration 2s"] {
        let out = tempfile::tempdir().unwrap();
        let mut compare = calb(&format!(
            "compare --scale tiny --policies round-robin --cache-size 30% --clients 16 --rounds 1 \
             --warm-up-requests 3000 --database-cpu 0.03 {length} --out"
        ));
        succeeds(compare.arg(out.path()));

        let results = results(out.path());
        for run in [&results["runs"][0], &results["limited_runs"][0]] {
            let share = busy_clients(run) / 16.0;
            assert!((0.9..1.01).contains(&share), "{share}: {run}");
        }

        // The limited database is busy from the first request to the last. So the timed part of the
        // run cannot be much faster than the whole, unless it has left the misses to the rest.
        let limited = &results["limited_runs"][0];
        let by_the_clock = number(limited, "requests") / number(limited, "seconds");
        let ratio = number(limited, "throughput") / by_the_clock;
        assert!(ratio < 1.3, "{ratio}: {limited}");
    }
}

#[test]
fn the_order_of_the_loads_does_not_shape_the_curve() {
    // With room for all the data and next to no warm-up, every request leaves the cache warmer.
    let statements = |clients: [u32; 2]| {
        let [first, second] = clients;
        let runs = runs_of(&format!(
            "compare --scale tiny --policies pooled --cache-size 100% --database-cpu none \
             --rounds 1 --warm-up-requests 100 --requests 800 --clients {first},{second}"
        ));
        assert_eq!(runs[0]["clients"], first, "they run in the order given");
        [statements_each(&runs[0]), statements_each(&runs[1])]
    };

    let [of_3_first, of_4_second] = statements([3, 4]);
    let [of_4_first, of_3_second] = statements([4, 3]);

    for (first, second) in [(of_3_first, of_3_second), (of_4_first, of_4_second)] {
        assert!((second / first - 1.0).abs() < 0.1, "{first} and {second}");
    }
}

#[test]
fn one_seed_gives_the_same_figures_and_misses_that_still_fall_are_not_level() {
    let line = "compare --scale tiny --policies pooled --cache-size 100% --database-cpu none \
                --clients 8 --rounds 1 --requests 4000";

    let first = runs_of(line).remove(0);
    let second = runs_of(line).remove(0);

    for run in [&first, &second] {
        assert_eq!(run["warm_up_requests"], 25_000);
        assert_eq!(run["hit_rate_was_level"], false);
    }
    let ratio = statements_each(&first) / statements_each(&second);
    assert!((ratio - 1.0).abs() < 0.1, "{ratio}");
}
