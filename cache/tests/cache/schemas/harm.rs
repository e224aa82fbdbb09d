//! What the cache must not do to the database.

use std::time::Duration;

use calb_cache::Entity;
use calb_testkit::{Postgres, eventually, skip_without};
use tokio::time::sleep;

use super::scene::{
    NOTES, Note, PARTITIONED_NOTES, Scene, assert_names, body, install_and_build, is_hit, notes,
    quick, settle, verdicts,
};

/// A server that counts what each statement has cost.
async fn counting(schema: &str) -> Scene {
    let database = Postgres::with(&[
        "fsync=off",
        "autovacuum=off",
        "shared_preload_libraries=pg_stat_statements",
    ]);
    let schema = format!("CREATE EXTENSION pg_stat_statements; {schema}");
    Scene::on(database, &schema).await
}

/// The pages that statements which match the pattern `statements` have touched.
fn pages_touched(scene: &Scene, statements: &str) -> u64 {
    let sum = format!(
        "SELECT coalesce(sum(shared_blks_hit + shared_blks_read), 0) FROM pg_stat_statements
        WHERE query ~ '{statements}' AND query !~ 'pg_stat_statements'"
    );
    scene.psql(&sum).parse().unwrap()
}

async fn until_pruned_twice(scene: &Scene) {
    for _ in 0..2 {
        let mark = scene.psql("SELECT marked_at FROM calb_feed");
        let has_moved = async || scene.psql("SELECT marked_at FROM calb_feed") != mark;
        eventually("the feed is pruned", has_moved).await;
    }
}

#[tokio::test]
async fn no_statement_is_compiled_on_tables_that_were_never_analysed() {
    let scene = counting(NOTES).await;
    if scene.psql("SELECT pg_jit_available()") == "f" {
        return skip_without("a PostgreSQL that can compile statements");
    }
    notes().install_triggers(&scene.pool).await.unwrap();
    let pool = scene.pool_with("SET jit_above_cost = 1000").await;
    let builder = notes().retention(Duration::from_millis(100));
    let cache = builder.build(pool).await.unwrap();

    scene.change(&cache, "UPDATE notes SET body = 'new'").await;
    until_pruned_twice(&scene).await;

    let compiled = "SELECT query FROM pg_stat_statements WHERE jit_functions > 0";
    assert_eq!(scene.psql(compiled), "");
}

#[tokio::test]
async fn the_changes_of_an_open_transaction_cost_nothing_until_it_commits() {
    let scene = counting(NOTES).await;
    let cache = scene
        .cache(notes().retention(Duration::from_millis(100)))
        .await;
    let mut bulk = scene.pool.begin().await.unwrap();
    let insert =
        sqlx::query("INSERT INTO notes SELECT n, 'bulk' FROM generate_series(3, 100000) n");
    insert.execute(&mut *bulk).await.unwrap();
    scene.psql("SELECT pg_stat_statements_reset()");

    scene
        .change(&cache, "UPDATE notes SET body = 'new' WHERE id = 1")
        .await;
    until_pruned_twice(&scene).await;

    // One pass over the open transaction's changes would touch over 600 pages.
    let most_by_a_call = "SELECT max((shared_blks_hit + shared_blks_read) / calls)
        FROM pg_stat_statements WHERE query ~ 'FROM calb_changes'";
    assert!(scene.psql(most_by_a_call).parse::<u64>().unwrap() < 100);
    assert!(pages_touched(&scene, "DELETE FROM calb_changes") < 300);
    scene.assert_agrees(&cache, "before the commit").await;

    bulk.commit().await.unwrap();
    settle(&cache).await;
    assert_eq!(body(&cache, 3).await.as_deref(), Some("bulk"));
}

#[tokio::test]
async fn disabled_triggers_cost_no_connection_and_a_missing_feed_costs_few() {
    let scene = Scene::new(NOTES).await;
    let cache = scene
        .cache(notes().staleness_bound(Duration::from_millis(500)))
        .await;
    // Each new connection of the feed is counted as upkeep, and so is each inspection.
    let upkeep_at_start = cache.stats().upkeep_statements;

    let pause = "ALTER TABLE notes DISABLE TRIGGER ALL; ALTER TABLE notes ENABLE TRIGGER ALL";
    scene.change(&cache, pause).await;
    settle(&cache).await;
    assert_names(&cache.doctor()[0], &["ENABLE ALWAYS", "install_triggers"]);
    assert_eq!(cache.stats().upkeep_statements, upkeep_at_start + 1);

    notes().install_triggers(&scene.pool).await.unwrap();
    eventually("it is cached", async || verdicts(&cache) == ["cached"]).await;
    let connections_before = cache.stats().upkeep_statements;
    notes().uninstall(&scene.pool).await.unwrap();
    sleep(Duration::from_secs(2)).await;
    // Without a back-off, there would be one for each 5 ms.
    assert!(cache.stats().upkeep_statements - connections_before < 15);
    assert_names(&cache.doctor()[0], &["read from the database", "feed"]);
}

#[tokio::test]
async fn an_install_that_waits_for_one_table_lets_the_writes_to_all_go_on() {
    #[derive(Entity)]
    #[entity(table = "others")]
    struct Other {
        id: i32,
    }
    let schema = format!("{NOTES} CREATE TABLE others (id int PRIMARY KEY)");
    let mut scene = Scene::new("").await;

    // The install takes the tables in some order, so each has its turn at being the busy one.
    for busy in ["DELETE FROM notes WHERE id = 2", "DELETE FROM others"] {
        scene.start_over(&schema).await;
        let mut open_write = scene.pool.begin().await.unwrap();
        sqlx::query(busy).execute(&mut *open_write).await.unwrap();
        let pool = scene.pool.clone();
        let install = async move { notes().entity::<Other>().install_triggers(&pool).await };
        let install = tokio::spawn(install);
        let waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
        eventually("the install waits", async || scene.psql(waiting) == "1").await;

        for number in 0..10 {
            scene.psql(&format!(
                "SET lock_timeout = '5s'; INSERT INTO others VALUES ({number});
                UPDATE notes SET body = 'new' WHERE id = 1"
            ));
        }

        assert!(!install.is_finished());
        open_write.commit().await.unwrap();
        install.await.unwrap().unwrap();
    }
}

#[tokio::test]
async fn after_an_admin_has_installed_the_owner_can_add_a_partition_and_start_a_server() {
    let scene = Scene::new(&format!(
        "CREATE ROLE owner; GRANT CREATE ON SCHEMA public TO owner; SET ROLE owner;
        {PARTITIONED_NOTES}"
    ))
    .await;
    let cache = scene.cache(notes()).await;
    scene.assert_agrees(&cache, "at first").await;

    let add = "SET ROLE owner; CREATE TABLE top PARTITION OF notes DEFAULT;
        INSERT INTO notes VALUES (3, 'three')";
    scene.change(&cache, add).await;

    scene.assert_agrees(&cache, "with the new partition").await;
    assert!(is_hit(&cache, async || body(&cache, 3).await).await);
    let owners_pool = scene.pool_with("SET ROLE owner").await;
    notes().install_triggers(&owners_pool).await.unwrap();
}

#[tokio::test]
async fn a_large_table_that_was_never_analysed_is_not_scanned() {
    const ROWS: u64 = 700_000;
    let scene = counting(&format!(
        "CREATE TABLE notes (id int, body text) PARTITION BY HASH (id);
        CREATE TABLE even PARTITION OF notes FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE odd PARTITION OF notes FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO notes SELECT n, repeat('x', 30) FROM generate_series(1, {ROWS}) n"
    ))
    .await;

    let cache = scene.cache(notes()).await;

    // The table has 5,800 pages.
    assert!(pages_touched(&scene, "FROM \"notes\"") < 500);
    let full_bytes = cache.stats().regions[0].full_bytes;
    let bytes_per_row = 152 + 16 + size_of::<Note>() as u64 + 32;
    let ratio = full_bytes as f64 / (ROWS * bytes_per_row) as f64;
    assert!((0.7..1.4).contains(&ratio), "{ratio}");
}

#[tokio::test]
async fn a_role_that_may_not_write_the_feed_cannot_install_triggers_that_would_fail() {
    let scene = Scene::new(&format!(
        "CREATE ROLE owner; GRANT CREATE ON SCHEMA public TO owner; SET ROLE owner; {NOTES}"
    ))
    .await;
    quick().install_triggers(&scene.pool).await.unwrap();
    let owners_pool = scene.pool_with("SET ROLE owner").await;

    let refusal = notes().install_triggers(&owners_pool).await.unwrap_err();
    assert_names(refusal, &["GRANT INSERT ON public.calb_changes TO owner"]);
    scene.psql("UPDATE notes SET body = 'still writable'");

    scene.psql("GRANT INSERT ON calb_changes TO owner");
    notes().install_triggers(&owners_pool).await.unwrap();
    // A restore turns that setting off.
    scene.psql("SET row_security = off; UPDATE notes SET body = 'writable with triggers'");
}

#[tokio::test]
async fn an_install_does_not_block_on_another_that_stays_open() {
    let scene = Scene::new(NOTES).await;
    let mut migration = scene.pool.begin().await.unwrap();
    let script = sqlx::raw_sql(sqlx::AssertSqlSafe(notes().trigger_sql().unwrap()));
    script.execute(&mut *migration).await.unwrap();

    let pool = scene.pool.clone();
    let install = tokio::spawn(async move { notes().install_triggers(&pool).await });

    // It sleeps only between its attempts, which are counted.
    let waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
    eventually("the install waits", async || scene.psql(waiting) == "1").await;
    migration.commit().await.unwrap();
    install.await.unwrap().unwrap();
}

#[tokio::test]
async fn of_a_huge_write_only_the_start_is_read_and_all_is_dropped() {
    let scene = Scene::new(NOTES).await;
    let cache = scene.cache(notes()).await;
    assert!(is_hit(&cache, async || body(&cache, 1).await).await);

    // Another application's changes come first, so the tag of ours is never read.
    let write = "INSERT INTO calb_changes (tag) SELECT 'other:' FROM generate_series(1, 1000000);
        UPDATE notes SET body = 'new'";
    scene.change(&cache, write).await;

    assert_eq!(body(&cache, 1).await.as_deref(), Some("new"));
}

#[tokio::test]
async fn replication_of_all_tables_goes_on_after_an_install_and_the_feed_outlives_a_crash() {
    let schema = format!("{NOTES} CREATE PUBLICATION everything FOR ALL TABLES");
    let mut scene = Scene::on(Postgres::with(&["fsync=off", "wal_level=logical"]), &schema).await;
    let subscriber = Postgres::start();
    subscriber.psql("CREATE TABLE notes (id int PRIMARY KEY, body text)");
    let url = scene.database.url();
    subscriber.psql(&format!(
        "CREATE SUBSCRIPTION copy CONNECTION '{url}' PUBLICATION everything"
    ));
    let is_copied = async |text: &str| {
        let has_arrived = async || subscriber.psql("SELECT body FROM notes WHERE id = 1") == text;
        eventually("the subscriber has the note", has_arrived).await;
    };
    is_copied("one").await;

    let builder = notes().retention(Duration::from_millis(100));
    let cache = scene.cache(builder).await;
    until_pruned_twice(&scene).await;
    scene.change(&cache, "UPDATE notes SET body = 'new'").await;
    is_copied("new").await;

    let standby = scene.database.start_standby();
    let refusal = notes().build(standby.pool().await).await.unwrap_err();
    assert_names(refusal, &["standby", "SET LOGGED"]);
    scene.psql("ALTER SYSTEM RESET synchronous_standby_names");
    drop(standby);

    scene.database.restart();
    settle(&cache).await;
    assert!(is_hit(&cache, async || body(&cache, 1).await).await);
    scene.change(&cache, "UPDATE notes SET body = 'last'").await;
    assert_eq!(body(&cache, 1).await.as_deref(), Some("last"));
    let is_pruned = async || scene.psql("SELECT count(*) FROM calb_changes") == "0";
    eventually("the feed is pruned", is_pruned).await;
}

/// Roles that are members of the tables' owner for a while, as a vault of secrets makes them.
const TEMPORARY_ROLES: &str = "CREATE ROLE owner; REVOKE ALL ON SCHEMA public FROM PUBLIC;
    GRANT ALL ON SCHEMA public TO owner; CREATE ROLE first IN ROLE owner;
    CREATE ROLE second IN ROLE owner; SET ROLE owner;";

#[tokio::test]
async fn writes_outlast_the_role_that_installed() {
    let scene = Scene::new(&format!("{TEMPORARY_ROLES} {NOTES}")).await;
    let first = scene.pool_of("first").await;
    notes().install_triggers(&first).await.unwrap();

    scene.psql("REVOKE owner FROM first; DROP ROLE first; UPDATE notes SET body = 'new'");

    let cache = install_and_build(notes(), &scene.pool_of("second").await).await;
    assert!(is_hit(&cache, async || body(&cache, 1).await).await);
    scene.change(&cache, "UPDATE notes SET body = 'last'").await;
    scene.assert_agrees(&cache, "under the second role").await;
}

#[tokio::test]
async fn an_install_succeeds_only_if_the_triggers_can_write() {
    let scene = Scene::new(&format!("{TEMPORARY_ROLES} {NOTES}")).await;
    notes().install_triggers(&scene.pool).await.unwrap();
    let function = scene.psql("SELECT proname FROM pg_proc WHERE proname ~ '^calb_[0-9a-f]{12}'");
    scene.psql(&format!(
        "ALTER FUNCTION {function} OWNER TO first; REVOKE owner FROM first"
    ));
    let write = "UPDATE notes SET body = 'new'";
    assert!(scene.try_as("owner", write).await.is_err());

    let second = scene.pool_of("second").await;
    let refusal = notes().install_triggers(&second).await.unwrap_err();
    assert_names(refusal, &["writes to notes would fail", "TO first"]);

    notes().install_triggers(&scene.pool).await.unwrap();
    scene.try_as("owner", write).await.unwrap();
}

#[tokio::test]
async fn a_server_that_freezes_within_a_poll_does_not_keep_its_locks() {
    let scene = Scene::new(NOTES).await;
    let cache = scene.cache(notes()).await;
    let mut holder = scene.pool.acquire().await.unwrap().detach();
    let lock = sqlx::raw_sql("SET application_name = holder; BEGIN; LOCK calb_feed");
    lock.execute(&mut holder).await.unwrap();
    scene.psql("UPDATE notes SET body = 'new'");
    let waiting = "SELECT count(*) FROM pg_locks WHERE NOT granted";
    eventually("a poll waits", async || scene.psql(waiting) != "0").await;

    // This blocks the thread that the cache runs on. The poll's statement ends, but not the poll.
    scene.psql(
        "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'holder';
        SET lock_timeout = '20s'; LOCK calb_feed",
    );

    settle(&cache).await;
    scene.assert_agrees(&cache, "after the freeze").await;
}
