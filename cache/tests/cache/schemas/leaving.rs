//! Removing what was installed, and pruning without a server.

use std::time::Duration;

use calb_cache::{Collection, Dependency, Embedded, Entity, Query};

use super::scene::{Note, PARTITIONED_NOTES, Scene, body, notes, quick, settle, verdicts};

#[derive(Entity)]
#[entity(table = "letters")]
struct Letter {
    id: i32,
}

static BY_BODY: Collection<Note, String> = Collection::new("by_body", "body");

async fn scene() -> Scene {
    Scene::new(&format!(
        "CREATE ROLE owner; GRANT CREATE ON SCHEMA public TO owner; SET ROLE owner;
        {PARTITIONED_NOTES}
        CREATE TABLE letters (id int PRIMARY KEY); CREATE TABLE cards () INHERITS (letters);
        CREATE FUNCTION calb_of_my_own() RETURNS trigger LANGUAGE plpgsql
            AS $$ BEGIN RETURN NULL; END $$;
        CREATE TRIGGER calb_of_my_own AFTER UPDATE ON notes EXECUTE FUNCTION calb_of_my_own()"
    ))
    .await
}

fn schema_dump(scene: &Scene) -> String {
    let mut pg_dump = scene.database.client("pg_dump");
    let output = pg_dump.arg("--schema-only").output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(text.contains("CREATE TABLE public.notes"));

    // The lines for psql have a random key.
    let lines: Vec<_> = text
        .lines()
        .filter(|line| !line.starts_with('\\'))
        .collect();
    lines.join("\n")
}

#[tokio::test]
async fn after_the_removal_the_schema_is_as_before() {
    let scene = scene().await;
    let before = schema_dump(&scene);
    let all = || notes().entity::<Letter>().declare(&BY_BODY);

    all().install_triggers(&scene.pool).await.unwrap();
    assert_ne!(schema_dump(&scene), before);
    quick().uninstall(&scene.pool).await.unwrap();
    assert_eq!(schema_dump(&scene), before);

    // The SQL does the same, even if the feed has been dropped by hand, and it can be repeated.
    scene.psql(&all().trigger_sql().unwrap());
    scene.psql("DROP TABLE calb_changes");
    for _ in 0..2 {
        scene.psql(&all().uninstall_sql());
        assert_eq!(schema_dump(&scene), before);
    }
}

#[tokio::test]
async fn only_the_triggers_that_no_declaration_uses_are_removed() {
    let scene = scene().await;
    let current = scene.cache(notes().entity::<Letter>()).await;
    let with_only_those = schema_dump(&scene);
    let outdated = scene.cache(notes().declare(&BY_BODY)).await;

    let builder = notes().entity::<Letter>();
    builder.remove_unused_triggers(&scene.pool).await.unwrap();

    assert_eq!(schema_dump(&scene), with_only_those);
    settle(&current).await;
    settle(&outdated).await;
    assert_eq!(verdicts(&current), ["cached", "cached"]);
    assert_eq!(verdicts(&outdated), ["cached", "trigger-missing"]);
}

#[tokio::test]
async fn the_manuals_job_prunes_the_feed_and_a_server_that_was_behind_notices() {
    let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/consistency.md");
    let manual = std::fs::read_to_string(manual).unwrap();
    let job = manual.lines().find(|line| line.starts_with("WITH moved"));
    let scene = scene().await;
    let hour = Duration::from_secs(3600);
    let behind = scene
        .cache(notes().poll_interval(hour).staleness_bound(2 * hour))
        .await;
    body(&behind, 1).await;
    scene.psql("UPDATE notes SET body = 'new'");

    scene.psql(job.unwrap());
    assert_eq!(scene.psql("SELECT count(*) FROM calb_changes"), "2");
    scene.psql(job.unwrap());
    assert_eq!(scene.psql("SELECT count(*) FROM calb_changes"), "0");

    behind.session().catch_up().await.unwrap();
    assert_eq!(body(&behind, 1).await.as_deref(), Some("new"));
}

#[tokio::test]
async fn the_triggers_of_a_feed_whose_schema_was_renamed_go_with_an_install_or_a_removal() {
    let scene =
        Scene::new("CREATE SCHEMA first; CREATE TABLE first.notes (id int, body text)").await;
    let pool = scene
        .pool_with("SET search_path = first, second, third")
        .await;
    notes().install_triggers(&pool).await.unwrap();

    scene.psql("ALTER SCHEMA first RENAME TO second");
    notes().install_triggers(&pool).await.unwrap();
    scene.psql("INSERT INTO second.notes VALUES (1)");
    assert_eq!(scene.psql("SELECT count(*) FROM second.calb_changes"), "1");

    scene.psql("ALTER SCHEMA second RENAME TO third");
    notes().uninstall(&pool).await.unwrap();
    scene.psql("INSERT INTO third.notes VALUES (2)");
}

#[tokio::test]
async fn triggers_of_earlier_declarations_stay_beside_the_new_one_until_the_clean_up() {
    const ROW_TRIGGERS: &str = "SELECT count(*) FROM pg_trigger
        WHERE tgrelid = 'notes'::regclass AND tgname ~ '^calb_[0-9a-f]{12}$'";
    static ROWS_BY_BODY: Embedded<Note, String> = Embedded::new("rows_by_body", "body");
    let scene = scene().await;
    for single in [notes(), quick().declare(&ROWS_BY_BODY)] {
        single.install_triggers(&scene.pool).await.unwrap();
    }
    let both = || notes().declare(&ROWS_BY_BODY);

    let cache = scene.cache(both()).await;
    assert_eq!(scene.psql(ROW_TRIGGERS), "3");
    both().remove_unused_triggers(&scene.pool).await.unwrap();
    both().install_triggers(&scene.pool).await.unwrap();
    assert_eq!(scene.psql(ROW_TRIGGERS), "1");

    settle(&cache).await;
    assert_eq!(verdicts(&cache), ["cached", "cached"]);
    scene.assert_agrees(&cache, "before the write").await;
    scene.change(&cache, "UPDATE notes SET body = 'new'").await;
    scene.assert_agrees(&cache, "after the write").await;
}

#[tokio::test]
async fn a_dropped_column_spoils_only_its_own_watch_in_a_shared_trigger() {
    let scene = scene().await;
    let old_release = notes().declare(&BY_BODY);
    old_release.install_triggers(&scene.pool).await.unwrap();
    scene.psql("ALTER TABLE notes DROP body");

    for write in [
        "UPDATE notes SET id = 1 WHERE id = 1",
        "DELETE FROM notes WHERE id = 1",
    ] {
        scene.psql("DELETE FROM calb_changes");
        scene.psql(write);

        let keys = scene.psql("SELECT substr(tag, 13) FROM calb_changes ORDER BY 1 DESC");
        assert_eq!(keys.trim(), ":1", "{write}");
        assert_eq!(
            scene.psql("SELECT count(*) FROM calb_changes"),
            "2",
            "{write}"
        );
    }
}

/// The function runs with its owner's rights, and without a search path of its own.
#[tokio::test]
async fn a_writers_search_path_cannot_make_the_trigger_run_its_code() {
    #[derive(Entity)]
    #[entity(table = "notes", region = "by_id")]
    struct ById {
        id: i32,
    }
    static SAME_ID: Query<ById, (i32,)> = Query::new("same_id", "WHERE id = $1")
        .depends_on(&[Dependency::on("notes").key("id", 1).columns(&["body"])]);
    let scene = scene().await;
    let builder = quick().entity::<ById>().declare(&SAME_ID);
    builder.install_triggers(&scene.pool).await.unwrap();

    let tags = scene.psql(
        "CREATE SCHEMA own;
        CREATE FUNCTION own.equal(text, text) RETURNS bool LANGUAGE sql AS 'SELECT 1 / 0 = 0';
        CREATE OPERATOR own.= (FUNCTION = own.equal, LEFTARG = text, RIGHTARG = text);
        CREATE FUNCTION own.concat(text, int) RETURNS text LANGUAGE sql AS $$ SELECT 'own' $$;
        CREATE FUNCTION own.record_image_ne(record, record) RETURNS bool LANGUAGE plpgsql
            AS 'BEGIN RETURN false; END';
        CREATE DOMAIN own.text AS pg_catalog.text CHECK (false);
        SET search_path = own, pg_catalog, public;
        UPDATE notes SET body = 'new' WHERE id = 1;
        SELECT string_agg(substr(tag, 13), ' ') FROM calb_changes",
    );

    assert_eq!(tags.lines().last(), Some(":1 :1"));
}
