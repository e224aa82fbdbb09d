//! Random writes, DDL and reads, held against the database.
//!
//! Each step changes the database past the cache, waits until the cache has polled, and then asks
//! both the same questions. The answers of one step are still cached at the next, so any change
//! that the cache has missed shows as a difference. For a longer run, set `CALB_DIFFERENTIAL_STEPS`.
//!
//! This file varies the tables. `sessions.rs` varies who asks, and what the queries call.

mod sessions;

use calb_cache::{
    Builder, Cache, Collection, Count, Dependency, Embedded, Entity, NaturalKey, Query,
};
use rand::rngs::SmallRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use sqlx::{AssertSqlSafe, PgPool};

use super::scene::{Scene, quick, settle};

const DEFAULT_STEPS: u32 = 120;
const IDS: i32 = 10;
const OWNERS: i32 = 3;
const CODES: [&str; 4] = ["a1", "A1", "a2 ", "a7"];

#[derive(Entity)]
#[entity(table = "things")]
struct Thing {
    id: i32,
    body: String,
}

static BY_CODE: NaturalKey<Thing, String> = NaturalKey::new("by_code", "code");
static OF_OWNER: Collection<Thing, i32> = Collection::new("of_owner", "owner").order_by(&["body"]);
static BY_VALUE: Embedded<Thing, i32> = Embedded::new("by_value", "owner").order_by(&["body"]);
static FIRST_TWO: Query<Thing, (i32,)> =
    Query::new("first_two", "WHERE owner = $1 ORDER BY body, id LIMIT 2").depends_on(&[
        Dependency::on("things")
            .key("owner", 1)
            .columns(&["body", "id"]),
    ]);
static NUMBER: Count<Thing, (i32,)> = Count::new("number", "WHERE owner = $1")
    .depends_on(&[Dependency::on("things").key("owner", 1).columns(&["owner"])]);

fn declarations() -> Builder {
    let lists = quick()
        .declare(&BY_CODE)
        .declare(&OF_OWNER)
        .declare(&BY_VALUE);
    lists.entity::<Thing>().declare(&FIRST_TWO).declare(&NUMBER)
}

// In all statements, `#` stands for a random id, `%` for a random owner and `@` for the step.

const WRITES: &[&str] = &[
    "INSERT INTO things (id, owner, code, body) SELECT n, %, 'a' || n, 'new @' FROM (SELECT # n) one
        WHERE n NOT IN (SELECT id FROM things)",
    "UPDATE things SET body = '# at @' WHERE id = #",
    "UPDATE things SET body = '# at @' WHERE owner = %",
    "UPDATE things SET owner = % WHERE id = #",
    "UPDATE things SET code = 'a#' WHERE id = #",
    "UPDATE things SET id = n FROM (SELECT # n) one
        WHERE id = # AND n NOT IN (SELECT id FROM things)",
    "DELETE FROM things WHERE id = #",
    "BEGIN; UPDATE things SET body = 'never'; ROLLBACK",
    "BEGIN; UPDATE things SET owner = % WHERE id = #; SAVEPOINT part; DELETE FROM things;
        ROLLBACK TO part; COMMIT",
];

const DDL: &[&str] = &[
    "ALTER TABLE things DROP body, ADD body text NOT NULL DEFAULT 'added @'",
    "ALTER TABLE things RENAME body TO was; ALTER TABLE things RENAME spare TO body;
        ALTER TABLE things RENAME was TO spare",
    "ALTER TABLE things ALTER body TYPE text USING body || '@'",
    "ALTER TABLE things ALTER code TYPE citext",
    "ALTER TABLE things ALTER code TYPE char(5)",
    "ALTER TABLE things ALTER code TYPE text",
    "ALTER TABLE things DISABLE TRIGGER ALL; UPDATE things SET body = 'unseen @';
        ALTER TABLE things ENABLE TRIGGER ALL",
    "VACUUM FULL things",
];

const COLUMNS: &str = "id int PRIMARY KEY, owner int, code text,
    body text NOT NULL DEFAULT 'body', spare text NOT NULL DEFAULT 'spare'";

/// One kind of table, and the DDL that only it has.
struct Schema {
    tables: String,
    own_ddl: &'static [&'static str],
}

#[tokio::test]
async fn a_plain_table_stays_equal() {
    let schema = Schema {
        tables: format!("CREATE TABLE things ({COLUMNS})"),
        own_ddl: &[
            "TRUNCATE things",
            "CREATE TABLE next (LIKE things INCLUDING ALL);
                INSERT INTO next SELECT * FROM things WHERE id <> #;
                DROP TABLE things; ALTER TABLE next RENAME TO things",
        ],
    };
    run(1, &schema).await;
}

#[tokio::test]
async fn a_partitioned_table_stays_equal() {
    let schema = Schema {
        tables: format!(
            "CREATE TABLE things ({COLUMNS}) PARTITION BY RANGE (id);
            CREATE TABLE low PARTITION OF things FOR VALUES FROM (0) TO (5);
            CREATE TABLE high PARTITION OF things DEFAULT"
        ),
        own_ddl: &[
            "TRUNCATE low",
            "UPDATE high SET body = 'direct @'",
            "DROP TABLE high; CREATE TABLE high PARTITION OF things DEFAULT",
            "ALTER TABLE things DETACH PARTITION high; UPDATE high SET owner = %;
                ALTER TABLE things ATTACH PARTITION high DEFAULT",
            "ALTER TABLE low DISABLE TRIGGER ALL",
        ],
    };
    run(2, &schema).await;
}

#[tokio::test]
async fn a_table_with_heirs_stays_equal() {
    let schema = Schema {
        tables: format!("CREATE TABLE things ({COLUMNS}); CREATE TABLE heir () INHERITS (things)"),
        own_ddl: &[
            "TRUNCATE heir",
            "UPDATE heir SET body = 'direct @'",
            "WITH moved AS (DELETE FROM ONLY things WHERE owner = % RETURNING *)
                INSERT INTO heir TABLE moved",
            "DROP TABLE heir; CREATE TABLE heir () INHERITS (things)",
        ],
    };
    run(3, &schema).await;
}

fn steps() -> u32 {
    let steps = std::env::var("CALB_DIFFERENTIAL_STEPS");
    steps.map_or(DEFAULT_STEPS, |steps| steps.parse().unwrap())
}

async fn run(seed: u64, schema: &Schema) {
    let scene = Scene::new(&format!(
        "CREATE EXTENSION citext; {};
        INSERT INTO things (id, owner, code) SELECT n, n % 3, 'a' || n FROM generate_series(0, 7) n",
        schema.tables
    ))
    .await;
    let cache = scene.cache(declarations()).await;
    let mut random = SmallRng::seed_from_u64(seed);

    for step in 0..steps() {
        let statements = match random.random_range(0..10) {
            0 => DDL,
            1 => schema.own_ddl,
            _ => WRITES,
        };
        let sql = fill_in(statements.choose(&mut random).unwrap(), step, &mut random);
        let change = sqlx::raw_sql(AssertSqlSafe(sql.clone()));
        change.execute(&scene.pool).await.expect(&sql);
        if random.random_ratio(1, 4) {
            declarations().install_triggers(&scene.pool).await.unwrap();
        }
        settle(&cache).await;

        for (question, answer) in answers(&cache).await {
            let expected = ask(&scene.pool, &question).await;
            assert_eq!(answer, expected, "{question}, after step {step}: {sql}");
        }
    }

    for region in cache.stats().regions {
        assert!(region.hits > region.misses / 4, "{region:?}");
    }
}

fn fill_in(template: &str, step: u32, random: &mut SmallRng) -> String {
    let mut sql = String::new();
    for character in template.chars() {
        match character {
            '#' => sql += &random.random_range(0..IDS).to_string(),
            '%' => sql += &random.random_range(0..OWNERS).to_string(),
            '@' => sql += &step.to_string(),
            other => sql.push(other),
        }
    }
    sql
}

/// Each read of the cache, as the SQL that asks the same, and the cache's answer.
async fn answers(cache: &Cache) -> Vec<(String, Vec<String>)> {
    let mut answers = Vec::new();
    let mut note = |clauses: String, things: Vec<&Thing>| {
        let question = format!("SELECT id || body FROM things {clauses}");
        let as_text = |thing: &&Thing| format!("{}{}", thing.id, thing.body);
        answers.push((question, things.iter().map(as_text).collect()));
    };

    let ids: Vec<_> = (0..IDS).collect();
    let things = cache.session().get_many::<Thing>(&ids).await.unwrap();
    for (id, thing) in ids.iter().zip(&things) {
        note(format!("WHERE id = {id}"), Vec::from_iter(thing.as_deref()));
    }
    for code in CODES {
        let found = cache.session().find(&BY_CODE, code).await.unwrap();
        let clauses = format!("WHERE code = '{code}' ORDER BY id LIMIT 1");
        note(clauses, Vec::from_iter(found.as_deref()));
    }

    let mut counts = Vec::new();
    for owner in 0..OWNERS {
        let session = cache.session();
        let owned = format!("WHERE owner = {owner} ORDER BY body, id");
        let listed = session.collection(&OF_OWNER, owner).await.unwrap();
        note(owned.clone(), listed.iter().map(AsRef::as_ref).collect());
        let by_value = session.embedded(&BY_VALUE, owner).await.unwrap();
        note(owned.clone(), by_value.iter().collect());
        let first = session.query(&FIRST_TWO, (owner,)).await.unwrap();
        note(
            format!("{owned} LIMIT 2"),
            first.iter().map(AsRef::as_ref).collect(),
        );

        let number = session.count(&NUMBER, (owner,)).await.unwrap();
        let question = format!("SELECT count(*)::text FROM things WHERE owner = {owner}");
        counts.push((question, vec![number.to_string()]));
    }
    answers.extend(counts);
    answers
}

async fn ask(pool: &PgPool, question: &str) -> Vec<String> {
    let statement = sqlx::query_scalar(AssertSqlSafe(question)).persistent(false);
    statement.fetch_all(pool).await.unwrap()
}
