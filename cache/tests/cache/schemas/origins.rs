//! Rows from another database or partition than the feed follows.

use std::time::Duration;

use calb_cache::{Cache, Count};
use calb_testkit::{Postgres, eventually};
use sqlx::PgPool;
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};

use super::scene::{
    NOTES, Note, PARTITIONED_NOTES, Scene, body, install_and_build, is_hit, never_polling, notes,
    settle,
};
use crate::library::advance_clock;

/// Promotes a standby, and changes all notes there. The old primary stays up, with the pool's old
/// connections, while new ones lead to the standby.
fn fail_over(scene: &Scene) -> Postgres {
    let standby = scene.database.start_standby();
    scene.psql("ALTER SYSTEM RESET synchronous_standby_names");
    scene.psql("ALTER SYSTEM SET default_transaction_read_only = on");
    scene.psql("SELECT pg_reload_conf()");
    standby.promote();
    standby.psql("UPDATE notes SET body = 'promoted'");
    scene
        .pool
        .set_connect_options(standby.url().parse().unwrap());
    standby
}

async fn assert_follows(cache: &Cache, primary: &Postgres) {
    eventually("the new primary's rows are served", async || {
        body(cache, 1).await.as_deref() == Some("promoted")
    })
    .await;
    for round in 0..5 {
        primary.psql(&format!("UPDATE notes SET body = 'round {round}'"));
        settle(cache).await;
        for id in [1, 2] {
            assert_eq!(body(cache, id).await, Some(format!("round {round}")));
        }
    }
    assert!(is_hit(cache, async || body(cache, 1).await).await);
}

#[tokio::test]
async fn a_load_or_a_write_that_meets_a_promoted_standby_moves_the_feed_there() {
    for is_write in [false, true] {
        let scene = Scene::new(NOTES).await;
        let cache = scene.cache(notes()).await;
        assert!(is_hit(&cache, async || body(&cache, 1).await).await);
        let mut old_connections = Vec::new();
        for _ in 0..scene.pool.options().get_max_connections() {
            old_connections.push(scene.pool.acquire().await.unwrap());
        }
        let primary = fail_over(&scene);

        // Whoever comes next needs a new connection, since one has closed and the others are busy.
        old_connections.pop().unwrap().close().await.unwrap();
        let mut uncached = 2;
        if is_write {
            let mut transaction = cache.session().begin().await.unwrap();
            let update = sqlx::query("UPDATE notes SET body = body");
            transaction.run(update).await.unwrap();
            transaction.commit().await.unwrap();
            uncached = 1;
        }
        assert_eq!(body(&cache, uncached).await.as_deref(), Some("promoted"));
        drop(old_connections);

        assert_follows(&cache, &primary).await;
    }
}

#[tokio::test]
async fn a_cache_that_only_hits_finds_a_promoted_standby_too() {
    let scene = Scene::new(NOTES).await;
    let cache = scene.cache(notes()).await;
    assert!(is_hit(&cache, async || body(&cache, 1).await).await);
    let primary = fail_over(&scene);

    advance_clock(Duration::from_secs(10)).await;

    assert_follows(&cache, &primary).await;
}

#[tokio::test]
async fn a_database_that_is_made_again_from_a_template_empties_the_cache() {
    let server = Postgres::start();
    server.psql("CREATE DATABASE shop");
    let login: PgConnectOptions = server.url().parse().unwrap();
    let pool: PgPool = PgPoolOptions::new().connect_lazy_with(login.database("shop"));
    sqlx::raw_sql(NOTES).execute(&pool).await.unwrap();
    notes().install_triggers(&pool).await.unwrap();
    server.psql(
        "SELECT pg_terminate_backend(pid, 5000) FROM pg_stat_activity WHERE datname = 'shop'",
    );
    server.psql("CREATE DATABASE snapshot TEMPLATE shop");

    let cache = install_and_build(notes(), &pool).await;
    let update = sqlx::raw_sql("UPDATE notes SET body = 'undone'");
    update.execute(&pool).await.unwrap();
    settle(&cache).await;
    assert_eq!(body(&cache, 1).await.as_deref(), Some("undone"));

    server.psql("DROP DATABASE shop WITH (FORCE)");
    server.psql("CREATE DATABASE shop TEMPLATE snapshot");
    settle(&cache).await;

    assert_eq!(body(&cache, 1).await.as_deref(), Some("one"));
    assert!(is_hit(&cache, async || body(&cache, 1).await).await);
}

#[tokio::test]
async fn the_rows_of_a_child_that_comes_and_goes_between_two_polls_are_not_kept() {
    static NUMBER: Count<Note, ()> = Count::new("number", "");
    let with_heir = format!("{NOTES} CREATE TABLE heir () INHERITS (notes);");
    let mut scene = Scene::new("").await;

    for (schema, comes) in [
        (
            PARTITIONED_NOTES,
            "ALTER TABLE notes ATTACH PARTITION guest DEFAULT",
        ),
        (&with_heir, "ALTER TABLE guest INHERIT notes"),
    ] {
        let guest = "CREATE TABLE guest (LIKE notes); INSERT INTO guest VALUES (3, 'three')";
        scene.start_over(&format!("{schema} {guest}")).await;
        let cache = scene.cache(never_polling().declare(&NUMBER)).await;
        let number = async || cache.session().count(&NUMBER, ()).await.unwrap();

        scene.psql(comes);
        assert_eq!(body(&cache, 3).await.as_deref(), Some("three"));
        assert_eq!(number().await, 3);
        scene.psql("DROP TABLE guest");

        assert_eq!(body(&cache, 3).await, None);
        assert_eq!(number().await, 2);
        assert!(is_hit(&cache, number).await);
    }
}

#[tokio::test]
async fn one_wrong_entry_drops_all_that_were_read_from_its_table() {
    static FRESH: Count<Note, ()> = Count::new("fresh", "WHERE body = 'new'");
    let scene = Scene::new(NOTES).await;
    let builder = notes().declare(&FRESH);
    let builder = builder.check_interval(Some(Duration::from_millis(1)));
    let cache = scene.cache(builder).await;
    let fresh = async || cache.session().count(&FRESH, ()).await.unwrap();
    cache.session().get_many::<Note>(&[1, 2]).await.unwrap();
    assert_eq!(fresh().await, 0);

    scene.psql("UPDATE notes SET body = 'new'; DELETE FROM calb_changes");
    eventually("the checker finds the first note", async || {
        for _ in 0..20 {
            body(&cache, 1).await;
        }
        cache.stats().mismatches > 0
    })
    .await;

    assert_eq!(body(&cache, 2).await.as_deref(), Some("new"));
    assert_eq!(fresh().await, 2);
}
