//! Who may read and change the feed.

use std::time::Duration;

use calb_cache::{Builder, Entity, NaturalKey};
use calb_testkit::eventually;

use super::scene::{
    NOTES, Note, PARTITIONED_NOTES, Scene, assert_names, body, is_hit, notes, warnings,
};

#[derive(Entity)]
#[entity(table = "accounts")]
struct Account {
    #[entity(id)]
    email: String,
}

static BY_BODY: NaturalKey<Note, String> = NaturalKey::new("by_body", "body");

const ACCOUNTS: &str = "CREATE TABLE accounts (email text PRIMARY KEY); CREATE ROLE app;";
/// What the manual asks for.
const APP_RIGHTS: &str =
    "GRANT SELECT ON notes TO app; GRANT SELECT, DELETE ON calb_changes TO app;
    GRANT SELECT, INSERT, UPDATE ON calb_feed TO app";
const SECRET_WRITES: &str = "UPDATE notes SET body = 'secret note' WHERE id = 1;
    INSERT INTO accounts VALUES ('secret ' || random())";
/// Both ways to read the tags.
const SECRETS_SEEN: &str = "SELECT DISTINCT split_part(tag, ':', 2) FROM (
        SELECT tag FROM calb_changes
        UNION SELECT calb_read_changes('{0}', ARRAY[pg_current_xact_id()], 1000)
    ) tags WHERE tag ~ 'secret'";

fn declarations() -> Builder {
    notes().declare(&BY_BODY).entity::<Account>()
}

#[tokio::test]
async fn a_role_sees_the_keys_of_a_table_only_while_it_may_read_all_of_it() {
    let scene = Scene::new(&format!("{PARTITIONED_NOTES} {ACCOUNTS}")).await;
    declarations().install_triggers(&scene.pool).await.unwrap();
    scene.psql(&format!("{APP_RIGHTS}; {SECRET_WRITES}"));

    for (change, seen) in [
        ("SELECT", &["secret note"][..]),
        ("ALTER TABLE notes ENABLE ROW LEVEL SECURITY", &[]),
        ("ALTER TABLE notes OWNER TO app", &["secret note"]),
        ("ALTER TABLE notes FORCE ROW LEVEL SECURITY", &[]),
        ("GRANT pg_read_all_data TO app; DROP TABLE accounts", &[]),
    ] {
        scene.psql(change);
        let secrets = scene.try_as("app", SECRETS_SEEN).await.unwrap();
        assert_eq!(secrets, seen, "{change}");
    }
}

#[tokio::test]
async fn default_privileges_do_not_open_the_feed_and_no_grant_lets_a_change_be_deleted() {
    let scene = Scene::new(&format!(
        "CREATE ROLE anon LOGIN; ALTER DEFAULT PRIVILEGES GRANT ALL ON TABLES TO anon;
        ALTER DEFAULT PRIVILEGES IN SCHEMA public GRANT ALL ON TABLES TO PUBLIC;
        ALTER DEFAULT PRIVILEGES GRANT ALL ON FUNCTIONS TO anon; {NOTES} {ACCOUNTS}"
    ))
    .await;
    declarations().install_triggers(&scene.pool).await.unwrap();
    scene.psql(SECRET_WRITES);
    let changes = scene.psql("SELECT count(*) FROM calb_changes");
    let function =
        scene.psql("SELECT min(proname) FROM pg_proc WHERE proname ~ '^calb_[0-9a-f]{12}'");

    for attempt in [
        "TABLE calb_changes",
        "SELECT calb_read_changes('{}', '{}', 1)",
        "DELETE FROM calb_changes",
        "UPDATE calb_feed SET pruned = pg_current_snapshot()",
        &format!("CREATE TRIGGER own AFTER INSERT ON notes EXECUTE FUNCTION {function}()"),
    ] {
        let refusal = scene.try_as("anon", attempt).await.unwrap_err();
        assert_names(refusal, &["permission denied"]);
    }

    scene.psql("GRANT ALL ON calb_changes, calb_feed TO anon");
    let tamper = "DELETE FROM calb_changes; UPDATE calb_changes SET tag = ''";
    scene.try_as("anon", tamper).await.unwrap();
    let intact = scene.psql("SELECT count(*) FROM calb_changes WHERE tag <> ''");
    assert_eq!(intact, changes);
}

#[tokio::test]
async fn a_role_that_does_not_own_the_feed_follows_it_key_by_key_and_prunes_all_of_it() {
    let scene = Scene::new(&format!("{NOTES} {ACCOUNTS}")).await;
    declarations().install_triggers(&scene.pool).await.unwrap();
    scene.psql(APP_RIGHTS);
    let builder = notes().retention(Duration::from_secs(1));
    let cache = builder.build(scene.pool_of("app").await).await.unwrap();
    assert_eq!(warnings(&cache), [""; 0]);
    cache.session().get_many::<Note>(&[1, 2]).await.unwrap();

    scene.change(&cache, SECRET_WRITES).await;

    let statements = cache.stats().statements;
    assert_eq!(body(&cache, 1).await.as_deref(), Some("secret note"));
    assert_eq!(body(&cache, 2).await.as_deref(), Some("two"));
    assert_eq!(cache.stats().statements, statements + 1);
    let is_pruned = async || scene.psql("SELECT count(*) FROM calb_changes") == "0";
    eventually("the feed is pruned", is_pruned).await;
}

#[tokio::test]
async fn a_role_from_which_keys_are_hidden_still_hears_of_each_change() {
    let scene = Scene::new(&format!(
        "{NOTES} {ACCOUNTS} ALTER TABLE notes ADD hash text"
    ))
    .await;
    notes().install_triggers(&scene.pool).await.unwrap();
    scene.psql(&format!(
        "{APP_RIGHTS}; REVOKE SELECT ON notes FROM app; GRANT SELECT (id, body) ON notes TO app"
    ));
    let cache = notes().build(scene.pool_of("app").await).await.unwrap();
    assert_eq!(warnings(&cache), ["keys-hidden"]);
    assert!(is_hit(&cache, async || body(&cache, 1).await).await);

    scene.change(&cache, "UPDATE notes SET body = 'new'").await;

    scene.assert_agrees(&cache, "after a change").await;
}

#[tokio::test]
async fn a_role_for_backups_can_dump_and_the_dump_restores_with_a_feed_that_works() {
    let mut scene = Scene::new(&format!(
        "CREATE ROLE backup; ALTER DEFAULT PRIVILEGES GRANT SELECT ON TABLES TO backup; {NOTES}"
    ))
    .await;
    notes().install_triggers(&scene.pool).await.unwrap();

    let mut pg_dump = scene.database.client("pg_dump");
    pg_dump.args([
        "--role=backup",
        "--exclude-table-data=calb_changes",
        "--inserts",
    ]);
    let output = pg_dump.output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    let dump = String::from_utf8(output.stdout).unwrap();
    let sql: Vec<_> = dump.lines().filter(|own| !own.starts_with('\\')).collect();
    scene.start_over(&sql.join("\n")).await;

    let cache = notes().build(scene.pool.clone()).await.unwrap();
    assert!(is_hit(&cache, async || body(&cache, 1).await).await);
    scene.change(&cache, "UPDATE notes SET body = 'new'").await;
    scene.assert_agrees(&cache, "after the restore").await;
}

#[tokio::test]
async fn an_install_repairs_a_feed_that_was_dropped_or_has_another_owner() {
    let scene = Scene::new(&format!("{NOTES} {ACCOUNTS} CREATE ROLE other")).await;
    notes().install_triggers(&scene.pool).await.unwrap();

    for accident in [
        "DROP TABLE calb_changes",
        "ALTER FUNCTION calb_read_changes OWNER TO other",
    ] {
        scene.psql(accident);
        notes().install_triggers(&scene.pool).await.unwrap();
        scene.psql(APP_RIGHTS);

        let cache = notes().build(scene.pool_of("app").await).await.unwrap();
        assert!(is_hit(&cache, async || body(&cache, 1).await).await);
        scene
            .change(&cache, "UPDATE notes SET body = body || '!'")
            .await;
        scene.assert_agrees(&cache, accident).await;
    }
}
