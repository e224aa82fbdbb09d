//! Rows that depend on who asks.

use std::time::Duration;

use calb_cache::{Cache, Count, Dependency, Entity, NaturalKey, RegionOptions};
use calb_testkit::eventually;
use sqlx::PgPool;

use super::scene::{
    NOTES, Note, Scene, assert_names, body, install_and_build, is_hit, notes, quick, verdicts,
    warnings,
};
use super::tenants::{Hooks, pool_for_requests, request};
use crate::library::advance_clock;

/// Each tenant may see only the note whose id is its number.
const POLICY: &str = "ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON notes USING (id = current_setting('app.tenant')::int);";
const TENANT_ROLE: &str = "CREATE ROLE tenant; GRANT ALL ON ALL TABLES IN SCHEMA public TO tenant;";
const SECOND_SCHEMA: &str = "CREATE SCHEMA second;
    CREATE TABLE second.notes AS SELECT 1 AS id, 'second' AS body;";

async fn pool_of_tenants(scene: &Scene) -> PgPool {
    pool_for_requests(&scene.pool.connect_options(), Hooks::Reset).await
}

async fn as_tenant<T>(tenant: i32, work: impl Future<Output = T>) -> T {
    request(&format!("SET ROLE tenant; SET app.tenant = {tenant}"), work).await
}

async fn assert_tenants_are_apart(cache: &Cache) {
    assert_eq!(as_tenant(1, body(cache, 1)).await.as_deref(), Some("one"));
    assert_eq!(as_tenant(2, body(cache, 1)).await, None);
    assert_eq!(as_tenant(1, body(cache, 2)).await, None);
    assert_eq!(as_tenant(2, body(cache, 2)).await.as_deref(), Some("two"));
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
    assert!(as_tenant(1, find()).await.is_some());
    assert!(as_tenant(2, find()).await.is_none());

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
    assert_eq!(warnings(&cache), ["keys-hidden"]);

    scene
        .change(&cache, "UPDATE notes SET body = 'new' WHERE id = 1")
        .await;
    assert_eq!(body(&cache, 1).await.as_deref(), Some("new"));

    scene
        .change(&cache, "ALTER POLICY shown ON notes USING (id = 2)")
        .await;

    assert_eq!(body(&cache, 1).await, None);
    assert_eq!(body(&cache, 2).await.as_deref(), Some("two"));
}

#[tokio::test]
async fn a_policy_that_is_the_same_for_everyone_must_not_change_rows_unreported() {
    let mut scene = Scene::new("CREATE ROLE tenant").await;
    for (policy, verdict) in [
        ("id IN (TABLE shown)", "dependency-missing"),
        ("now() > '2000-01-01 00:00+00'", "time-dependent"),
    ] {
        let schema = format!(
            "{NOTES} CREATE TABLE shown (id int); ALTER TABLE notes ENABLE ROW LEVEL SECURITY;
            CREATE POLICY some_rows ON notes USING ({policy})"
        );
        scene.start_over(&schema).await;
        let builder = notes().other_regions(RegionOptions::new().same_for_everyone());
        builder.install_triggers(&scene.pool).await.unwrap();
        scene.psql(
            "GRANT USAGE ON SCHEMA public TO tenant;
            GRANT ALL ON ALL TABLES IN SCHEMA public TO tenant",
        );

        let cache = builder.build(scene.pool_of("tenant").await).await.unwrap();

        assert_eq!(verdicts(&cache), [verdict], "{policy}");
    }
}

#[tokio::test]
async fn a_temporary_table_is_read_through() {
    let scene = Scene::new(NOTES).await;
    notes().install_triggers(&scene.pool).await.unwrap();
    let pool = scene
        .pool_with("CREATE TEMPORARY TABLE notes (id int, body text)")
        .await;
    let cache = notes().build(pool).await.unwrap();
    assert_eq!(verdicts(&cache), ["temporary"]);
}

#[tokio::test]
async fn a_name_that_could_mean_two_tables_is_read_through_unless_qualified_or_vouched_for() {
    #[derive(Entity)]
    #[entity(table = "public.notes", region = "qualified")]
    struct Qualified {
        id: i32,
    }
    /// PostgreSQL has a view of this name, in a schema that nobody searches.
    #[derive(Entity)]
    #[entity(table = "domains")]
    struct Domain {
        id: i32,
    }
    static WHOLLY: Count<Qualified, ()> = Count::new("wholly", "");
    static PARTLY: Count<Qualified, ()> = Count::new("partly", ", notes AS other");
    static VOUCHED: Count<Note, ()> = Count::new("vouched", "");
    let scene = Scene::new(&format!("{NOTES} CREATE TABLE domains (id int)")).await;
    let builder = notes()
        .entity::<Qualified>()
        .entity::<Domain>()
        .declare(&WHOLLY)
        .declare(&PARTLY)
        .declare(&VOUCHED)
        .region("vouched", RegionOptions::new().same_search_path());
    let cache = scene.cache(builder).await;
    assert_eq!(verdicts(&cache), ["cached"; 6]);

    scene.change(&cache, SECOND_SCHEMA).await;
    let expected = [
        "namesake", "cached", "cached", "cached", "namesake", "cached",
    ];
    assert_eq!(verdicts(&cache), expected);
    assert_names(&cache.doctor()[0], &["second.notes", "same_search_path"]);

    scene.change(&cache, "DROP SCHEMA second CASCADE").await;
    assert_eq!(verdicts(&cache), ["cached"; 6]);
}

#[tokio::test]
async fn each_search_path_gets_its_own_table_or_its_own_error() {
    let mut scene = Scene::new("").await;
    for hooks in [Hooks::Reset, Hooks::OnlySet] {
        for other_schema in ["CREATE SCHEMA second", SECOND_SCHEMA] {
            scene.psql("DROP SCHEMA IF EXISTS second CASCADE");
            scene.start_over(&format!("{NOTES} {other_schema}")).await;
            notes().install_triggers(&scene.pool).await.unwrap();
            let pool = pool_for_requests(&scene.pool.connect_options(), hooks).await;
            let cache = notes().build(pool).await.unwrap();

            let first = request("SET search_path = public", body(&cache, 1)).await;
            let session = cache.session();
            let second = request("SET search_path = second", session.get::<Note>(1)).await;

            assert_eq!(first.as_deref(), Some("one"));
            match second {
                Ok(note) => assert_eq!(note.unwrap().body.as_deref(), Some("second")),
                Err(error) => assert_names(error, &["does not exist"]),
            }
        }
    }
}

#[tokio::test]
async fn a_guest_gets_no_row_that_another_role_has_read() {
    let scene = Scene::new(&format!(
        "{NOTES} CREATE ROLE guest; CREATE ROLE reader; CREATE ROLE app IN ROLE guest, reader"
    ))
    .await;
    notes().install_triggers(&scene.pool).await.unwrap();
    scene.psql("GRANT ALL ON ALL TABLES IN SCHEMA public TO reader");
    let superuser = scene.pool.connect_options();
    let app = scene.login_of("app");

    for (login, hooks, set_up) in [
        (&app, Hooks::Reset, "SET ROLE reader"),
        (&app, Hooks::OnlySet, "SELECT"),
        (&superuser, Hooks::Reset, "SELECT"),
        (&superuser, Hooks::OnlySet, "SET ROLE reader"),
    ] {
        let pool = pool_for_requests(login, hooks).await;
        let cache = notes().build(pool).await.unwrap();

        let allowed = request(set_up, body(&cache, 1)).await;
        let session = cache.session();
        let refused = request("SET ROLE guest", session.get::<Note>(1)).await;

        assert_eq!(allowed.as_deref(), Some("one"));
        assert_names(refused.unwrap_err(), &["permission denied"]);
        assert_eq!(verdicts(&cache), ["role-dependent"]);
        assert_names(&cache.doctor()[0], &["same_for_everyone"]);
    }
}

#[tokio::test]
async fn an_owner_or_a_superuser_is_cached_for_as_long_as_it_could_take_no_lesser_role() {
    let scene = Scene::new(&format!(
        "CREATE ROLE guest; CREATE ROLE admins IN ROLE pg_monitor; CREATE ROLE owner IN ROLE admins;
        GRANT CREATE ON SCHEMA public TO owner; SET ROLE owner; {NOTES}"
    ))
    .await;
    let of_owner = install_and_build(notes(), &scene.pool_of("owner").await).await;
    let of_superuser = scene.cache(notes()).await;
    for cache in [&of_owner, &of_superuser] {
        assert!(is_hit(cache, async || body(cache, 1).await).await);
    }

    for (change, verdict) in [
        ("GRANT guest TO owner", "role-dependent"),
        ("GRANT SELECT (id) ON notes TO guest", "role-dependent"),
        ("GRANT SELECT ON notes TO guest", "cached"),
        (
            "REVOKE USAGE ON SCHEMA public FROM PUBLIC; GRANT USAGE ON SCHEMA public TO owner",
            "role-dependent",
        ),
        ("REVOKE guest FROM owner", "cached"),
    ] {
        scene.change(&of_owner, change).await;
        assert_eq!(verdicts(&of_owner), [verdict], "{change}");
    }
    assert_eq!(verdicts(&of_superuser), ["cached"]);
}

#[tokio::test]
async fn each_time_zone_and_date_style_gets_the_databases_answer() {
    static ON_DAY: Count<Note, (String,)> = Count::new("on_day", "WHERE at::date = $1::date");
    static DUE: Count<Note, (String,)> = Count::new("due", "WHERE due = $1::date");
    static AT: NaturalKey<Note, time::PrimitiveDateTime> = NaturalKey::new("at", "at");
    let scene = Scene::new(&format!(
        "{NOTES} ALTER TABLE notes ADD at timestamptz DEFAULT '2026-02-01 20:00+00',
            ADD due date DEFAULT '2026-02-01'"
    ))
    .await;
    let builder = notes().declare(&ON_DAY).declare(&DUE).declare(&AT);
    builder.install_triggers(&scene.pool).await.unwrap();
    let cache = builder.build(pool_of_tenants(&scene).await).await.unwrap();
    let count = async |count, date: &str| {
        let session = cache.session();
        session.count(count, (date.to_owned(),)).await.unwrap()
    };

    for (set_up, question, date, expected) in [
        ("SET TimeZone = UTC", &ON_DAY, "2026-02-01", 2),
        ("SET TimeZone = 'Asia/Tokyo'", &ON_DAY, "2026-02-01", 0),
        ("SET DateStyle = MDY", &DUE, "02/01/2026", 2),
        ("SET DateStyle = DMY", &DUE, "02/01/2026", 0),
    ] {
        let counted = request(set_up, count(question, date)).await;
        assert_eq!(counted, expected, "{set_up}");
    }
    assert!(is_hit(&cache, async || count(&DUE, "2026-02-01").await).await);
    let expected = ["cached", "session-dependent", "cached", "session-dependent"];
    assert_eq!(verdicts(&cache), expected);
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

    // Without the function that reads past them, the feed's policies would hide changes.
    scene.psql("ALTER FUNCTION calb_read_changes SECURITY INVOKER");
    let names_the_cause = async || cache.doctor()[0].to_string().contains("row-level security");
    eventually("the feed fails", names_the_cause).await;
    assert_eq!(verdicts(&cache), ["feed-late", "cached"]);

    scene.psql("ALTER TABLE fixed ENABLE ROW LEVEL SECURITY");
    let is_noticed = async || verdicts(&cache) == ["feed-late", "row-security"];
    eventually("the other table is judged again", is_noticed).await;
}
