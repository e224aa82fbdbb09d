//! sqlx's calls and errors, writes, and the limits.

use std::time::Duration;

use calb_cache::__internals::{declared_regions, for_each_read};
use calb_cache::{Budget, Cache, Count, Query, Session, query_as, query_scalar};
use calb_testkit::eventually;
use futures_util::future::join_all;
use sqlx::AssertSqlSafe;
use sqlx::error::ErrorKind;
use sqlx::postgres::PgBindIterExt;

use super::reading::{Read, code_of, until_all_are_analysed, write};
use crate::schemas::scene::{NOTES, Note, Scene, is_hit, never_polling, notes, quick, verdicts};

const BODY: &str = "SELECT body FROM notes WHERE id = $1";

pub(super) async fn body(session: &Session, id: i32) -> Result<String, sqlx::Error> {
    query_scalar(BODY).bind(id).fetch_one(session).await
}

/// Runs `read` until it is analysed, and returns whether it then hits.
pub(super) async fn comes_to_hit<T>(cache: &Cache, read: impl AsyncFn() -> T) -> bool {
    read().await;
    until_all_are_analysed(cache).await;
    is_hit(cache, read).await
}

async fn named_notes() -> (Scene, Cache) {
    let scene = Scene::new(NOTES).await;
    let cache = scene.cache(quick().tables(["notes"])).await;
    (scene, cache)
}

#[tokio::test]
async fn what_is_not_sure_to_stay_the_same_runs_every_time_and_the_doctor_says_why() {
    let (scene, cache) = named_notes().await;
    scene.psql(
        "CREATE TABLE other AS SELECT 1 AS id; CREATE SEQUENCE counter;
        CREATE FUNCTION own() RETURNS int IMMUTABLE RETURN 1",
    );
    for (sql, code) in [
        ("UPDATE notes SET body = body RETURNING id", "has-effect"),
        (
            "WITH gone AS (DELETE FROM notes WHERE false RETURNING id) SELECT count(*) FROM gone",
            "has-effect",
        ),
        ("SELECT id FROM notes FOR SHARE", "has-effect"),
        ("SELECT nextval('counter') FROM notes", "opaque"),
        ("SELECT own() FROM notes", "opaque"),
        ("SELECT xmax::text FROM notes", "opaque"),
        ("SELECT date 'today' FROM notes", "opaque"),
        ("SELECT now() FROM notes", "time-dependent"),
        ("SELECT id FROM notes ORDER BY random()", "time-dependent"),
        ("SELECT current_user::text FROM notes", "session-dependent"),
        ("SELECT 1", "no-named-table"),
        (
            "SELECT id FROM notes JOIN other USING (id)",
            "dependency-missing",
        ),
        ("SELECT count(*) FROM pg_class", "dependency-missing"),
        ("SHOW work_mem", "not-analysed"),
        ("SELECT id FROM notes; -- the end", "not-analysed"),
    ] {
        let read = Read::of(sql);
        let position = read.introduce(&cache).await;
        assert_eq!(code_of(&cache.doctor()[position]), code, "{sql}");
        assert!(!read.with_outcome(&cache).await.1, "{sql}");
    }
}

#[tokio::test]
async fn a_session_reads_what_its_statements_write_from_the_first_time_on() {
    let function = "CREATE FUNCTION set_body(text) RETURNS int LANGUAGE sql
        AS 'UPDATE notes SET body = $1 WHERE id = 1 RETURNING id'";
    let scene = Scene::new(&format!("{NOTES} {function}")).await;
    let cache = scene.cache(never_polling().tables(["notes"])).await;
    assert!(comes_to_hit(&cache, async || body(&cache.session(), 1).await).await);

    for sql in [
        "UPDATE notes SET body = $1 WHERE id = 1 RETURNING id",
        "SELECT set_body($1)",
    ] {
        for text in ["unanalysed", "analysed"] {
            let session = cache.session();
            body(&session, 1).await.unwrap();
            query_scalar::<i32>(sql)
                .bind(text)
                .fetch_one(&session)
                .await
                .unwrap();
            assert_eq!(body(&session, 1).await.unwrap(), text, "{sql}");
            assert!(
                session.last_commit().is_some() || text == "unanalysed",
                "{sql}"
            );
            until_all_are_analysed(&cache).await;
        }
    }

    let session = cache.session();
    let deleted = query_as::<()>("DELETE FROM notes").execute(&session).await;
    assert_eq!(deleted.unwrap().rows_affected(), 2);
    assert!(matches!(
        body(&cache.session(), 1).await,
        Err(sqlx::Error::RowNotFound)
    ));
}

#[tokio::test]
async fn errors_are_sqlxs_own_also_for_those_who_share_a_load() {
    let (scene, cache) = named_notes().await;
    let divide = async |by: i32| {
        let statement =
            query_scalar::<i32>("SELECT id / $1 FROM notes, pg_sleep(0.02) WHERE id = 2");
        statement.bind(by).fetch_one(&cache.session()).await
    };
    assert!(comes_to_hit(&cache, async || divide(1).await).await);
    for result in join_all([0; 4].map(&divide)).await {
        let error = result.unwrap_err();
        assert_eq!(error.as_database_error().unwrap().code().unwrap(), "22012");
    }

    let session = cache.session();
    let twice = query_as::<()>("INSERT INTO notes VALUES (1, '')")
        .execute(&session)
        .await;
    assert_eq!(
        twice.unwrap_err().as_database_error().unwrap().kind(),
        ErrorKind::UniqueViolation
    );

    // As in sqlx, a row that is not asked for is not decoded.
    write(
        &cache,
        &scene.pool,
        "UPDATE notes SET body = NULL WHERE id = 2",
    )
    .await;
    let bodies = || query_scalar::<String>("SELECT body FROM notes ORDER BY id");
    assert!(
        comes_to_hit(&cache, async || bodies()
            .fetch_one(&cache.session())
            .await
            .unwrap())
        .await
    );
    assert!(
        !comes_to_hit(&cache, async || bodies()
            .fetch_all(&cache.session())
            .await
            .unwrap_err())
        .await
    );
    assert!(matches!(
        bodies().fetch_all(&session).await,
        Err(sqlx::Error::ColumnDecode { .. })
    ));

    let by_text = async |text: &str| {
        let count = query_scalar::<i64>("SELECT count(*) FROM notes WHERE body = $1");
        count.bind(text).fetch_one(&cache.session()).await
    };
    assert!(comes_to_hit(&cache, async || by_text("one").await).await);
    assert!(matches!(by_text("\0").await, Err(sqlx::Error::Database(_))));
}

#[tokio::test]
async fn a_writer_does_not_get_the_error_of_a_join_that_began_before_its_write() {
    let schema = "CREATE TABLE posts (id int PRIMARY KEY, author int);
        CREATE TABLE authors (id int PRIMARY KEY, divisor int);
        INSERT INTO posts VALUES (1, 1), (2, 2); INSERT INTO authors VALUES (1, 1), (2, 0)";
    let scene = Scene::new(schema).await;
    let cache = scene.cache(quick().tables(["posts", "authors"])).await;
    let divide = async |id: i32| {
        let statement = query_scalar::<i32>(
            "SELECT (pg_sleep(0.3) IS NULL)::int / divisor
            FROM posts JOIN authors ON authors.id = author WHERE posts.id = $1",
        );
        statement.bind(id).fetch_one(&cache.session()).await
    };
    assert!(comes_to_hit(&cache, async || divide(1).await).await);

    // The first reader leaves, and its load goes on.
    let sleepers = "SELECT FROM pg_stat_activity
        WHERE wait_event = 'PgSleep' AND datname = current_database()";
    let is_sleeping = async || {
        let sleeper = sqlx::query(sleepers).fetch_optional(&scene.pool).await;
        sleeper.unwrap().is_some()
    };
    tokio::select! {
        _ = divide(2) => {}
        () = eventually("the load has its snapshot", is_sleeping) => {}
    }
    write(&cache, &scene.pool, "UPDATE authors SET divisor = 1").await;

    assert_eq!(divide(2).await.unwrap(), 0);
}

#[tokio::test]
async fn an_argument_may_be_an_iterator_that_can_be_encoded_only_once() {
    let (_scene, cache) = named_notes().await;
    let body_of = async |id: i32| {
        let statement = query_scalar::<String>("SELECT body FROM notes WHERE id = ANY($1)");
        let statement = statement.bind([id, 9].into_iter().bind_iter());
        statement.fetch_one(&cache.session()).await.unwrap()
    };
    assert!(comes_to_hit(&cache, async || body_of(1).await).await);
    assert_eq!([body_of(1).await, body_of(2).await], ["one", "two"]);
}

#[tokio::test]
async fn an_argument_that_sqlx_rewrites_as_it_sends_it_still_works_after_the_analysis() {
    #[derive(sqlx::Type)]
    #[sqlx(type_name = "json")]
    struct Document(serde_json::Value);

    let (_scene, cache) = named_notes().await;
    for _ in 0..3 {
        let statement = query_scalar::<i32>("SELECT id FROM notes WHERE body = $1 ->> 'body'");
        let statement = statement.bind(Document(serde_json::json!({ "body": "two" })));
        assert_eq!(statement.fetch_one(&cache.session()).await.unwrap(), 2);
        until_all_are_analysed(&cache).await;
    }
}

#[tokio::test]
async fn misses_share_one_load_and_a_closure_runs_for_each_caller() {
    let (_scene, cache) = named_notes().await;
    let greet = async |id: i32, user: &str| {
        let statement =
            query_scalar::<String>("SELECT body FROM notes, pg_sleep(0.05) WHERE id = $1");
        let statement = statement.bind(id).map(|body| format!("{body} for {user}"));
        statement.fetch_one(&cache.session()).await.unwrap()
    };
    assert!(comes_to_hit(&cache, async || greet(1, "Ada").await).await);

    let before = cache.stats().statements;
    let greetings = join_all(["Ada", "Bob"].map(|user| greet(2, user))).await;
    assert_eq!(greetings, ["two for Ada", "two for Bob"]);
    assert_eq!(cache.stats().statements, before + 1);
}

#[derive(sqlx::Type, Clone, Copy, Debug, PartialEq)]
#[sqlx(type_name = "mood", rename_all = "lowercase")]
enum Mood {
    Glad,
    Sad,
}

#[tokio::test]
async fn arguments_and_rows_may_have_any_of_sqlxs_types() {
    let schema = "CREATE TYPE mood AS ENUM ('glad', 'sad');
        CREATE TABLE days (id uuid PRIMARY KEY, mood mood, extra jsonb, words text UNIQUE);
        INSERT INTO days VALUES ('00000000-0000-0000-0000-000000000001', 'sad', '{\"a\": 1}', 'rainy')";
    let scene = Scene::new(schema).await;
    let cache = scene.cache(quick().tables(["days"])).await;
    let read = async || {
        query_as::<(Mood, String)>(
            "SELECT mood, left(words, $1) FROM days
            WHERE id = $2 AND mood <> $3 AND mood = ANY($4) AND extra @> $5 AND $6 IS NULL;",
        )
        .bind(4_i32)
        .bind(uuid::Uuid::from_u128(1))
        .bind(Mood::Glad)
        .bind([Mood::Sad])
        .bind(serde_json::json!({ "a": 1 }))
        .bind(None::<i16>)
        .fetch_all(&cache.session())
        .await
        .unwrap()
    };
    assert!(comes_to_hit(&cache, &read).await, "{:#?}", cache.doctor());
    assert_eq!(read().await, [(Mood::Sad, "rain".to_owned())]);

    write(&cache, &scene.pool, "UPDATE days SET words = 'snowy'").await;
    assert_eq!(read().await, [(Mood::Sad, "snow".to_owned())]);

    // Such an argument is no text, so it is no key of a column of texts.
    let count = async || {
        let count = query_scalar::<i64>("SELECT count(*) FROM days WHERE words = $1::text");
        count
            .bind(Mood::Sad)
            .fetch_one(&cache.session())
            .await
            .unwrap()
    };
    assert!(comes_to_hit(&cache, &count).await);
    write(&cache, &scene.pool, "UPDATE days SET words = 'sad'").await;
    assert_eq!(count().await, 1);
}

#[tokio::test]
async fn one_text_with_other_types_is_another_statement() {
    let (_scene, cache) = named_notes().await;
    const SQL: &str = "SELECT id, body FROM notes WHERE id = 1 AND $1 IS NOT NULL";
    let read = async || {
        let session = cache.session();
        let pair: (i32, String) = query_as(SQL).bind(1).fetch_one(&session).await.unwrap();
        let id: i32 = query_scalar(SQL).bind(1).fetch_one(&session).await.unwrap();
        (pair, id)
    };
    assert!(comes_to_hit(&cache, &read).await);
    assert_eq!(read().await, ((1, "one".to_owned()), 1));
}

#[tokio::test]
async fn results_count_against_the_budget() {
    let scene = Scene::new(NOTES).await;
    let cache = scene
        .cache(quick().tables(["notes"]).budget(Budget::Bytes(200_000)))
        .await;
    let read = async |length: i32| {
        let statement = query_scalar::<String>("SELECT repeat(body, $1) FROM notes WHERE id = 1");
        statement
            .bind(length)
            .fetch_one(&cache.session())
            .await
            .unwrap()
    };
    assert!(comes_to_hit(&cache, async || read(1).await).await);
    for length in 1000..1100 {
        read(length).await;
    }
    let region = cache.stats().regions.pop().unwrap();
    assert!(
        (100_000..=200_000).contains(&region.bytes) && region.evictions > 0,
        "{region:?}"
    );
}

#[tokio::test]
async fn sql_that_is_built_at_run_time_fills_only_its_own_room() {
    let (_scene, cache) = named_notes().await;
    let send = async |sql: String| {
        let statement = query_scalar::<i32>(AssertSqlSafe(sql));
        statement.fetch_all(&cache.session()).await.unwrap();
    };
    for number in 0..300 {
        send(format!("SELECT id FROM notes WHERE id = {number}")).await;
    }
    assert_eq!(
        verdicts(&cache),
        ["cached"],
        "what comes only once is not even listed"
    );

    let padding = " ".repeat(1 << 19);
    for number in (0..20).map(|number| number / 2) {
        send(format!(
            "SELECT id FROM notes WHERE body = 'secret {number}' {padding}"
        ))
        .await;
    }
    let diagnoses = cache.doctor();
    assert_eq!(diagnoses.len(), 1 + 7 + 1);
    assert_eq!(code_of(&diagnoses[8]), "too-many-statements");
    assert!(diagnoses[8].to_string().contains(file!()));
    assert!(!format!("{diagnoses:?}").contains("secret"));

    let read = async || body(&cache.session(), 1).await;
    read().await.unwrap();
    calb_testkit::eventually("it hits", async || is_hit(&cache, &read).await).await;
}

#[tokio::test]
async fn no_request_waits_for_an_analysis() {
    let scene = Scene::new(NOTES).await;
    let (link, url) = scene.database.link().await;
    let pool = sqlx::PgPool::connect(&url).await.unwrap();
    let builder = quick().tables(["notes"]);
    builder.install_triggers(&pool).await.unwrap();
    let cache = builder.build(pool).await.unwrap();

    link.hold_next("calb_statement");
    body(&cache.session(), 1).await.unwrap();
    link.until_holding().await;
    assert_eq!(body(&cache.session(), 2).await.unwrap(), "two");
    assert_eq!(verdicts(&cache), ["cached", "not-analysed-yet"]);

    link.resume();
    assert!(comes_to_hit(&cache, async || body(&cache.session(), 1).await).await);
}

#[tokio::test]
async fn a_row_that_is_read_by_its_primary_key_is_named_as_an_entity_is() {
    let scene = Scene::new(NOTES).await;
    for builder in [quick(), notes()] {
        let cache = scene.cache(builder.tables(["notes"])).await;
        let read = async || {
            let session = cache.session();
            body(&session, 2).await.unwrap();
            let by_body = query_scalar::<i32>("SELECT id FROM notes WHERE body = $1").bind("one");
            by_body.fetch_one(&session).await.unwrap();
            session
        };
        assert!(comes_to_hit(&cache, &read).await);

        let mut named = Vec::new();
        let names = declared_regions(&cache);
        for_each_read(&read().await, |row| {
            named.push((names[row.region()], row.number()))
        });
        assert_eq!(named, [("notes", Some(2))]);
    }
}

#[tokio::test]
async fn a_declared_query_needs_no_dependencies() {
    static LIKED_BY: Query<Note, (i32,)> =
        Query::new("liked_by", "JOIN likes ON note = id WHERE fan = $1");
    static STARTING: Count<Note, (i32, String)> =
        Count::new("starting", "WHERE left(body, $1) = $2");
    let likes = "CREATE TABLE likes (fan int, note int, PRIMARY KEY (fan, note)); INSERT INTO likes VALUES (1, 1)";
    let scene = Scene::new(&format!("{NOTES} {likes}")).await;
    let builder = notes()
        .declare(&LIKED_BY)
        .declare(&STARTING)
        .tables(["likes"]);
    let cache = scene.cache(builder).await;
    let liked = async || cache.session().query_ids(&LIKED_BY, (1,)).await.unwrap();
    assert_eq!(liked().await, [1]);
    assert_eq!(
        cache
            .session()
            .count(&STARTING, (2, "tw".to_owned()))
            .await
            .unwrap(),
        1
    );

    let unrelated = "INSERT INTO likes VALUES (2, 1); INSERT INTO notes VALUES (3); UPDATE notes SET body = 'x'";
    write(&cache, &scene.pool, unrelated).await;
    let before = cache.stats().statements;
    assert_eq!(liked().await, [1]);
    assert_eq!(cache.stats().statements, before);

    write(&cache, &scene.pool, "DELETE FROM notes WHERE id = 1").await;
    assert!(liked().await.is_empty());
}

#[tokio::test]
async fn without_any_staleness_a_write_by_plain_sql_shows_at_once_even_within_a_session() {
    let scene = Scene::new(NOTES).await;
    let builder = never_polling()
        .tables(["notes"])
        .staleness_bound(Duration::ZERO);
    let cache = scene.cache(builder).await;
    let session = cache.session();
    let read = async || body(&session, 1).await.unwrap();
    read().await;
    calb_testkit::eventually("it hits", async || is_hit(&cache, &read).await).await;

    for round in 0..50 {
        let text = format!("round {round}");
        let update = sqlx::query("UPDATE notes SET body = $1").bind(&text);
        update.execute(&scene.pool).await.unwrap();
        assert_eq!(read().await, text);
        assert_eq!(
            session.get::<Note>(2).await.unwrap().unwrap().body,
            Some(text)
        );
    }
}
