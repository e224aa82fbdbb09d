//! What a region would occupy with its whole table in it: a count of its rows and keys, times the
//! sizes that a sample of its rows has in memory.

use std::sync::atomic::Ordering::Relaxed;

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Arguments, AssertSqlSafe, Row, SqlSafeStr};

use crate::database::{Database, Purpose};
use crate::error::Error;
use crate::key::KeyValue;
use crate::region::{ColumnLookup, Lookup, Region, Shape, Source};
use crate::size::{HeapSize, shared_allocation};
use crate::sql::{quote, quote_table, select_list};

/// A scan of a larger table would delay the start, so the planner's statistics are used for it.
const MAX_ROWS_COUNTED: f64 = 500_000.0;
/// About this many rows are read to measure their mean size.
const SAMPLE_ROWS: f64 = 2_000.0;

/// The planner's figures for the rows of the table `$1`, and the distinct values of its column
/// `$2`. A negative `n_distinct` is a share of the rows.
const PLANNED_COUNTS_SQL: &str = "SELECT reltuples::float8, \
        (CASE WHEN n_distinct > 0 THEN n_distinct \
            ELSE coalesce(-n_distinct, 1) * reltuples END)::float8 \
    FROM pg_class LEFT JOIN pg_stats \
        ON schemaname = (SELECT nspname FROM pg_namespace WHERE oid = relnamespace) \
        AND tablename = relname AND attname = $2 \
    WHERE oid = $1::regclass";

/// The size of a table, as one region sees it.
#[derive(Default)]
struct Counts {
    /// The rows that have a value in the region's column.
    rows: f64,
    /// The distinct values among them. Each would be one entry.
    keys: f64,
}

impl Counts {
    fn read(result: &[PgRow]) -> Result<Self, Error> {
        let Some(row) = result.first() else {
            return Ok(Self::default());
        };
        Ok(Self {
            rows: row.try_get(0)?,
            keys: row.try_get(1)?,
        })
    }
}

/// Sets each region's `full_bytes`, and returns their sum.
pub(crate) async fn estimate_all(
    database: &Database,
    regions: &[Region],
    entry_overhead: usize,
) -> Result<u64, Error> {
    let mut total = 0;
    for region in regions {
        let bytes = estimate(database, &region.source, entry_overhead).await?;
        region.counters.full_bytes.store(bytes, Relaxed);
        total += bytes;
    }
    Ok(total)
}

async fn estimate(
    database: &Database,
    source: &Source,
    entry_overhead: usize,
) -> Result<u64, Error> {
    // There is no telling with how many sets of parameters a query will be asked.
    let Lookup::Column(lookup) = &source.lookup else {
        return Ok(0);
    };
    let counts = count(database, source, lookup.column).await?;
    if counts.rows < 1.0 {
        return Ok(0);
    }
    let sample = sample(database, source, lookup.column, counts.rows).await?;
    extrapolate(source, lookup, &counts, &sample, entry_overhead)
}

async fn count(database: &Database, source: &Source, column: &str) -> Result<Counts, Error> {
    let table = quote_table(source.table);
    let result = run(database, PLANNED_COUNTS_SQL.to_owned(), &[&table, column]).await?;
    let planned = Counts::read(&result)?;
    if planned.rows > MAX_ROWS_COUNTED {
        return Ok(planned);
    }

    let key = quote(column);
    // Ids are distinct anyway, and DISTINCT would make the database sort them.
    let distinct = match source.shape {
        Shape::Entity => "",
        Shape::IdList | Shape::Embedded(_) => "DISTINCT ",
    };
    let sql = format!("SELECT count({key})::float8, count({distinct}{key})::float8 FROM {table}");
    let result = run(database, sql, &[]).await?;
    Counts::read(&result)
}

/// Reads about [`SAMPLE_ROWS`] of the table's `rows`. Each ends with its value of `column`.
async fn sample(
    database: &Database,
    source: &Source,
    column: &str,
    rows: f64,
) -> Result<Vec<PgRow>, Error> {
    // BERNOULLI picks single rows, and scans the table for them. SYSTEM picks whole pages.
    let method = if rows > MAX_ROWS_COUNTED {
        "SYSTEM"
    } else {
        "BERNOULLI"
    };
    let percent = (100.0 * SAMPLE_ROWS / rows).min(100.0);
    let columns = select_list(source.table, source.columns);
    let key = quote(column);
    let table = quote_table(source.table);
    let sql = format!(
        "SELECT {columns}, {key} FROM {table} TABLESAMPLE {method} ({percent}) REPEATABLE (0) \
         WHERE {key} IS NOT NULL"
    );
    run(database, sql, &[]).await
}

/// The bytes of all entries, if all keys and rows are as large as those of `sample` on average.
fn extrapolate(
    source: &Source,
    lookup: &ColumnLookup,
    counts: &Counts,
    sample: &[PgRow],
    entry_overhead: usize,
) -> Result<u64, Error> {
    let mut key_bytes = 0;
    let mut row_bytes = 0;
    for row in sample {
        let (id, entity) = (source.read_entity)(row)?;
        key_bytes += lookup.key_of(row)?.heap_bytes();
        row_bytes += match source.shape {
            Shape::Entity => entity.bytes,
            Shape::IdList => size_of::<KeyValue>() + id.heap_bytes(),
            // Within a list, a row has no `Arc` of its own.
            Shape::Embedded(_) => entity.bytes - shared_allocation(0),
        };
    }
    let empty_list_bytes = match source.shape {
        Shape::Entity => 0,
        Shape::IdList => shared_allocation(0),
        Shape::Embedded(_) => shared_allocation(size_of::<Vec<()>>()),
    };

    let mean = |bytes: usize| bytes as f64 / sample.len().max(1) as f64;
    let bytes_per_key = (entry_overhead + empty_list_bytes) as f64 + mean(key_bytes);
    let bytes_per_row = mean(row_bytes);
    Ok((counts.keys * bytes_per_key + counts.rows * bytes_per_row) as u64)
}

async fn run(database: &Database, sql: String, texts: &[&str]) -> Result<Vec<PgRow>, Error> {
    let mut arguments = PgArguments::default();
    for text in texts {
        arguments.add(text).map_err(sqlx::Error::Encode)?;
    }
    let sql = AssertSqlSafe(sql).into_sql_str();
    database.read(&sql, arguments, Purpose::Upkeep).await
}
