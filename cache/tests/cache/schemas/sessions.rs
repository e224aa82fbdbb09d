//! Rows that depend on who asks.

use std::time::Duration;

use calb_cache::{Cache, Count, Dependency, Entity, NaturalKey, RegionOptions};
use calb_testkit::eventually;
use sqlx::postgres::PgPoolOptions;
use sqlx::{AssertSqlSafe, PgConnection, PgPool};

use super::scene::{NOTES, Note, Scene, body, is_hit, notes, quick, verdicts, warnings};
use crate::library::advance_clock;

tokio::task_local! {
    static TENANT: i32;
}

/// Each tenant may see only the note whose id is its number.
const POLICY: &str = "ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON notes USING (id = current_setting('app.tenant')::int);";
const TENANT_ROLE: &str = "CREATE ROLE tenant; GRANT ALL ON ALL TABLES IN SCHEMA public TO tenant;";

async fn become_tenant(connection: &mut PgConnection) -> Result<(), sqlx::Error> {
    let sql = match TENANT.try_with(|tenant| *tenant) {
        Ok(tenant) => format!("SET ROLE tenant; SET app.tenant = {tenant}"),
        Err(_) => "RESET ROLE; RESET app.tenant".to_owned(),
    };
    sqlx::raw_sql(AssertSqlSafe(sql))
        .execute(connection)
        .await?;
    Ok(())
}

async fn pool_of_tenants(scene: &Scene) -> PgPool {
    let options = PgPoolOptions::new()
        .after_connect(|connection, _| Box::pin(become_tenant(connection)))
        .before_acquire(|connection, _| {
            Box::pin(async { become_tenant(connection).await.map(|()| true) })
        });
    options.connect(scene.database.url()).await.unwrap()
}

async fn assert_tenants_are_apart(cache: &Cache) {
    assert_eq!(
        TENANT.scope(1, body(cache, 1)).await.as_deref(),
        Some("one")
    );
    assert_eq!(TENANT.scope(2, body(cache, 1)).await, None);
    assert_eq!(TENANT.scope(1, body(cache, 2)).await, None);
    assert_eq!(
        TENANT.scope(2, body(cache, 2)).await.as_deref(),
        Some("two")
    );
}

#[tokio::test]
async fn no_tenant_gets_anothers_row_or_sees_its_keys_in_the_feed() {
    static BY_BODY: NaturalKey<Note, String> = NaturalKey::new("by_body", "body");
    let scene = Scene::new(&format!("{NOTES} {POLICY} {TENANT_ROLE}")).await;
    let builder = notes().declare(&BY_BODY);
    builder.install_triggers(&scene.pool).await.unwrap();
    let cache = builder.build(pool_of_tenants(&scene).await).await.unwrap();

    assert_eq!(verdicts(&cache), ["row-security", "row-security"]);
    assert_tenants_are_apart(&cache).await;
    let find = async || cache.session().find(&BY_BODY, "one").await.unwrap();
    assert!(TENANT.scope(1, find()).await.is_some());
    assert!(TENANT.scope(2, find()).await.is_none());

    scene.psql("UPDATE notes SET body = 'secret@example.com' WHERE id = 1");
    assert_eq!(scene.psql("SELECT count(*) FROM calb_changes"), "0");
}

#[tokio::test]
async fn row_security_that_comes_later_is_noticed_with_and_without_a_feed() {
    let scene = Scene::new(&format!("{NOTES} {TENANT_ROLE}")).await;
    notes().install_triggers(&scene.pool).await.unwrap();
    let mut caches = Vec::new();
    let usual = RegionOptions::new();
    for options in [
        usual,
        usual.ttl_only(Duration::from_secs(3600)),
        usual.read_only(),
    ] {
        let builder = notes().other_regions(options);
        let cache = builder.build(pool_of_tenants(&scene).await).await.unwrap();
        assert!(is_hit(&cache, async || body(&cache, 1).await).await);
        caches.push(cache);
    }

    scene.psql(POLICY);
    advance_clock(Duration::from_secs(15)).await;

    for cache in &caches {
        eventually("it is noticed", async || {
            verdicts(cache) == ["row-security"]
        })
        .await;
        assert_tenants_are_apart(cache).await;
    }
}

#[tokio::test]
async fn a_query_or_a_view_is_not_shared_if_anything_behind_it_depends_on_the_session() {
    #[derive(Entity)]
    #[entity(table = "plain")]
    struct Plain {
        id: i32,
    }
    #[derive(Entity)]
    #[entity(table = "over_notes")]
    struct OverNotes {
        id: i32,
    }
    #[derive(Entity)]
    #[entity(table = "mine")]
    struct Mine {
        id: i32,
    }
    static JOINED: Count<Plain, ()> =
        Count::new("joined", "JOIN notes USING (id)").depends_on(&[Dependency::on("plain")]);
    static OF_TENANT: Count<Plain, ()> =
        Count::new("of_tenant", "WHERE id = current_setting('app.tenant')::int");
    static OF_USER: Count<Plain, ()> = Count::new("of_user", "WHERE current_user_name = 'x'");
    let scene = Scene::new(&format!(
        "{NOTES} {POLICY}
        CREATE TABLE plain (id int PRIMARY KEY, current_user_name text);
        CREATE VIEW inner_notes AS TABLE notes;
        CREATE VIEW over_notes AS TABLE inner_notes;
        CREATE VIEW mine AS SELECT id FROM plain WHERE current_user_name = CURRENT_USER"
    ))
    .await;
    let expiring = RegionOptions::new().ttl_only(Duration::from_secs(3600));
    let builder = quick()
        .declare(&JOINED)
        .declare(&OF_TENANT)
        .declare(&OF_USER)
        .entity::<OverNotes>()
        .entity::<Mine>()
        .region("over_notes", expiring)
        .region("mine", expiring);

    let cache = scene.cache(builder).await;

    let expected = [
        "row-security",
        "session-dependent",
        "cached",
        "row-security",
        "session-dependent",
    ];
    assert_eq!(verdicts(&cache), expected);
}

#[tokio::test]
async fn a_table_whose_policies_are_the_same_for_everyone_is_cached_and_follows_them() {
    let scene = Scene::new(&format!(
        "{NOTES} ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
        CREATE POLICY shown ON notes USING (id = 1);"
    ))
    .await;
    let builder = notes().other_regions(RegionOptions::new().same_for_everyone());
    builder.install_triggers(&scene.pool).await.unwrap();
    scene.psql(TENANT_ROLE);
    let pool = scene.pool_with("SET ROLE tenant").await;
    let cache = builder.build(pool).await.unwrap();
    assert!(is_hit(&cache, async || body(&cache, 1).await).await);
    assert_eq!(body(&cache, 2).await, None);

    scene
        .change(&cache, "ALTER POLICY shown ON notes USING (id = 2)")
        .await;

    assert_eq!(body(&cache, 1).await, None);
    assert_eq!(body(&cache, 2).await.as_deref(), Some("two"));
}

#[tokio::test]
async fn a_temporary_table_is_read_through_and_a_schema_for_each_tenant_gets_a_warning() {
    let scene = Scene::new(&format!(
        "{NOTES} CREATE SCHEMA other; CREATE TABLE other.notes (LIKE notes)"
    ))
    .await;
    assert_eq!(warnings(&scene.cache(notes()).await), ["namesake"]);

    let pool = scene
        .pool_with("CREATE TEMPORARY TABLE notes (id int, body text)")
        .await;
    let cache = notes().build(pool).await.unwrap();
    assert_eq!(verdicts(&cache), ["temporary"]);
}

#[tokio::test]
async fn row_security_on_the_feed_stops_its_hits_and_other_regions_are_still_watched() {
    #[derive(Entity)]
    #[entity(table = "fixed")]
    struct Fixed {
        id: i32,
    }
    let scene = Scene::new(&format!("{NOTES} CREATE TABLE fixed (id int PRIMARY KEY)")).await;
    let builder = notes()
        .entity::<Fixed>()
        .region("fixed", RegionOptions::new().read_only())
        .staleness_bound(Duration::from_millis(300));
    builder.install_triggers(&scene.pool).await.unwrap();
    scene.psql(TENANT_ROLE);
    let pool = scene.pool_with("SET ROLE tenant").await;
    let cache = builder.build(pool).await.unwrap();

    scene.psql("ALTER TABLE calb_changes ENABLE ROW LEVEL SECURITY");
    let names_the_cause = async || cache.doctor()[0].to_string().contains("row-level security");
    eventually("the feed fails", names_the_cause).await;
    assert_eq!(verdicts(&cache), ["feed-late", "cached"]);

    scene.psql("ALTER TABLE fixed ENABLE ROW LEVEL SECURITY");
    let is_noticed = async || verdicts(&cache) == ["feed-late", "row-security"];
    eventually("the other table is judged again", is_noticed).await;
}
