//! Random writes and grants, and reads by random users, held against the database.
//!
//! Each read has a user, a role, a search path and a time zone of its own, and its query calls
//! random functions. The database is asked the same by the same session. It must give the same
//! rows, or refuse too.

use calb_cache::{Cache, Dependency, Entity, Projection};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use sqlx::{AssertSqlSafe, PgPool};

use super::{fill_in, steps};
use crate::schemas::scene::{Scene, quick, settle};
use crate::schemas::tenants::{Hooks, pool_for_requests, request};

const QUERIES: usize = 12;
const OWNERS: i32 = 3;

const SCHEMA: &str = "
    CREATE TABLE things AS SELECT id, id % 3 AS owner, 'body' AS body,
        timestamptz '2026-01-01 20:00+00' AS at FROM generate_series(0, 9) id;
    CREATE TABLE marks (thing int);
    CREATE SCHEMA tenant;
    CREATE TABLE tenant.things AS SELECT id, owner, 'tenant' AS body, at FROM things;
    CREATE FUNCTION uid() RETURNS int IMMUTABLE LANGUAGE sql
        AS $$ SELECT current_setting('app.uid')::int $$;
    CREATE FUNCTION marks_of(int) RETURNS int8 IMMUTABLE LANGUAGE sql
        AS 'SELECT count(*) FROM public.marks WHERE thing = $1';
    CREATE ROLE guest; CREATE ROLE member; CREATE ROLE app IN ROLE guest, member;
    GRANT USAGE ON SCHEMA tenant TO PUBLIC;
    GRANT SELECT ON things, tenant.things, marks TO guest, member";

// In all statements, `#` stands for a random id, `%` for a random owner and `@` for the step.

const CHANGES: &[&str] = &[
    "UPDATE things SET body = 'at @' WHERE id = #",
    "UPDATE things SET owner = % WHERE id = #",
    "UPDATE things SET at = at + interval '5 hours' WHERE id = #",
    "UPDATE tenant.things SET body = 'tenant at @' WHERE id = #",
    "INSERT INTO marks VALUES (#)",
    "DELETE FROM marks WHERE thing = #",
    "REVOKE SELECT ON things FROM guest",
    "GRANT SELECT ON things TO guest",
    "GRANT SELECT ON things TO guest",
    "GRANT SELECT ON things TO guest",
];

const ROLES: &[&str] = &["NONE", "guest", "member"];
const SEARCH_PATHS: &[&str] = &["public", "tenant, public"];
const ZONES: &[&str] = &["UTC", "Asia/Tokyo", "America/Lima"];

const SAFE_VALUES: &[&str] = &[
    "body",
    "upper(body)",
    "concat(body, owner)",
    "md5(body) || id",
];
const OTHER_VALUES: &[&str] = &[
    "at::date::text",
    "to_char(at, 'HH24')",
    "concat(at)",
    "current_user::text",
    "current_setting('app.uid')",
    "public.uid()::text",
    "public.marks_of(id)::text",
    "(SELECT count(*)::text FROM public.marks WHERE thing = id)",
];
const FILTERS: &[&str] = &["owner = $1", "owner = $1 AND id > 2", "owner >= $1"];
const ON_OWNER: &[Dependency] = &[Dependency::on("public.things").key("owner", 1)];

#[derive(Entity)]
#[entity(table = "things")]
struct Thing {
    id: i32,
    body: String,
}

#[derive(Entity)]
#[entity(table = "public.things")]
struct PublicThing {
    id: i32,
    body: String,
}

/// The rows, or `None` for a lack of rights.
type Answer = Option<Vec<String>>;

struct Question {
    projection: Projection<PublicThing, (String,), (i32,)>,
    sql: String,
    is_safe: bool,
}

impl Question {
    fn random(number: usize, random: &mut SmallRng) -> &'static Self {
        let is_safe = number.is_multiple_of(3);
        let [first, mut second, filter] =
            [SAFE_VALUES, SAFE_VALUES, FILTERS].map(|choices| choices.choose(random).unwrap());
        if !is_safe {
            // Each of these gets its turn.
            second = &OTHER_VALUES[number - number / 3 - 1];
        }
        let selected = &*format!("{first} || {second}").leak();
        let clauses = &*format!("WHERE {filter} ORDER BY id").leak();
        let name = format!("query {number}").leak();
        Box::leak(Box::new(Self {
            sql: format!("SELECT {selected} FROM public.things {clauses}"),
            projection: Projection::new(name, selected, clauses).depends_on(ON_OWNER),
            is_safe,
        }))
    }
}

#[tokio::test]
async fn every_session_gets_what_the_database_would_give_it() {
    let mut random = SmallRng::seed_from_u64(4);
    let scene = Scene::new(SCHEMA).await;
    let questions: Vec<_> = (0..QUERIES)
        .map(|n| Question::random(n, &mut random))
        .collect();
    let mut builder = quick().entity::<Thing>().entity::<PublicThing>();
    for question in &questions {
        builder = builder.declare(&question.projection);
    }
    builder.install_triggers(&scene.pool).await.unwrap();
    scene.psql("GRANT ALL ON calb_changes, calb_feed TO app");
    let pool = pool_for_requests(&scene.login_of("app"), Hooks::Reset).await;
    let cache = builder.build(pool.clone()).await.unwrap();

    for step in 0..steps() {
        let change = fill_in(CHANGES.choose(&mut random).unwrap(), step, &mut random);
        let changing = sqlx::raw_sql(AssertSqlSafe(change.clone()));
        changing.execute(&scene.pool).await.unwrap();
        settle(&cache).await;

        for question in &questions {
            let number = random.random_range(0..OWNERS);
            // The second session meets whatever the first has left in the cache.
            for _ in 0..2 {
                let set_up = random_session(&mut random);
                let case = format!("{set_up}, with {number}, after step {step}: {change}");
                request(&set_up, compare(&cache, &pool, question, number, &case)).await;
            }
        }
    }

    let regions = cache.stats().regions;
    let are_safe = questions.iter().map(|question| question.is_safe);
    for (region, is_safe) in regions
        .iter()
        .zip([false, true].into_iter().chain(are_safe))
    {
        assert_eq!(region.hits > region.misses / 4, is_safe, "{region:?}");
    }
}

fn random_session(random: &mut SmallRng) -> String {
    let user = random.random_range(0..OWNERS);
    let [role, path, zone] = [ROLES, SEARCH_PATHS, ZONES].map(|own| own.choose(random).unwrap());
    format!(
        "SET app.uid = {user}; SET ROLE {role}; SET search_path = {path}; SET TimeZone = '{zone}'"
    )
}

/// Asks `question` for the owner `number`, and for the thing with that id in both ways.
async fn compare(cache: &Cache, pool: &PgPool, question: &Question, number: i32, case: &str) {
    let session = cache.session();
    let rows = session.project(&question.projection, (number,)).await;
    let rows = rows.map(|rows| rows.iter().map(|(text,)| text.clone()).collect());
    let thing = session.get::<Thing>(number).await;
    let thing = thing.map(|thing| vec![thing.unwrap().body.clone()]);
    let public_thing = session.get::<PublicThing>(number).await;
    let public_thing = public_thing.map(|thing| vec![thing.unwrap().body.clone()]);

    for (served, sql) in [
        (rows, question.sql.as_str()),
        (thing, "SELECT body FROM things WHERE id = $1"),
        (public_thing, "SELECT body FROM public.things WHERE id = $1"),
    ] {
        let ask = sqlx::query_scalar(AssertSqlSafe(sql)).bind(number);
        let expected = ask.persistent(false).fetch_all(pool).await;
        assert_eq!(as_answer(served), as_answer(expected), "{sql}; {case}");
    }
}

fn as_answer(outcome: Result<Vec<String>, impl ToString>) -> Answer {
    let message = match outcome {
        Ok(rows) => return Some(rows),
        Err(error) => error.to_string(),
    };
    assert!(
        message.contains("permission denied for table things"),
        "{message}"
    );
    None
}
