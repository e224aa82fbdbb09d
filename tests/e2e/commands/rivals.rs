//! `compare` with the rivals of our cache: no cache, Redis, and Redis with near caches.

use std::process::Command;

use calb_testkit::{Postgres, skip_without};

use crate::support::{assert_contains, calb, fails, number, results, statements_each, succeeds};

/// Whether Redis is installed. If it is not, the test counts as skipped.
pub(super) fn has_redis() -> bool {
    let mut redis = Command::new("redis-server");
    let is_installed = redis.arg("--version").output().is_ok();
    if !is_installed {
        skip_without("redis-server");
    }
    is_installed
}

#[test]
fn each_rival_has_its_own_figures() {
    if !has_redis() {
        return;
    }
    let out = tempfile::tempdir().unwrap();
    let mut compare = calb(
        "compare --scale tiny --policies no-cache,redis,redis+near --servers 2 --clients 8 \
         --rounds 1 --database-cpu none --warm-up-requests 2000 --requests 500 --out",
    );

    succeeds(compare.arg(out.path()));

    let results = results(out.path());
    let [no_cache, redis, near] = &results["runs"].as_array().unwrap()[..] else {
        panic!("there must be three runs");
    };
    assert_eq!(no_cache["errors"], 0);
    assert_eq!(no_cache["hit_rate"], 0.0);
    assert!(no_cache["cpu_redis"].is_null());
    for run in [redis, near] {
        assert_eq!(run["errors"], 0);
        assert!(statements_each(run) < statements_each(no_cache) / 2.0);
        for field in ["hit_rate", "redis_trips", "redis_bytes", "cpu_redis"] {
            assert!(number(run, field) > 0.0, "{field}");
        }
    }
    assert!(number(near, "redis_trips") < number(redis, "redis_trips"));
    assert!(number(&near["cached_bytes_per_server"][0], "near cache") > 0.0);
    assert!(number(&results["warm_ups"][1]["samples"][0], "hit_rate") > 0.0);
}

#[test]
fn a_rivals_writes_meet_none_of_our_triggers() {
    let database = Postgres::with(&[
        "fsync=off",
        "shared_preload_libraries=pg_stat_statements",
        "pg_stat_statements.track=all",
    ]);
    database.psql("CREATE EXTENSION pg_stat_statements");
    let trigger_calls = |policy: &str| {
        let out = tempfile::tempdir().unwrap();
        let mut compare = calb(&format!(
            "compare --scale tiny --mix bidding --policies {policy} --servers 1 --clients 4 \
             --rounds 1 --warm-up 0s --requests 400 --database-url {} --out",
            database.url()
        ));
        succeeds(compare.arg(out.path()));
        let calls = database.psql(
            "SELECT coalesce(sum(calls), 0) FROM pg_stat_statements \
             WHERE NOT toplevel AND query ~ '^\\s*INSERT INTO \\S*calb_changes'",
        );
        calls.parse::<u32>().unwrap()
    };

    // The seeding has one, since it replaces the cookie key.
    assert!(trigger_calls("no-cache") <= 1);
    assert!(trigger_calls("round-robin") > 2);
}

#[test]
fn a_missing_redis_is_found_before_anything_is_started() {
    let mut compare = calb("compare --policies lard,redis");
    compare.env("PATH", "/nowhere");
    compare.env("CALB_POSTGRES_BIN", "/nowhere");

    assert_contains(&fails(&mut compare), "apt-get install redis-server");
}
