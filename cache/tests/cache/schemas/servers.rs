//! Standbys, poolers and strict isolation.

use std::time::Duration;

use calb_testkit::{PgBouncer, Postgres};
use sqlx::{PgPool, Row};
use tokio::time::sleep;

use super::scene::{NOTES, Note, Scene, body, install_and_build, is_hit, notes, settle};

#[tokio::test]
async fn on_a_standby_a_commit_that_was_overtaken_is_seen_and_so_is_all_after_a_promotion() {
    let scene = Scene::new(NOTES).await;
    notes().install_triggers(&scene.pool).await.unwrap();
    let standby = scene.database.start_standby();
    let standby_pool = standby.pool().await;
    let early = install_and_build(notes(), &standby_pool).await;

    let mut slow = scene.database.pool().await.begin().await.unwrap();
    let late_update = sqlx::query("UPDATE notes SET body = 'late' WHERE id = 1");
    late_update.execute(&mut *slow).await.unwrap();
    scene
        .change(&early, "UPDATE notes SET body = 'early' WHERE id = 2")
        .await;
    // This one starts while the slow transaction is open.
    let late = notes().build(standby_pool).await.unwrap();
    for cache in [&early, &late] {
        assert!(is_hit(cache, async || body(cache, 1).await).await);
    }

    slow.commit().await.unwrap();
    // This connection is new, so it is sure to wait for the replay.
    scene.psql("UPDATE notes SET body = 'two' WHERE id = 2");
    for cache in [&early, &late] {
        settle(cache).await;
        assert_eq!(body(cache, 1).await.as_deref(), Some("late"));
    }

    drop(scene);
    standby.promote();
    standby.psql("UPDATE notes SET body = 'promoted'");
    settle(&early).await;
    assert_eq!(body(&early, 1).await.as_deref(), Some("promoted"));
    assert!(is_hit(&early, async || body(&early, 1).await).await);
}

#[tokio::test]
async fn through_pgbouncer_all_works_and_nothing_is_left_behind() {
    const LEFT_BEHIND: &str = "SELECT (SELECT count(*) FROM pg_prepared_statements)
        + (SELECT count(*) FROM pg_settings WHERE source = 'session' AND name NOT IN
            ('DateStyle', 'TimeZone', 'client_encoding', 'application_name'))";
    let scene = Scene::new(NOTES).await;

    // With one connection, the last statement is sure to meet the one that the cache has used.
    for connections in [3, 1] {
        let Some(bouncer) = PgBouncer::start(&scene.database, connections).await else {
            return;
        };
        let pool = PgPool::connect(bouncer.url()).await.unwrap();
        let builder = notes()
            .retention(Duration::from_millis(40))
            .check_interval(Some(Duration::from_millis(5)));
        let cache = install_and_build(builder, &pool).await;

        for round in 0..10 {
            let mut transaction = cache.session().begin().await.unwrap();
            let body = Some(format!("round {round}"));
            assert!(transaction.update(&Note { id: 1, body }).await.unwrap());
            transaction.commit().await.unwrap();
            scene.assert_agrees(&cache, "after its own write").await;
            scene
                .change(&cache, "UPDATE notes SET body = body || '!'")
                .await;
            scene.assert_agrees(&cache, "after another's write").await;
        }

        assert!(cache.stats().regions[0].hits > 10);
        let left = sqlx::raw_sql(LEFT_BEHIND).fetch_one(&pool).await.unwrap();
        assert_eq!(left.get::<i64, _>(0), 0);
    }
}

#[tokio::test]
async fn no_background_work_makes_a_serializable_transaction_fail() {
    let database = Postgres::with(&["fsync=off", "default_transaction_isolation=serializable"]);
    let schema = format!("{NOTES} CREATE TABLE other AS SELECT 0 AS number");
    let scene = Scene::on(database, &schema).await;
    let builder = notes()
        .retention(Duration::from_millis(20))
        .check_interval(Some(Duration::from_millis(1)));
    let cache = scene.cache(builder).await;
    body(&cache, 1).await;

    for _ in 0..5 {
        let mut slow = scene.pool.begin().await.unwrap();
        sqlx::query("TABLE other")
            .execute(&mut *slow)
            .await
            .unwrap();
        scene
            .change(&cache, "UPDATE other SET number = number + 1")
            .await;
        // These hits give the sampling checker something to read again.
        for _ in 0..100 {
            body(&cache, 1).await;
        }
        sleep(Duration::from_millis(30)).await;

        let update = sqlx::query("UPDATE notes SET body = 'new' WHERE id = 2");
        update.execute(&mut *slow).await.unwrap();
        slow.commit().await.unwrap();
    }

    settle(&cache).await;
    scene.assert_agrees(&cache, "at the end").await;
}
