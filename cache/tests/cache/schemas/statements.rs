//! What a query reads and calls, held against what it declares.

use std::time::Duration;

use calb_cache::{Builder, Cache, Dependency, Projection, Query, RegionOptions};
use calb_testkit::eventually;
use sqlx::AssertSqlSafe;

use super::scene::{
    NOTES, Note, Scene, assert_names, install_and_build, is_hit, notes, quick, settle, verdicts,
    vouched, warnings,
};

const SCHEMA: &str = "
    CREATE EXTENSION citext;
    CREATE TYPE mood AS ENUM ('sad', 'glad');
    CREATE TABLE notes (id int PRIMARY KEY, body text, author int, editor int, code citext,
        mood mood DEFAULT 'sad', at timestamptz DEFAULT '2026-01-01 00:00+00');
    CREATE TABLE stars (note int, giver int);
    INSERT INTO notes VALUES (1, 'one', 1, 2), (2, 'two', 2, 1), (3, 'three', 3, 3);
    INSERT INTO stars VALUES (1, 1), (2, 3);
    CREATE VIEW starred AS SELECT note FROM stars;
    CREATE FUNCTION uid() RETURNS int IMMUTABLE LANGUAGE sql
        AS $$ SELECT current_setting('app.author', true)::int $$;
    CREATE FUNCTION stars_of(int) RETURNS int8 LANGUAGE sql
        AS 'SELECT count(*) FROM stars WHERE note = $1';
    CREATE FUNCTION near(int, int) RETURNS bool IMMUTABLE LANGUAGE sql AS 'SELECT $1 = $2';
    CREATE OPERATOR === (FUNCTION = near, LEFTARG = int, RIGHTARG = int);";

/// Together, they change each column of rows with and without the key 1.
const WRITES: [&str; 10] = [
    "UPDATE notes SET body = 'changed' WHERE id = 2",
    "UPDATE notes SET body = 'again' WHERE id = 1",
    "INSERT INTO notes VALUES (4, 'four', 4, 4)",
    "INSERT INTO stars VALUES (1, 2), (3, 2)",
    "UPDATE stars SET note = 4 WHERE giver = 3",
    "UPDATE notes SET editor = 1 WHERE id = 3",
    "UPDATE notes SET author = 1 WHERE id = 4",
    "UPDATE notes SET mood = 'glad', code = 'x', at = at + '1 hour'",
    "DELETE FROM stars WHERE giver = 1",
    "DELETE FROM notes WHERE id = 2",
];

const ALL: Dependency = Dependency::on("notes");
const AUTHOR: Dependency = ALL.key("author", 1);
const EDITOR: Dependency = ALL.key("editor", 1);
const STARS: Dependency = Dependency::on("stars");
const GIVER: Dependency = STARS.key("giver", 1);

/// What is selected, the clauses, the dependencies, and the doctor's finding.
type Case = (
    &'static str,
    &'static str,
    &'static [Dependency],
    &'static str,
);
type Texts = Projection<Note, (Option<String>,), (i32,)>;

#[rustfmt::skip]
const CALLS: &[Case] = &[
    ("body", "-- this author's rows\nWHERE author = current_setting('app.author', true)::int", &[], "session-dependent"),
    ("body", "-- for any user\nWHERE body <> 'current_user' /* now() */;", &[], "cached"),
    ("lower(body) || length(body) || concat(id, mood) || format('%s', id)", "", &[], "cached"),
    ("json_build_object('id', id)::text || CASE WHEN id IN (1, 2) THEN mood::text END", "", &[], "cached"),
    ("max(code)::text || string_agg(body, ',' ORDER BY id)", "GROUP BY ROLLUP (author)", &[], "cached"),
    ("(rank() OVER (ORDER BY code, id))::text", "WHERE (id, 1) > (0, 1)", &[], "cached"),
    ("body", "WHERE at + interval '90 minutes' > '2026-01-01 02:00+00'", &[], "cached"),
    ("date_trunc('day', at AT TIME ZONE 'UTC')::date - date '2020-01-01' || ''", "", &[], "cached"),
    ("extract(epoch FROM at)::int8::text", "", &[], "cached"),
    ("body", "WHERE time 'now' <= '24:00'", &[], "opaque"),
    ("(SELECT to_json(rows)::text FROM (SELECT array_agg(one) rows FROM (SELECT at) one) two)", "", &[], "session-dependent"),
    ("body", "WHERE author = uid()", &[], "opaque"),
    ("stars_of(id)::text", "", &[], "opaque"),
    ("body", "WHERE author === $1::int", &[], "opaque"),
    ("query_to_xml('TABLE stars', false, false, '')::text", "", &[], "opaque"),
    ("body", "TABLESAMPLE BERNOULLI (100)", &[], "opaque"),
    ("body", "FOR SHARE SKIP LOCKED", &[], "opaque"),
    ("body", "WHERE at < 'now'", &[], "opaque"),
    ("body", "WHERE date 'today' > date '2020-01-01'", &[], "opaque"),
    ("body", "WHERE at < '2030-01-01 12:00'", &[], "opaque"),
    ("body", "WHERE at < now()", &[], "time-dependent"),
    ("body", "WHERE at < CURRENT_TIMESTAMP", &[], "time-dependent"),
    ("body", "WHERE random() < 2", &[], "time-dependent"),
    ("CURRENT_USER::text", "", &[], "session-dependent"),
    ("at::text", "", &[], "session-dependent"),
    ("to_json(notes)::text", "", &[], "session-dependent"),
    ("(SELECT json_agg(inside)::text FROM (SELECT at) inside)", "", &[], "session-dependent"),
    ("body", "WHERE at + interval '1 day' > at", &[], "session-dependent"),
    ("body", "WHERE extract(hour FROM at) < 24", &[], "session-dependent"),
];

#[rustfmt::skip]
const READS: &[Case] = &[
    ("body", "WHERE author = $1", &[AUTHOR.columns(&["body"])], "cached"),
    ("body", "WHERE $1::int = author AND id > 0", &[AUTHOR], "cached"),
    ("body", "WHERE author = $1 OR editor = $1", &[AUTHOR, EDITOR], "cached"),
    ("body", "WHERE author IN ($1, $1)", &[AUTHOR], "cached"),
    ("body", "JOIN stars ON note = id AND giver = $1", &[ALL, GIVER], "cached"),
    ("giver::text", "LEFT JOIN stars ON note = id AND giver = $1", &[ALL, GIVER], "cached"),
    ("body", "FULL JOIN stars ON note = id WHERE giver = $1", &[ALL, GIVER], "cached"),
    ("body", "WHERE EXISTS (SELECT FROM stars WHERE giver = $1 AND note = id)", &[ALL.columns(&["id", "body"]), GIVER], "cached"),
    ("body", "JOIN starred ON note = id", &[ALL, STARS.columns(&["note"])], "cached"),
    ("body", "WHERE id > $1", &[ALL.key("id", 1)], "dependency-widened"),
    ("body", "WHERE $1 IS NOT NULL OR author = $1", &[AUTHOR], "dependency-widened"),
    ("body", "WHERE author = $1 OR editor = $1", &[AUTHOR], "dependency-widened"),
    ("body", "WHERE NOT author = $1", &[AUTHOR], "dependency-widened"),
    ("body", "WHERE author IN ($1, 2)", &[AUTHOR], "dependency-widened"),
    ("body", "WHERE author = ALL(ARRAY[$1])", &[AUTHOR], "dependency-widened"),
    ("body", "WHERE author - 1 = $1", &[AUTHOR], "dependency-widened"),
    ("body", "WHERE editor = $1", &[AUTHOR], "dependency-widened"),
    ("body", "LEFT JOIN stars ON note = id AND author = $1", &[AUTHOR, STARS], "dependency-widened"),
    ("giver::text", "RIGHT JOIN stars ON note = id AND giver = $1", &[ALL, GIVER], "dependency-widened"),
    ("notes.body", "WHERE author = $1 AND id < (SELECT max(id) FROM notes)", &[AUTHOR], "dependency-widened"),
    ("(SELECT count(*)::text FROM notes other WHERE notes.author = $1)", "WHERE author = $1", &[AUTHOR], "dependency-widened"),
    ("body", "WHERE author = $1 UNION SELECT body FROM notes", &[AUTHOR], "dependency-widened"),
    ("body", "WHERE author = $1", &[AUTHOR.columns(&["id"])], "dependency-missing"),
    ("id::text", "WHERE body > 'b'", &[ALL.columns(&["id"])], "dependency-missing"),
    ("id::text", "WHERE EXISTS (SELECT FROM stars WHERE giver = editor)", &[ALL.columns(&["id"]), STARS], "dependency-missing"),
    ("editor::text", "FULL JOIN (SELECT 2::int8) two (editor) USING (editor)", &[ALL.columns(&["id"])], "dependency-missing"),
    ("(notes IS NOT NULL)::text", "", &[ALL.columns(&["id"])], "dependency-missing"),
    ("body", "", &[ALL.updates_only()], "dependency-missing"),
    ("body", "JOIN stars ON note = id", &[], "dependency-missing"),
    ("body", "JOIN starred ON note = id", &[], "dependency-missing"),
    ("body", "WHERE id IN (WITH found AS (TABLE stars) SELECT note FROM found)", &[], "dependency-missing"),
    ("body", ", pg_class WHERE relname = 'notes'", &[], "dependency-missing"),
];

fn declare(number: usize, &(selected, clauses, dependencies, _): &Case) -> &'static Texts {
    let name = format!("case {number}").leak();
    let projection = Projection::new(name, selected, clauses).depends_on(dependencies);
    Box::leak(Box::new(projection))
}

/// Checks each case's finding, and that its rows are the database's after each write.
async fn assert_all(cases: &[Case]) {
    let scene = Scene::new(SCHEMA).await;
    let declared: Vec<_> = (0..).zip(cases).map(|(n, own)| declare(n, own)).collect();
    let builder = declared.iter().fold(quick(), |all, &own| all.declare(own));
    let cache = scene.cache(builder).await;
    let read = async |projection| cache.session().project(projection, (1,)).await.unwrap();

    for ((case, &projection), diagnosis) in cases.iter().zip(&declared).zip(cache.doctor()) {
        let findings = diagnosis.read_through.iter().chain(&diagnosis.warnings);
        let code = findings.map(|finding| finding.code).next();
        assert_eq!(code.unwrap_or("cached"), case.3, "{case:?}: {diagnosis}");
        let hits = is_hit(&cache, async || read(projection).await).await;
        assert_eq!(hits, diagnosis.read_through.is_none(), "{case:?}");
    }

    for write in WRITES {
        scene.change(&cache, write).await;
        for (&(selected, clauses, ..), &projection) in cases.iter().zip(&declared) {
            let sql = AssertSqlSafe(format!("SELECT {selected} FROM notes {clauses}"));
            let ask = sqlx::query_as(sql).bind(1_i64).fetch_all(&scene.pool);
            let mut expected: Vec<(Option<String>,)> = ask.await.unwrap();
            let mut served = read(projection).await.to_vec();
            expected.sort();
            served.sort();
            assert_eq!(served, expected, "{selected} {clauses}, after {write}");
        }
    }
}

#[tokio::test]
async fn a_query_is_cached_only_if_all_that_it_calls_is_known_to_be_safe() {
    assert_all(CALLS).await;
}

#[tokio::test]
async fn a_dependency_narrows_only_what_is_shown_to_be_safe() {
    assert_all(READS).await;
}

#[tokio::test]
async fn a_list_of_ids_depends_only_on_the_columns_that_choose_and_sort_them() {
    const ON_ID: &[Dependency] = &[AUTHOR.columns(&["id"])];
    static BY_ID: Query<Note, (i32,)> =
        Query::new("by_id", "WHERE author = $1 ORDER BY id").depends_on(ON_ID);
    static BY_BODY: Query<Note, (i32,)> =
        Query::new("by_body", "WHERE author = $1 ORDER BY 2").depends_on(ON_ID);
    static NO_ID: Query<Note, (i32,)> =
        Query::new("no_id", "WHERE author = $1").depends_on(&[AUTHOR.columns(&["author"])]);
    let scene = Scene::new(SCHEMA).await;

    let builder = notes().declare(&BY_ID).declare(&BY_BODY).declare(&NO_ID);
    let cache = scene.cache(builder).await;

    let missing = "dependency-missing";
    assert_eq!(verdicts(&cache), ["cached", "cached", missing, missing]);
    assert_eq!(warnings(&cache), [""; 0]);
    assert_names(
        &cache.doctor()[2],
        &["body of notes", "complete_as_declared"],
    );
}

async fn first_text(cache: &Cache, projection: &Texts) -> String {
    let rows = cache.session().project(projection, (1,)).await.unwrap();
    rows[0].0.clone().unwrap()
}

#[tokio::test]
async fn a_function_that_is_vouched_for_is_cached_until_it_is_replaced() {
    static STARRED: Texts =
        Projection::new("starred", "stars_of(id)::text", "WHERE id = $1").depends_on(&[ALL, STARS]);
    let scene = Scene::new(SCHEMA).await;
    let cache = scene.cache(vouched().declare(&STARRED)).await;
    assert!(is_hit(&cache, async || first_text(&cache, &STARRED).await).await);

    scene
        .change(&cache, "INSERT INTO stars VALUES (1, 9)")
        .await;
    assert_eq!(first_text(&cache, &STARRED).await, "2");

    let replace =
        "CREATE OR REPLACE FUNCTION stars_of(int) RETURNS int8 LANGUAGE sql AS 'SELECT 7'";
    scene.change(&cache, replace).await;
    assert_eq!(first_text(&cache, &STARRED).await, "7");
}

static BODY: Texts =
    Projection::new("body", "body", "JOIN starred ON note = id").depends_on(&[ALL, STARS]);

#[tokio::test]
async fn a_query_is_analysed_again_after_a_view_has_changed_and_after_a_lock_has_gone() {
    let scene = Scene::new(SCHEMA).await;
    let cache = scene.cache(quick().declare(&BODY)).await;

    let by_function = "CREATE OR REPLACE VIEW starred AS SELECT uid() AS note";
    scene.change(&cache, by_function).await;
    assert_eq!(verdicts(&cache), ["opaque"]);

    let mut migration = scene.pool.begin().await.unwrap();
    let lock = sqlx::raw_sql("LOCK notes");
    lock.execute(&mut *migration).await.unwrap();
    let as_before = "CREATE OR REPLACE VIEW starred AS SELECT note FROM stars";
    scene.change(&cache, as_before).await;
    assert_eq!(verdicts(&cache), ["not-analysed"]);

    migration.rollback().await.unwrap();
    eventually("it is cached", async || verdicts(&cache) == ["cached"]).await;
}

#[tokio::test]
async fn where_nothing_can_be_analysed_only_queries_need_vouching() {
    let scene = Scene::new(&format!(
        "{SCHEMA} CREATE ROLE app; REVOKE TEMP ON DATABASE postgres FROM PUBLIC"
    ))
    .await;
    let declare = |builder: Builder| builder.entity::<Note>().declare(&BODY);
    declare(quick())
        .install_triggers(&scene.pool)
        .await
        .unwrap();
    scene.psql("GRANT ALL ON ALL TABLES IN SCHEMA public TO app");
    let standby = scene.database.start_standby();

    let mut caches = Vec::new();
    for (pool, cause) in [
        (scene.pool_of("app").await, "TEMP"),
        (standby.pool().await, "standby"),
    ] {
        let cache = declare(quick()).build(pool.clone()).await.unwrap();
        assert_eq!(verdicts(&cache), ["cached", "not-analysed"]);
        assert_names(&cache.doctor()[1], &[cause, "complete_as_declared"]);
        caches.push(cache);

        let half_vouched = declare(vouched()).build(pool.clone()).await.unwrap();
        assert_eq!(verdicts(&half_vouched), ["cached", "not-analysed"]);
        let options = RegionOptions::new().same_for_everyone();
        let builder = declare(quick()).region("body", options.complete_as_declared());
        let trusting = builder.build(pool).await.unwrap();
        assert!(is_hit(&trusting, async || first_text(&trusting, &BODY).await).await);
    }

    standby.promote();
    settle(&caches[1]).await;
    assert_eq!(verdicts(&caches[1]), ["cached", "cached"]);
}

#[tokio::test]
async fn an_empty_result_expires_unless_time_can_only_take_rows_away() {
    static DUE: Query<Note, ()> = Query::new("due", "WHERE at <= now()")
        .valid_until("SELECT min(at) FROM notes WHERE at > now()");
    static OPEN: Query<Note, ()> =
        Query::new("open", "WHERE id < 0 AND at > now() - interval '1 hour'").valid_until("at");
    static NEWEST: Projection<Note, (i32,), ()> =
        Projection::new("newest", "id", "WHERE at <= now()");
    let scene = Scene::new(&format!("{NOTES} ALTER TABLE notes ADD at timestamptz")).await;
    let builder = notes()
        .staleness_bound(Duration::from_secs(1))
        .declare(&DUE)
        .declare(&OPEN)
        .declare(&NEWEST)
        .region("newest", RegionOptions::new().ttl(Duration::from_secs(1)));
    let cache = install_and_build(builder, &scene.pool).await;
    assert_eq!(verdicts(&cache), ["cached"; 4]);
    let ids = async |query| cache.session().query_ids(query, ()).await.unwrap();

    let soon = "UPDATE notes SET at = now() + interval '2 s' WHERE id = 1";
    scene.change(&cache, soon).await;
    assert_eq!(ids(&OPEN).await, [0; 0]);
    eventually("the note is due", async || ids(&DUE).await == [1]).await;

    eventually("a hit", async || {
        let puts = cache.stats().regions[2].puts;
        let hits = cache.stats().regions[2].hits;
        ids(&OPEN).await;
        assert_eq!(cache.stats().regions[2].puts, puts, "it had expired");
        cache.stats().regions[2].hits > hits
    })
    .await;
}
