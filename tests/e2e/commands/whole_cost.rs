//! That `db_statements_total` is what the database itself has counted.

use calb_testkit::Postgres;

use super::rivals::has_redis;
use crate::support::{number, runs_of};

/// What a comparison reported, and what the database counted from its start to its end.
struct Statements {
    reported: f64,
    counted: f64,
}

fn statements_of(database: &Postgres, flags: &str) -> Statements {
    database.psql("SELECT pg_stat_statements_reset()");
    let runs = runs_of(&format!(
        "compare --scale tiny --servers 1 --cache-size 5% --clients 4 --rounds 1 --warm-up 0s \
         --database-url {} {flags}",
        database.url()
    ));
    let counted = database.psql("SELECT sum(calls) FROM pg_stat_statements");
    Statements {
        reported: number(&runs[0], "db_statements_total"),
        counted: counted.parse().unwrap(),
    }
}

fn assert_the_total_is_within_2_percent(policy: &str) {
    let database = Postgres::with(&["fsync=off", "shared_preload_libraries=pg_stat_statements"]);
    database.psql("CREATE EXTENSION pg_stat_statements");
    // A comparison with next to no requests shows what seeding and starting take.
    let idle = statements_of(&database, &format!("--policies {policy} --requests 4"));
    let set_up = idle.counted - idle.reported;

    for mix in ["browsing", "bidding"] {
        let flags = format!("--policies {policy} --mix {mix} --requests 2500");
        let Statements { reported, counted } = statements_of(&database, &flags);

        let ratio = reported / (counted - set_up);
        assert!(
            (ratio - 1.0).abs() < 0.02,
            "{mix}: {reported} against {counted} less {set_up}"
        );
    }
}

#[test]
fn our_total_has_the_feeds_statements_too() {
    assert_the_total_is_within_2_percent("round-robin");
}

#[test]
fn the_total_without_a_cache_is_complete() {
    assert_the_total_is_within_2_percent("no-cache");
}

#[test]
fn the_total_with_redis_is_complete() {
    if has_redis() {
        assert_the_total_is_within_2_percent("redis+near");
    }
}
