//! What a region would occupy with its whole table in it: a count of its rows and keys, times the
//! sizes that a sample of its rows has in memory.

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{AssertSqlSafe, Row, SqlSafeStr};

use super::Region;
use super::lookup::{ColumnLookup, Lookup};
use super::source::{Class, Shape, Source};
use crate::db::{Database, Purpose, column_list, literal, quote_table, select_list};
use crate::error::Error;
use crate::row::{HeapSize, IdList, KeyValue, shared_allocation};

/// A scan of a larger table would delay the start, so the planner's guess is used for it.
const MAX_ROWS_COUNTED: f64 = 500_000.0;
/// About this many rows are read to measure their mean size.
const SAMPLE_ROWS: f64 = 2_000.0;
/// With more regions, both figures shrink, so that all together take no longer than so many.
const MAX_REGIONS_AT_FULL_EFFORT: f64 = 20.0;

/// A statement was stopped by the application's `statement_timeout` or `lock_timeout`.
const TIMED_OUT: [&str; 2] = ["57014", "55P03"];

/// The size of a table, as one region sees it.
struct Counts {
    /// The rows that have a value in the region's key.
    rows: f64,
    /// The distinct values among them. Each would be one entry.
    keys: f64,
}

/// Sets each region's `full_bytes`, and returns their sum.
pub(crate) async fn estimate_all(
    database: &Database,
    regions: &[Region],
    entry_overhead: usize,
) -> Result<u64, Error> {
    let effort = (MAX_REGIONS_AT_FULL_EFFORT / regions.len() as f64).min(1.0);
    let mut total = 0;
    for region in regions {
        // There is no telling with how many sets of parameters a query will be asked.
        let (Lookup::Column(lookup), Some(class)) = (&region.source.lookup, region.source.class())
        else {
            continue;
        };
        // A region that is not cached takes no room, and its policies may fail without a tenant.
        if !region.cacheability.is_cached.get() {
            region.counters.full_bytes.set(0);
            continue;
        }

        let estimator = Estimator::new(database, &region.source, class, lookup, effort);
        match estimator.full_bytes(entry_overhead).await {
            Ok(bytes) => region.counters.full_bytes.set(bytes),
            Err(error) if has_timed_out(&error) => {
                let region = region.source.name;
                tracing::warn!(region, %error, "its size could not be estimated in time");
            }
            Err(error) => return Err(error),
        }
        total += region.counters.full_bytes.get();
    }
    Ok(total)
}

fn has_timed_out(error: &Error) -> bool {
    let Error::Database(error) = error else {
        return false;
    };
    let code = error.as_database_error().and_then(|refusal| refusal.code());
    code.is_some_and(|code| TIMED_OUT.contains(&&*code))
}

/// The estimate for one region.
struct Estimator<'a> {
    database: &'a Database,
    source: &'a Source,
    class: &'a Class,
    lookup: &'a ColumnLookup,
    /// The table and the key's columns, quoted.
    table: String,
    key: String,
    max_rows_counted: f64,
    sample_rows: f64,
}

impl<'a> Estimator<'a> {
    fn new(
        database: &'a Database,
        source: &'a Source,
        class: &'a Class,
        lookup: &'a ColumnLookup,
        effort: f64,
    ) -> Self {
        Self {
            database,
            source,
            class,
            lookup,
            table: quote_table(lookup.watch.table),
            key: column_list(&lookup.columns),
            max_rows_counted: effort * MAX_ROWS_COUNTED,
            sample_rows: (effort * SAMPLE_ROWS).ceil(),
        }
    }

    async fn full_bytes(&self, entry_overhead: usize) -> Result<u64, Error> {
        let (counts, sample) = if self.has_stored_rows().await? {
            let counts = self.count().await?;
            let sample = self.sample(counts.rows).await?;
            (counts, sample)
        } else {
            self.survey_view().await?
        };
        Ok(self.extrapolate(&counts, &sample, entry_overhead))
    }

    /// Only stored rows can be sampled, and are cheap to count. A foreign partition has none here.
    async fn has_stored_rows(&self) -> Result<bool, Error> {
        let table = literal(&self.table);
        let others = self.run(format!(
            "WITH RECURSIVE family (id) AS (
                SELECT {table}::regclass::oid
                UNION SELECT inhrelid FROM family JOIN pg_inherits ON inhparent = id)
            SELECT FROM family JOIN pg_class ON oid = id WHERE relkind NOT IN ('r', 'p', 'm')"
        ));
        Ok(others.await?.is_empty())
    }

    async fn count(&self) -> Result<Counts, Error> {
        let rows = self.planned_rows("").await?;
        if rows > self.max_rows_counted {
            return self.planned_counts(rows).await;
        }

        let Self { table, key, .. } = self;
        // Ids are distinct anyway, and DISTINCT would make the database sort them.
        let keys = match self.source.shape {
            Shape::Entity(_) => "*".to_owned(),
            _ => format!("DISTINCT ({key})"),
        };
        let sql = format!(
            "SELECT count(*)::float8, count({keys})::float8 FROM {table} WHERE ({key}) IS NOT NULL"
        );
        let result = self.run(sql).await?;
        let row = result.first().ok_or(sqlx::Error::RowNotFound)?;
        Ok(Counts {
            rows: row.try_get(0)?,
            keys: row.try_get(1)?,
        })
    }

    async fn planned_counts(&self, rows: f64) -> Result<Counts, Error> {
        let keys = match self.source.shape {
            Shape::Entity(_) => rows,
            _ => self.planned_rows("DISTINCT").await?,
        };
        Ok(Counts { rows, keys })
    }

    /// How many rows the planner expects when the key is selected, perhaps with `distinct`.
    ///
    /// Unlike the table's statistics, this has an answer for views, for parents of partitions, and
    /// for tables that were never analysed.
    async fn planned_rows(&self, distinct: &str) -> Result<f64, Error> {
        let Self { table, key, .. } = self;
        let sql = format!("EXPLAIN SELECT {distinct} {key} FROM {table} WHERE ({key}) IS NOT NULL");
        let plan = self.run(sql).await?;

        // The first line ends like `(cost=0.00..35.50 rows=2550 width=4)`.
        let top: &str = plan.first().ok_or(sqlx::Error::RowNotFound)?.try_get(0)?;
        let after_rows = top.rsplit(" rows=").next();
        let rows = after_rows.and_then(|rest| rest.split(' ').next()?.parse().ok());
        let unreadable = || sqlx::Error::Protocol(format!("{top:?} is not a plan"));
        Ok(rows.ok_or_else(unreadable)?)
    }

    /// Reads a sample of the table's `rows`.
    async fn sample(&self, rows: f64) -> Result<Vec<PgRow>, Error> {
        if rows < 1.0 {
            return Ok(Vec::new());
        }
        // BERNOULLI picks single rows, and scans the table for them. SYSTEM picks whole pages.
        let method = if rows > self.max_rows_counted {
            "SYSTEM"
        } else {
            "BERNOULLI"
        };
        let percent = (100.0 * self.sample_rows / rows).min(100.0);
        let sampling = format!("TABLESAMPLE {method} ({percent}) REPEATABLE (0)");
        let sample = self.select(&sampling, "").await?;
        if sample.is_empty() {
            // A few pages can all be empty.
            return self.first_rows().await;
        }
        Ok(sample)
    }

    /// The counts and a sample of a view or a foreign table, by its first rows and the planner.
    async fn survey_view(&self) -> Result<(Counts, Vec<PgRow>), Error> {
        let sample = self.first_rows().await?;
        let mut rows = sample.len() as f64;
        if rows >= self.sample_rows {
            rows = rows.max(self.planned_rows("").await?);
        }
        let mut counts = self.planned_counts(rows).await?;
        counts.keys = counts.keys.min(rows);
        Ok((counts, sample))
    }

    async fn first_rows(&self) -> Result<Vec<PgRow>, Error> {
        self.select("", &format!("LIMIT {}", self.sample_rows))
            .await
    }

    /// Reads rows that each end with their key.
    async fn select(&self, sampling: &str, limit: &str) -> Result<Vec<PgRow>, Error> {
        let Self { table, key, .. } = self;
        let fields = select_list(self.lookup.watch.table, &self.class.columns);
        let sql = format!(
            "SELECT {fields}, {key} FROM {table} {sampling} WHERE ({key}) IS NOT NULL {limit}"
        );
        self.run(sql).await
    }

    async fn run(&self, sql: String) -> Result<Vec<PgRow>, Error> {
        let sql = AssertSqlSafe(sql).into_sql_str();
        let arguments = PgArguments::default();
        self.database.read(&sql, arguments, Purpose::Upkeep).await
    }

    /// The bytes of all entries, if all keys and rows are as large as those of `sample` on average.
    fn extrapolate(&self, counts: &Counts, sample: &[PgRow], entry_overhead: usize) -> u64 {
        let mut measured_rows = 0;
        let mut key_bytes = 0;
        let mut row_bytes = 0;
        for row in sample {
            // A row that does not fit the class is an error only for whoever reads it.
            let (Ok((id, entity)), Ok(key)) =
                ((self.class.read_entity)(row), self.lookup.key_of(row))
            else {
                continue;
            };
            measured_rows += 1;
            key_bytes += key.heap_bytes();
            row_bytes += match self.source.shape {
                Shape::Entity(_) => entity.bytes,
                Shape::IdList(_) => size_of::<KeyValue>() + id.heap_bytes(),
                // Within a list, a row has no `Arc` of its own.
                _ => entity.bytes - shared_allocation(0),
            };
        }
        let empty_list_bytes = match self.source.shape {
            Shape::Entity(_) => 0,
            Shape::IdList(_) => shared_allocation(size_of::<IdList>()),
            _ => shared_allocation(size_of::<Vec<()>>()),
        };

        let mean = |bytes: usize| bytes as f64 / measured_rows.max(1) as f64;
        let bytes_per_key = (entry_overhead + empty_list_bytes) as f64 + mean(key_bytes);
        let bytes_per_row = mean(row_bytes);
        (counts.keys * bytes_per_key + counts.rows * bytes_per_row) as u64
    }
}
