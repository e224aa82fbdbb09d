//! A database with any schema, and the questions that all these tests ask.

use std::time::Duration;

use calb_cache::{Builder, Cache, Entity, RegionOptions};
use calb_testkit::{Postgres, eventually};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{AssertSqlSafe, PgPool, Row};

/// One poll may have begun before a commit, the next sees it, and the one after settles a change to
/// the catalog. A poll is counted before it is applied, which makes one more.
const POLLS_TO_SETTLE: u64 = 4;

pub(super) const NOTES: &str = "CREATE TABLE notes (id int PRIMARY KEY, body text);
    INSERT INTO notes VALUES (1, 'one'), (2, 'two');";

pub(super) const PARTITIONED_NOTES: &str = "
    CREATE TABLE notes (id int PRIMARY KEY, body text) PARTITION BY RANGE (id);
    CREATE TABLE low PARTITION OF notes FOR VALUES FROM (0) TO (2);
    CREATE TABLE high PARTITION OF notes FOR VALUES FROM (2) TO (3);
    INSERT INTO notes VALUES (1, 'one'), (2, 'two');";

#[derive(Entity, Debug, PartialEq)]
#[entity(table = "notes")]
pub(super) struct Note {
    pub(super) id: i32,
    pub(super) body: Option<String>,
}

/// A builder without declarations that polls often, never stops its hits for a late poll, and has
/// no sampling checker to repair what the feed has missed.
pub(super) fn quick() -> Builder {
    Cache::builder()
        .poll_interval(Duration::from_millis(5))
        .staleness_bound(Duration::from_secs(60))
        .check_interval(None)
}

/// A [`quick`] builder that takes all declarations as they stand.
pub(super) fn vouched() -> Builder {
    quick().other_regions(RegionOptions::new().complete_as_declared())
}

pub(super) fn notes() -> Builder {
    quick().entity::<Note>()
}

/// Such a cache of notes sees a write only if something makes it poll.
pub(super) fn never_polling() -> Builder {
    let hour = Duration::from_secs(3600);
    notes().poll_interval(hour).staleness_bound(2 * hour)
}

pub(super) struct Scene {
    pub(super) database: Postgres,
    pub(super) pool: PgPool,
}

impl Scene {
    pub(super) async fn new(schema: &str) -> Self {
        Self::on(Postgres::start(), schema).await
    }

    pub(super) async fn on(database: Postgres, schema: &str) -> Self {
        database.psql(schema);
        let pool = database.pool().await;
        Self { database, pool }
    }

    /// Replaces all that the database holds. That is quicker than starting another server.
    pub(super) async fn start_over(&mut self, schema: &str) {
        self.pool.close().await;
        self.psql(&format!(
            "DROP SCHEMA public CASCADE; CREATE SCHEMA public; {schema}"
        ));
        self.pool = self.database.pool().await;
    }

    pub(super) fn psql(&self, sql: &str) -> String {
        self.database.psql(sql)
    }

    /// A pool whose connections each begin with `sql`.
    pub(super) async fn pool_with(&self, sql: &'static str) -> PgPool {
        let options = PgPoolOptions::new().after_connect(move |connection, _| {
            Box::pin(async move { sqlx::raw_sql(sql).execute(connection).await.map(drop) })
        });
        options.connect(self.database.url()).await.unwrap()
    }

    /// A pool that logs in as `role`, which this lets log in.
    pub(super) async fn pool_of(&self, role: &str) -> PgPool {
        PgPool::connect_with(self.login_of(role)).await.unwrap()
    }

    pub(super) fn login_of(&self, role: &str) -> PgConnectOptions {
        self.psql(&format!("ALTER ROLE {role} LOGIN PASSWORD 'password'"));
        let options = PgConnectOptions::clone(&self.pool.connect_options());
        options.username(role).password("password")
    }

    /// Runs `sql` as `role`, and returns its rows or its error.
    pub(super) async fn try_as(&self, role: &str, sql: &str) -> Result<Vec<String>, String> {
        let mut connection = self.pool.acquire().await.unwrap().detach();
        let script = sqlx::raw_sql(AssertSqlSafe(format!("SET ROLE {role}; {sql}")));
        match script.fetch_all(&mut connection).await {
            Ok(rows) => Ok(rows.iter().map(|row| row.get(0)).collect()),
            Err(error) => Err(error.to_string()),
        }
    }

    pub(super) async fn cache(&self, builder: Builder) -> Cache {
        install_and_build(builder, &self.pool).await
    }

    /// Commits `sql` in `psql`, and waits until `cache` has applied it.
    pub(super) async fn change(&self, cache: &Cache, sql: &str) {
        self.psql(sql);
        settle(cache).await;
    }

    /// Checks that the cache has the notes 1 to 3 as the database does, one by one and in a batch.
    pub(super) async fn assert_agrees(&self, cache: &Cache, case: &str) {
        let ids = [1, 2, 3];
        let batch = cache.session().get_many::<Note>(&ids).await.unwrap();
        for (id, note) in ids.into_iter().zip(batch) {
            let ask = sqlx::query_scalar("SELECT body FROM notes WHERE id = $1").bind(id);
            let expected: Option<Option<String>> = ask.fetch_optional(&self.pool).await.unwrap();
            assert_eq!(note.map(|note| note.body.clone()), expected, "{case}");
            assert_eq!(body(cache, id).await, expected.flatten(), "{case}");
        }
    }
}

pub(super) async fn install_and_build(builder: Builder, pool: &PgPool) -> Cache {
    builder.install_triggers(pool).await.unwrap();
    builder.build(pool.clone()).await.unwrap()
}

/// Waits until `cache` has applied all that was committed before this call.
pub(super) async fn settle(cache: &Cache) {
    let enough = cache.stats().feed_polls + POLLS_TO_SETTLE;
    eventually("the feed is polled", async || {
        cache.stats().feed_polls >= enough
    })
    .await;
}

pub(super) async fn body(cache: &Cache, id: i32) -> Option<String> {
    cache.session().get::<Note>(id).await.unwrap()?.body.clone()
}

/// Whether `read`, done a second time, sends no statement.
pub(super) async fn is_hit<T>(cache: &Cache, read: impl AsyncFn() -> T) -> bool {
    read().await;
    let statements = cache.stats().statements;
    read().await;
    cache.stats().statements == statements
}

/// For each region, `cached` or the code of the reason why it is not.
pub(super) fn verdicts(cache: &Cache) -> Vec<&'static str> {
    let findings = cache.doctor().into_iter().map(|region| region.read_through);
    let code = |finding: Option<calb_cache::Finding>| finding.map_or("cached", |found| found.code);
    findings.map(code).collect()
}

/// The codes of all regions' warnings.
pub(super) fn warnings(cache: &Cache) -> Vec<&'static str> {
    let warnings = cache
        .doctor()
        .into_iter()
        .flat_map(|region| region.warnings);
    warnings.map(|warning| warning.code).collect()
}

#[track_caller]
pub(super) fn assert_names(error: impl ToString, words: &[&str]) {
    let message = error.to_string();
    for word in words {
        assert!(
            message.contains(word),
            "{word:?} is missing from: {message}"
        );
    }
}
