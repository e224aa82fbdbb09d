//! Removing what was installed, and pruning without a server.

use std::time::Duration;

use calb_cache::{Collection, Entity};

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
