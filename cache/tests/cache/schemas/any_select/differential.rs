//! Holds the cache against the database, on statements and writes that are made up.
//!
//! `CALB_STATEMENTS` sets how many statements, and `CALB_SEED` which.

use calb_cache::Cache;
use calb_testkit::eventually;
use sqlx::PgPool;
use sqlx::postgres::PgPoolOptions;

use super::made_up::{Maker, SCHEMA, TABLES};
use super::reading::{Read, code_of, is_analysed, write};
use crate::schemas::scene::{Scene, install_and_build, quick};

/// The statements of a round meet the same writes. All fit among a connection's prepared statements.
const STATEMENTS_PER_ROUND: usize = 30;
const KEYED_PER_ROUND: usize = 4;
const WRITES_PER_ROUND: usize = 16;
/// Each read counts the statements of all regions, so a new cache now and then saves time.
const ROUNDS_PER_CACHE: usize = 2;

#[derive(Debug, Default)]
struct Tally {
    statements: usize,
    /// Of all their scans, those that are narrowed to keys, and those that are narrowed by a join.
    by_key: usize,
    by_join: usize,
    /// After a write.
    hits: usize,
    misses: usize,
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |text| text.parse().unwrap())
}

#[tokio::test]
async fn made_up_statements_give_what_the_database_does_after_each_write() {
    let scene = Scene::new(SCHEMA).await;
    // Compiling a join of tables without statistics takes far longer than running it.
    scene.psql("ALTER SYSTEM SET jit = off");
    scene.psql("SELECT pg_reload_conf()");
    let pool = PgPoolOptions::new().max_connections(2);
    let pool = pool.connect(scene.database.url()).await.unwrap();
    let mut maker = Maker::new(setting("CALB_SEED", 2011));

    let mut tally = Tally::default();
    while (tally.statements as u64) < setting("CALB_STATEMENTS", 180) {
        let cache = install_and_build(quick().tables(TABLES), &pool).await;
        for _ in 0..ROUNDS_PER_CACHE {
            play_round(&cache, &pool, &mut maker, &mut tally).await;
        }
    }

    println!("{tally:?}");
    // A cache that dropped everything at each write would be right too.
    assert!(tally.hits > tally.misses, "{tally:?}");
    assert!(
        tally.by_key > tally.statements / 2 && tally.by_join > tally.statements / 5,
        "{tally:?}"
    );
}

async fn play_round(cache: &Cache, pool: &PgPool, maker: &mut Maker, tally: &mut Tally) {
    write(cache, pool, &maker.fill()).await;
    let make = |number| match number < KEYED_PER_ROUND {
        true => maker.keyed_read(),
        false => maker.any_read(),
    };
    let reads: Vec<_> = (0..STATEMENTS_PER_ROUND).map(make).collect();
    introduce(cache, pool, &reads, tally).await;

    for table in TABLES {
        let unrelated = format!(
            "INSERT INTO {table} VALUES (99, 99, 99, '99', 1); DELETE FROM {table} WHERE id = 99;
            UPDATE {table} SET unread = unread + 1"
        );
        write(cache, pool, &unrelated).await;
    }
    for read in &reads[..KEYED_PER_ROUND] {
        assert!(
            read.agrees(cache, pool, "unrelated writes").await,
            "{read:?} was dropped"
        );
    }

    for _ in 0..WRITES_PER_ROUND {
        let change = maker.write();
        write(cache, pool, &change).await;
        for read in &reads {
            // A miss has just come from the database.
            let (rows, is_hit) = read.with_outcome(cache).await;
            if is_hit {
                assert_eq!(
                    rows,
                    read.by_database(pool).await,
                    "{read:?} after {change}"
                );
                tally.hits += 1;
            } else {
                tally.misses += 1;
            }
        }
    }
}

/// Gets all `reads` analysed and cached.
async fn introduce(cache: &Cache, pool: &PgPool, reads: &[Read], tally: &mut Tally) {
    let first = cache.doctor().len();
    // SQL that is built at run time is listed from its second time. The first use of a partition can
    // also make the cache analyse those of its table again.
    eventually("all are analysed", async || {
        for read in reads {
            read.by_cache(cache).await;
        }
        let diagnoses = cache.doctor().split_off(first);
        diagnoses.len() == reads.len() && diagnoses.iter().all(is_analysed)
    })
    .await;

    let diagnoses = cache.doctor().split_off(first);
    for (read, diagnosis) in reads.iter().zip(diagnoses) {
        assert_eq!(code_of(&diagnosis), "cached", "{read:?}: {diagnosis}");
        read.agrees(cache, pool, "no write").await;
        let count = |words| {
            diagnosis
                .depends_on
                .iter()
                .filter(|own| own.contains(words))
                .count()
        };
        tally.by_key += count(" where ");
        tally.by_join += count("is joined to") + count("is in the result");
        tally.statements += 1;
    }
}
