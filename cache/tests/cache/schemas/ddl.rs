//! Changes that fire no trigger of ours, and migrations that must not break writes.

use calb_cache::{Count, Dependency, Entity, NaturalKey, Projection, Query};

use super::scene::{
    NOTES, Note, PARTITIONED_NOTES, Scene, assert_names, body, install_and_build, is_hit, notes,
    quick, settle, verdicts, vouched,
};

const WITH_HEIR: &str = "CREATE TABLE notes (id int PRIMARY KEY, body text);
    CREATE TABLE memos () INHERITS (notes);
    CREATE TABLE drafts () INHERITS (memos);
    INSERT INTO notes VALUES (1, 'one'); INSERT INTO drafts VALUES (2, 'two');";

/// A change, and what the doctor says after it.
type Case = (&'static str, &'static str);

/// Each case starts from `schema`. An install must make the region cached again, and right.
async fn assert_all_are_noticed(schema: &str, cases: &[Case]) {
    let mut scene = Scene::new("").await;
    for &(change, verdict) in cases {
        scene.start_over(schema).await;
        let cache = scene.cache(notes()).await;
        scene.assert_agrees(&cache, change).await;
        assert!(is_hit(&cache, async || body(&cache, 2).await).await);

        scene.change(&cache, change).await;
        scene.assert_agrees(&cache, change).await;
        assert_eq!(verdicts(&cache), [verdict], "{change}");
        scene
            .change(&cache, "UPDATE notes SET body = 'later'")
            .await;
        scene.assert_agrees(&cache, change).await;

        notes().install_triggers(&scene.pool).await.unwrap();
        settle(&cache).await;
        assert!(
            is_hit(&cache, async || body(&cache, 2).await).await,
            "{change}"
        );
        scene.assert_agrees(&cache, change).await;
        scene.change(&cache, "UPDATE notes SET body = 'last'").await;
        scene.assert_agrees(&cache, change).await;
    }
}

#[tokio::test]
async fn changes_to_a_tables_columns_name_and_triggers_are_noticed() {
    let schema = format!("{NOTES} ALTER TABLE notes ADD other text DEFAULT 'other'");
    let cases = [
        (
            "ALTER TABLE notes DROP body, ADD body text DEFAULT 'new'",
            "cached",
        ),
        (
            "ALTER TABLE notes RENAME body TO was; ALTER TABLE notes RENAME other TO body",
            "cached",
        ),
        (
            "ALTER TABLE notes ALTER body TYPE varchar(9) USING upper(body)",
            "cached",
        ),
        (
            "ALTER TABLE notes RENAME id TO was; ALTER TABLE notes ADD id int UNIQUE;
            UPDATE notes SET id = was + 1",
            "cached",
        ),
        (
            "ALTER TABLE notes RENAME TO old; CREATE TABLE notes AS SELECT id, 'x' body FROM old",
            "trigger-missing",
        ),
        (
            "ALTER TABLE notes DISABLE TRIGGER ALL; UPDATE notes SET body = 'new';
            ALTER TABLE notes ENABLE TRIGGER ALL",
            "trigger-disabled",
        ),
        (
            "SET session_replication_role = replica; UPDATE notes SET body = 'new'",
            "cached",
        ),
        (
            "UPDATE notes SET body = 'new'; TRUNCATE calb_changes",
            "cached",
        ),
        (
            "DO $$ BEGIN EXECUTE (SELECT format('CREATE OR REPLACE FUNCTION %s RETURNS trigger
                LANGUAGE plpgsql AS $f$ BEGIN RETURN NULL; END $f$', oid::regprocedure)
                FROM pg_proc WHERE proname ~ '^calb_[0-9a-f]{12}'); END $$;
            UPDATE notes SET body = 'new'",
            "other-feed",
        ),
    ];
    assert_all_are_noticed(&schema, &cases).await;
}

#[tokio::test]
async fn changes_to_partitions_are_noticed() {
    let cases = [
        ("ALTER TABLE notes DETACH PARTITION high", "cached"),
        (
            "ALTER TABLE notes DETACH PARTITION high CONCURRENTLY",
            "cached",
        ),
        ("DROP TABLE high", "cached"),
        ("TRUNCATE high", "cached"),
        (
            "CREATE TABLE top AS SELECT 3 id, 'three' body; ALTER TABLE top ALTER id SET NOT NULL;
            ALTER TABLE notes ATTACH PARTITION top FOR VALUES FROM (3) TO (9)",
            "cached",
        ),
        (
            "ALTER TABLE notes DETACH PARTITION high; UPDATE high SET body = 'new';
            ALTER TABLE notes ATTACH PARTITION high FOR VALUES FROM (2) TO (3)",
            "cached",
        ),
        (
            "ALTER TABLE high DISABLE TRIGGER ALL; UPDATE high SET body = 'new'",
            "trigger-disabled",
        ),
        (
            "ALTER TABLE notes ALTER body TYPE text USING upper(body)",
            "cached",
        ),
        ("DELETE FROM high; UPDATE notes SET id = 2", "cached"),
    ];
    assert_all_are_noticed(PARTITIONED_NOTES, &cases).await;
}

#[tokio::test]
async fn changes_to_tables_that_inherit_are_noticed() {
    let cases = [
        ("UPDATE drafts SET body = 'new'", "cached"),
        ("TRUNCATE drafts", "cached"),
        ("ALTER TABLE memos NO INHERIT notes", "cached"),
        (
            "CREATE TABLE late () INHERITS (memos); INSERT INTO late VALUES (3, 'three')",
            "trigger-missing",
        ),
    ];
    assert_all_are_noticed(WITH_HEIR, &cases).await;
}

#[tokio::test]
async fn a_foreign_partition_and_a_dropped_table_affect_only_their_own_regions() {
    #[derive(Entity)]
    #[entity(table = "others")]
    struct Other {
        id: i32,
    }
    let scene = Scene::new(
        "CREATE TABLE notes (id int, body text) PARTITION BY LIST (id);
        CREATE TABLE others (id int PRIMARY KEY)",
    )
    .await;
    let cache = scene.cache(notes().entity::<Other>()).await;

    let add_foreign =
        "CREATE FOREIGN DATA WRAPPER none; CREATE SERVER far FOREIGN DATA WRAPPER none;
        CREATE FOREIGN TABLE remote PARTITION OF notes FOR VALUES IN (9) SERVER far";
    scene.change(&cache, add_foreign).await;
    assert_eq!(verdicts(&cache), ["not-a-table", "cached"]);

    scene.change(&cache, "DROP TABLE notes").await;
    assert_eq!(verdicts(&cache), ["no-table", "cached"]);
    assert_names(
        cache.session().get::<Note>(1).await.unwrap_err(),
        &["does not exist"],
    );
    assert!(is_hit(&cache, async || cache.session().get::<Other>(1).await).await);
}

#[tokio::test]
async fn a_renamed_label_is_noticed_deep_inside_a_type() {
    static AS_TEXT: Projection<Note, (String,), ()> =
        Projection::new("as_text", "moods::text", "WHERE id = 1");
    let scene = Scene::new(&format!(
        "{NOTES} CREATE TYPE mood AS ENUM ('sad'); CREATE DOMAIN felt AS mood;
        CREATE TYPE entry AS (felt felt);
        ALTER TABLE notes ADD moods entry[] DEFAULT '{{(sad)}}'"
    ))
    .await;
    let cache = scene.cache(quick().declare(&AS_TEXT)).await;
    let text = async || {
        cache.session().project(&AS_TEXT, ()).await.unwrap()[0]
            .0
            .clone()
    };
    assert!(is_hit(&cache, text).await);

    scene
        .change(&cache, "ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'")
        .await;
    assert_eq!(text().await, "{(blue)}");

    scene
        .change(&cache, "ALTER TYPE entry ADD ATTRIBUTE since date")
        .await;
    assert_eq!(text().await, "{\"(blue,)\"}");
}

#[tokio::test]
async fn an_update_that_moves_a_row_between_partitions_counts_as_an_update() {
    static LOW: Count<Note, ()> =
        Count::new("low", "WHERE id < 2").depends_on(&[Dependency::on("notes").updates_only()]);
    let scene = Scene::new(&format!("{PARTITIONED_NOTES} DELETE FROM high")).await;
    let cache = scene.cache(vouched().declare(&LOW)).await;
    let count = async || cache.session().count(&LOW, ()).await.unwrap();
    assert!(is_hit(&cache, count).await);

    scene.change(&cache, "UPDATE notes SET id = 2").await;

    assert_eq!(count().await, 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL 18"]
async fn a_virtual_column_cannot_be_watched() {
    static BY_SIZE: NaturalKey<Note, i32> = NaturalKey::new("by_size", "size");
    let scene = Scene::new(NOTES).await;
    scene.psql("ALTER TABLE notes ADD size int GENERATED ALWAYS AS (length(body)) VIRTUAL");

    let cache = scene.cache(notes().declare(&BY_SIZE)).await;

    assert_eq!(verdicts(&cache), ["cached", "virtual-column"]);
}

#[tokio::test]
async fn two_applications_with_feeds_of_their_own_can_cache_one_table() {
    let scene = Scene::new(&format!("{NOTES} CREATE SCHEMA a; CREATE SCHEMA b")).await;
    let first_pool = scene.pool_with("SET search_path = a, public").await;
    let second_pool = scene.pool_with("SET search_path = b, public").await;
    let first = install_and_build(notes(), &first_pool).await;
    let second = install_and_build(notes(), &second_pool).await;
    for cache in [&first, &second] {
        assert!(is_hit(cache, async || body(cache, 1).await).await);
    }

    scene.change(&first, "UPDATE notes SET body = 'new'").await;
    settle(&second).await;
    scene.assert_agrees(&first, "the first").await;
    scene.assert_agrees(&second, "the second").await;

    notes().uninstall(&first_pool).await.unwrap();
    scene
        .change(&second, "UPDATE notes SET body = 'newer'")
        .await;
    scene
        .assert_agrees(&second, "after the first has left")
        .await;
    assert_eq!(verdicts(&second), ["cached"]);
}

#[tokio::test]
async fn no_migration_of_a_watched_column_makes_writes_fail() {
    static RANKED: Query<Note, (i32,)> = Query::new("ranked", "WHERE rank = $1 ORDER BY weight")
        .depends_on(&[Dependency::on("notes").key("rank", 1).columns(&["weight"])]);
    let writes = "INSERT INTO notes (id) VALUES (9); UPDATE notes SET body = body || '!';
        DELETE FROM notes WHERE id = 9";
    let mut scene = Scene::new("").await;

    for migration in [
        "ALTER TABLE notes RENAME rank TO place",
        "ALTER TABLE notes DROP rank",
        "ALTER TABLE notes DROP weight",
        "ALTER TABLE notes ALTER rank TYPE bigint, ALTER id TYPE int USING id + 0",
        "ALTER TABLE notes ALTER weight TYPE json USING '1'",
    ] {
        let schema = format!("{NOTES} ALTER TABLE notes ADD rank int, ADD weight int");
        scene.start_over(&schema).await;
        let cache = scene.cache(notes().declare(&RANKED)).await;
        scene.assert_agrees(&cache, migration).await;

        // The same session writes before and after, so it has the functions' old plans.
        scene
            .change(&cache, &format!("{writes}; {migration}; {writes}"))
            .await;

        assert_eq!(
            body(&cache, 1).await.as_deref(),
            Some("one!!"),
            "{migration}"
        );
    }
}

#[tokio::test]
async fn a_trigger_for_updates_alone_on_partitions_is_not_trusted_until_an_install_replaces_it() {
    static LOW: Count<Note, ()> = Count::new("low", "WHERE body = 'one'")
        .depends_on(&[Dependency::on("notes").columns(&["body"]).updates_only()]);
    let scene = Scene::new(PARTITIONED_NOTES).await;
    let cache = scene.cache(vouched().declare(&LOW)).await;

    let name = scene.psql("SELECT proname FROM pg_proc WHERE proname ~ '^calb_[0-9a-f]{12}'");
    let as_first_released = format!(
        "CREATE OR REPLACE TRIGGER {name} AFTER UPDATE ON notes
            FOR EACH ROW EXECUTE FUNCTION {name}();
        ALTER TABLE notes ENABLE ALWAYS TRIGGER {name}"
    );
    scene.change(&cache, &as_first_released).await;
    assert_eq!(verdicts(&cache), ["trigger-outdated"]);

    let builder = quick().declare(&LOW);
    builder.install_triggers(&scene.pool).await.unwrap();
    settle(&cache).await;
    assert_eq!(verdicts(&cache), ["cached"]);

    scene.change(&cache, "ALTER TABLE notes DROP body").await;
    assert_eq!(verdicts(&cache), ["no-column"]);
}
