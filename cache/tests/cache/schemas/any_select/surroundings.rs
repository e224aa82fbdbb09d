//! Migrations, roles, standbys, poolers and restarts.

use calb_cache::__internals::{WarmStart, list_hot_keys, load_hot_keys};
use calb_cache::{Builder, Entity, RegionOptions, query_scalar};
use calb_testkit::PgBouncer;
use sqlx::{PgPool, Row};

use super::calls::{body, comes_to_hit};
use super::reading::{Read, code_of, until_all_are_analysed, write};
use crate::schemas::scene::{
    NOTES, Scene, assert_names, install_and_build, quick, settle, verdicts,
};
use crate::schemas::tenants::{Hooks, pool_for_requests, request};

fn named() -> Builder {
    quick().tables(["notes"])
}

#[tokio::test]
async fn a_statement_follows_a_migration_and_is_cached_again() {
    let view = "CREATE VIEW shown AS SELECT body FROM notes";
    let mut scene = Scene::new("").await;
    for (sql, migration) in [
        ("SELECT body FROM notes", "TRUNCATE notes"),
        (
            "SELECT body FROM shown",
            "CREATE OR REPLACE VIEW shown AS SELECT upper(body) AS body FROM notes",
        ),
        (
            "SELECT body FROM shown",
            "DROP VIEW shown; CREATE VIEW shown AS SELECT id::text AS body FROM notes",
        ),
        (
            "SELECT body FROM notes WHERE id = $1",
            "ALTER TABLE notes ALTER id TYPE bigint",
        ),
        (
            "SELECT body FROM notes WHERE id = $1",
            "ALTER TABLE notes ALTER id TYPE numeric(4, 1)",
        ),
        (
            "SELECT body FROM notes WHERE id = $1",
            "ALTER TABLE notes RENAME body TO old; ALTER TABLE notes ADD body text",
        ),
        (
            "SELECT n::text FROM notes n",
            "ALTER TABLE notes ADD extra int DEFAULT 1",
        ),
    ] {
        scene.start_over(&format!("{NOTES} {view}")).await;
        let cache = scene.cache(named()).await;
        let read = Read::of(sql);
        let position = read.introduce(&cache).await;

        for change in [migration, "UPDATE notes SET body = 'new', id = id + 0"] {
            scene.change(&cache, change).await;
            read.agrees(&cache, &scene.pool, change).await;
            read.until_analysed(&cache, position).await;
            assert!(
                read.agrees(&cache, &scene.pool, change).await,
                "{sql} after {change}"
            );
        }
    }
}

#[tokio::test]
async fn a_new_column_is_followed_at_once_and_is_a_key_after_the_next_install() {
    let scene = Scene::new(NOTES).await;
    let cache = scene.cache(named()).await;
    scene
        .change(
            &cache,
            "ALTER TABLE notes ADD owner int; CREATE INDEX ON notes (owner)",
        )
        .await;
    let read = Read::of("SELECT id FROM notes WHERE owner = $1");
    let position = read.introduce(&cache).await;
    assert_eq!(
        cache.doctor()[position].depends_on,
        ["all of notes (any column)"]
    );
    write(&cache, &scene.pool, "UPDATE notes SET owner = id").await;
    read.agrees(&cache, &scene.pool, "an update").await;

    // This writes its tag under the old layout, and commits it under the new one.
    let mut slow = scene.pool.begin().await.unwrap();
    sqlx::query("UPDATE notes SET owner = 1")
        .execute(&mut *slow)
        .await
        .unwrap();
    named().install_triggers(&scene.pool).await.unwrap();
    settle(&cache).await;
    let diagnosis = read.until_analysed(&cache, position).await;
    assert_eq!(diagnosis.depends_on, ["notes where owner = $1 (id, owner)"]);
    slow.commit().await.unwrap();
    settle(&cache).await;
    read.agrees(&cache, &scene.pool, "the slow commit").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL 18"]
async fn a_column_that_has_become_virtual_depends_on_every_other() {
    let scene = Scene::new(&format!("{NOTES} ALTER TABLE notes ADD loud text")).await;
    let cache = scene.cache(named()).await;
    let migration =
        "ALTER TABLE notes DROP loud, ADD loud text GENERATED ALWAYS AS (upper(body)) VIRTUAL";
    scene.change(&cache, migration).await;
    let read = Read::of("SELECT loud FROM notes");
    read.introduce(&cache).await;
    write(&cache, &scene.pool, "UPDATE notes SET body = 'new'").await;
    read.agrees(&cache, &scene.pool, "an update").await;
}

#[tokio::test]
async fn tables_with_odd_names_or_many_columns_or_no_key_can_be_named() {
    let columns: String = (0..80)
        .map(|number| format!(", c{number} int UNIQUE"))
        .collect();
    let schema = format!(
        r#"CREATE TABLE wide (id int {columns}); INSERT INTO wide (id) VALUES (1);
        CREATE TABLE "Odd one" ("a""b" json, "$body$" int UNIQUE, "@feed@" int, "100%" text UNIQUE, change int);
        INSERT INTO "Odd one" VALUES ('1', 1, 1, 'one', 1); CREATE TABLE bare ()"#
    );
    let scene = Scene::new(&schema).await;
    let cache = scene
        .cache(quick().tables(["wide", "Odd one", "bare"]))
        .await;
    for (sql, change) in [
        (
            "SELECT id FROM wide WHERE c79 = $1",
            "UPDATE wide SET c79 = 1",
        ),
        (
            "SELECT id FROM wide WHERE c30 = $1",
            "UPDATE wide SET c30 = 1",
        ),
        ("SELECT c62 FROM wide", "UPDATE wide SET c62 = 1"),
        (
            r#"SELECT "$body$" FROM "Odd one""#,
            r#"UPDATE "Odd one" SET "$body$" = 2"#,
        ),
        (
            r#"SELECT "a""b" FROM "Odd one" WHERE "100%" = $3"#,
            r#"UPDATE "Odd one" SET "a""b" = '2'"#,
        ),
        (
            "SELECT count(*) FROM bare",
            "INSERT INTO bare DEFAULT VALUES",
        ),
    ] {
        let read = Read::of(sql);
        read.introduce(&cache).await;
        assert!(read.agrees(&cache, &scene.pool, "no write").await, "{sql}");
        write(&cache, &scene.pool, change).await;
        read.agrees(&cache, &scene.pool, change).await;
    }
    assert_eq!(
        scene.psql("SELECT count(*) FROM calb_changes WHERE tag !~ ':'"),
        "0"
    );
}

#[tokio::test]
async fn a_table_that_does_not_exist_or_an_option_that_does_not_suit_is_named() {
    let scene = Scene::new(NOTES).await;
    let misspelt = quick()
        .tables(["ntoes"])
        .install_triggers(&scene.pool)
        .await;
    assert_names(misspelt.unwrap_err(), &["ntoes", "does not exist"]);
    let capped = named().region("notes", RegionOptions::new().cap(1));
    assert_names(
        capped.trigger_sql().unwrap_err(),
        &["`notes`", "same_for_everyone"],
    );
    assert_names(
        named().build(scene.pool.clone()).await.unwrap_err(),
        &["notes", "install_triggers"],
    );

    let without_tables = quick().build(scene.pool.clone()).await.unwrap();
    assert_eq!(body(&without_tables.session(), 1).await.unwrap(), "one");
    assert_eq!(verdicts(&without_tables), ["no-named-table"]);
}

#[tokio::test]
async fn rows_that_could_depend_on_who_asks_are_not_shared() {
    let mut scene = Scene::new("CREATE SCHEMA other").await;
    let secured = "ALTER TABLE notes ENABLE ROW LEVEL SECURITY";
    let namesake = "CREATE TABLE IF NOT EXISTS other.notes ()";
    let vouched = || named().region("notes", RegionOptions::new().same_for_everyone());
    for (builder, sql, change, code) in [
        (named(), "SELECT id FROM notes", secured, "row-security"),
        (vouched(), "SELECT id FROM notes", secured, "cached"),
        (
            vouched(),
            "SELECT current_user::text FROM notes",
            "",
            "session-dependent",
        ),
        (
            quick().tables(["public.notes"]),
            "SELECT id FROM notes",
            namesake,
            "namesake",
        ),
        (named(), "SELECT id FROM public.notes", namesake, "cached"),
    ] {
        scene.start_over(NOTES).await;
        let cache = scene.cache(builder).await;
        let read = Read::of(sql);
        let position = read.introduce(&cache).await;
        scene.change(&cache, change).await;
        assert_eq!(
            code_of(&read.until_analysed(&cache, position).await),
            code,
            "{sql}"
        );
    }
}

#[tokio::test]
async fn a_statement_that_comes_after_a_request_with_a_role_of_its_own_is_not_shared_either() {
    let scene = Scene::new(&format!(
        "{NOTES} CREATE ROLE member; GRANT SELECT ON notes TO member"
    ))
    .await;
    named().install_triggers(&scene.pool).await.unwrap();
    let pool = pool_for_requests(&scene.pool.connect_options(), Hooks::OnlySet).await;
    let cache = named().build(pool).await.unwrap();
    body(&cache.session(), 1).await.unwrap();
    until_all_are_analysed(&cache).await;

    request("SET ROLE member", body(&cache.session(), 1))
        .await
        .unwrap();
    request(
        "RESET ROLE",
        Read::of("SELECT id FROM notes").introduce(&cache),
    )
    .await;
    assert_eq!(verdicts(&cache), ["role-dependent"; 3]);
}

#[tokio::test]
async fn on_a_standby_or_without_temp_statements_are_right_and_the_doctor_says_why_they_miss() {
    let rights = "CREATE ROLE app; GRANT ALL ON notes, calb_changes, calb_feed TO app;
        DO $$ BEGIN EXECUTE format('REVOKE TEMP ON DATABASE %I FROM PUBLIC', current_database()); END $$";
    let scene = Scene::new(NOTES).await;
    named().install_triggers(&scene.pool).await.unwrap();
    scene.psql(rights);
    let without_temp = scene.pool_of("app").await;
    let standby = scene.database.start_standby();
    let on_standby = named().build(standby.pool().await).await.unwrap();

    for (cache, cause) in [
        (&named().build(without_temp).await.unwrap(), "TEMP"),
        (&on_standby, "standby"),
    ] {
        assert!(!comes_to_hit(cache, async || body(&cache.session(), 1).await).await);
        scene.psql(&format!("UPDATE notes SET body = '{cause}'"));
        assert_eq!(body(&cache.session(), 1).await.unwrap(), cause);
        assert_eq!(verdicts(cache), ["not-analysed"; 2]);
        for diagnosis in cache.doctor() {
            assert_names(diagnosis.read_through.unwrap().cause, &[cause]);
        }
    }

    drop(scene);
    standby.promote();
    settle(&on_standby).await;
    assert!(comes_to_hit(&on_standby, async || body(&on_standby.session(), 1).await).await);
}

#[tokio::test]
async fn through_pgbouncer_joins_and_writes_work_and_nothing_is_left_behind() {
    let scene = Scene::new(NOTES).await;
    for connections in [3, 1] {
        let Some(bouncer) = PgBouncer::start(&scene.database, connections).await else {
            return;
        };
        let pool = PgPool::connect(bouncer.url()).await.unwrap();
        let cache = install_and_build(named(), &pool).await;
        let read = Read::of("SELECT b.body FROM notes a JOIN notes b USING (id) WHERE a.id = $1");
        read.introduce(&cache).await;

        for round in 0..5 {
            let session = cache.session();
            let update =
                query_scalar::<i32>("UPDATE notes SET body = $1::text RETURNING id").bind(round);
            assert_eq!(update.fetch_all(&session).await.unwrap().len(), 2);
            read.agrees(&cache, &scene.pool, "its own write").await;
            settle(&cache).await;
            read.by_cache(&cache).await;
            assert!(read.agrees(&cache, &scene.pool, "no write").await);
        }
        let left = sqlx::raw_sql("SELECT count(*) FROM pg_prepared_statements")
            .fetch_one(&pool)
            .await;
        assert_eq!(left.unwrap().get::<i64, _>(0), 0);
    }
}

#[tokio::test]
async fn a_warm_start_brings_statements_along_unless_their_table_is_private() {
    #[derive(Entity)]
    #[entity(table = "notes", region = "secrets", private)]
    struct Secret {
        id: i32,
    }
    let scene = Scene::new(&format!("{NOTES} CREATE VIEW shown AS TABLE notes")).await;
    let through_view = Read::of("SELECT body FROM shown");

    for (builder, keys) in [
        (named as fn() -> Builder, 3),
        (|| named().entity::<Secret>(), 0),
    ] {
        let earlier = scene.cache(builder()).await;
        through_view.introduce(&earlier).await;
        for id in [1, 2] {
            assert!(comes_to_hit(&earlier, async || body(&earlier.session(), id).await).await);
        }

        let later = scene.cache(builder()).await;
        let mut done = WarmStart::default();
        load_hot_keys(&later, &list_hot_keys(&earlier, 1 << 20), &mut done)
            .await
            .unwrap();
        assert_eq!(done.keys, keys);
        assert_eq!(body(&later.session(), 2).await.unwrap(), "two");
        assert_eq!(
            through_view
                .agrees(&later, &scene.pool, "a warm start")
                .await,
            keys > 0
        );
        assert_eq!(later.stats().statements == 0, keys > 0);
    }
}
