//! Sends a statement to the cache and to the database, and compares.

use calb_cache::{Cache, Diagnosis};
use calb_testkit::eventually;
use sqlx::postgres::PgRow;
use sqlx::{AssertSqlSafe, Column, FromRow, PgPool, Row};

/// A row of any columns, each with its name. It would show any column that the cache had added.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct AnyRow(Vec<(String, Option<Vec<u8>>)>);

impl FromRow<'_, PgRow> for AnyRow {
    fn from_row(row: &PgRow) -> Result<Self, sqlx::Error> {
        let mut fields = Vec::new();
        for column in row.columns() {
            let value = row.try_get_raw(column.ordinal())?;
            fields.push((
                column.name().to_owned(),
                value.as_bytes().ok().map(Vec::from),
            ));
        }
        Ok(Self(fields))
    }
}

/// Each has four parameters, which it need not use: an `int`, a `bigint`, a text and an `int[]`.
#[derive(Debug, Clone)]
pub(super) struct Read {
    pub(super) sql: String,
    pub(super) arguments: (i32, i64, String, Vec<i32>),
}

impl Read {
    pub(super) fn of(sql: &str) -> Self {
        Self {
            sql: sql.to_owned(),
            arguments: (1, 2, "one".to_owned(), vec![1, 2]),
        }
    }

    /// The rows are sorted, since most statements leave their order open.
    pub(super) async fn by_cache(&self, cache: &Cache) -> Vec<AnyRow> {
        let (first, second, text, array) = &self.arguments;
        let statement = calb_cache::query_as(AssertSqlSafe(&*self.sql));
        let statement = statement.bind(first).bind(second).bind(text).bind(array);
        self.sorted(statement.fetch_all(&cache.session()).await)
    }

    pub(super) async fn by_database(&self, pool: &PgPool) -> Vec<AnyRow> {
        let (first, second, text, array) = &self.arguments;
        let statement = sqlx::query_as(AssertSqlSafe(&*self.sql));
        let statement = statement.bind(first).bind(second).bind(text).bind(array);
        self.sorted(statement.fetch_all(pool).await)
    }

    fn sorted(&self, rows: Result<Vec<AnyRow>, sqlx::Error>) -> Vec<AnyRow> {
        let mut rows = rows.unwrap_or_else(|error| panic!("{error}: {self:?}"));
        rows.sort();
        rows
    }

    /// Sends it until it has been analysed, and once more so that it is stored if it may be. Returns
    /// the position of its diagnosis, which it must not have had.
    pub(super) async fn introduce(&self, cache: &Cache) -> usize {
        let position = cache.doctor().len();
        self.until_analysed(cache, position).await;
        position
    }

    pub(super) async fn until_analysed(&self, cache: &Cache, position: usize) -> Diagnosis {
        eventually("it is analysed", async || {
            self.by_cache(cache).await;
            cache.doctor().get(position).is_some_and(is_analysed)
        })
        .await;
        self.by_cache(cache).await;
        cache.doctor().swap_remove(position)
    }

    /// Reads it from the cache. Returns the rows, and whether that took no statement.
    pub(super) async fn with_outcome(&self, cache: &Cache) -> (Vec<AnyRow>, bool) {
        let before = cache.stats().statements;
        let rows = self.by_cache(cache).await;
        (rows, cache.stats().statements == before)
    }

    /// Checks that the cache gives what the database does, and returns whether that was a hit.
    pub(super) async fn agrees(&self, cache: &Cache, pool: &PgPool, after: &str) -> bool {
        let (rows, is_hit) = self.with_outcome(cache).await;
        assert_eq!(rows, self.by_database(pool).await, "{self:?} after {after}");
        is_hit
    }
}

pub(super) fn code_of(diagnosis: &Diagnosis) -> &'static str {
    diagnosis
        .read_through
        .as_ref()
        .map_or("cached", |finding| finding.code)
}

pub(super) fn is_analysed(diagnosis: &Diagnosis) -> bool {
    code_of(diagnosis) != "not-analysed-yet"
}

/// Waits until every statement that has been sent is analysed.
pub(super) async fn until_all_are_analysed(cache: &Cache) {
    eventually("all are analysed", async || {
        cache.doctor().iter().all(is_analysed)
    })
    .await;
}

/// Commits `sql`, and returns once `cache` has applied it.
pub(super) async fn write(cache: &Cache, pool: &PgPool, sql: &str) {
    let written = sqlx::raw_sql(AssertSqlSafe(sql)).execute(pool).await;
    written.unwrap_or_else(|error| panic!("{error}: {sql}"));
    cache.session().catch_up().await.unwrap();
    // On a busy machine that may have given up waiting, and stopped the hits.
    eventually("the feed is on time", async || !cache.stats().bypassing).await;
}
