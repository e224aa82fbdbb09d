//! What a region would occupy with its whole table in it: rows times measured entry size.

use std::sync::atomic::Ordering::Relaxed;

use sqlx::postgres::{PgArguments, PgRow};
use sqlx::{Arguments, AssertSqlSafe, Row, SqlSafeStr};

use crate::Error;
use crate::database::{Database, Purpose, quote, quote_table};
use crate::key::KeyValue;
use crate::region::Region;
use crate::size::{HeapSize, shared_allocation};
use crate::source::{Lookup, Shape, Source, select_list};

/// Larger tables are not scanned: the planner's statistics stand in.
const MAX_ROWS_COUNTED: f64 = 500_000.0;
const SAMPLE_ROWS: f64 = 2_000.0;

/// Sets each region's `full_bytes` and returns their sum.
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
    let Lookup::Column {
        column, read_key, ..
    } = &source.lookup
    else {
        return Ok(0);
    };
    let (rows, keys) = count(database, source, column).await?;
    if rows < 1.0 {
        return Ok(0);
    }
    let method = if rows > MAX_ROWS_COUNTED {
        "SYSTEM"
    } else {
        "BERNOULLI"
    };
    let percent = (100.0 * SAMPLE_ROWS / rows).min(100.0);
    let (columns, key, table) = (
        select_list(source.table, source.columns),
        quote(column),
        quote_table(source.table),
    );
    let sql = format!(
        "SELECT {columns}, {key} FROM {table} TABLESAMPLE {method} ({percent}) REPEATABLE (0) \
         WHERE {key} IS NOT NULL"
    );
    let sample = run(database, sql, &[]).await?;

    let (mut key_bytes, mut row_bytes) = (0, 0);
    for row in &sample {
        let (id, entity) = (source.read_entity)(row)?;
        key_bytes += read_key(row, row.len() - 1)?.heap_bytes();
        row_bytes += match source.shape {
            Shape::Entity => entity.bytes,
            Shape::IdList => size_of::<KeyValue>() + id.heap_bytes(),
            Shape::Embedded(_) => entity.bytes - shared_allocation(0),
        };
    }
    let list_bytes = match source.shape {
        Shape::Entity => 0,
        Shape::IdList => shared_allocation(0),
        Shape::Embedded(_) => shared_allocation(size_of::<Vec<()>>()),
    };
    let mean = |bytes: usize| bytes as f64 / sample.len().max(1) as f64;
    Ok(
        (keys * ((entry_overhead + list_bytes) as f64 + mean(key_bytes)) + rows * mean(row_bytes))
            as u64,
    )
}

/// The rows that have a value in `column`, and how many values there are.
async fn count(database: &Database, source: &Source, column: &str) -> Result<(f64, f64), Error> {
    let (table, key) = (quote_table(source.table), quote(column));
    let planned = "SELECT reltuples::float8, \
            (CASE WHEN n_distinct > 0 THEN n_distinct ELSE coalesce(-n_distinct, 1) * reltuples END)::float8 \
        FROM pg_class LEFT JOIN pg_stats \
            ON schemaname = (SELECT nspname FROM pg_namespace WHERE oid = relnamespace) \
            AND tablename = relname AND attname = $2 \
        WHERE oid = $1::regclass";
    let pair = |rows: Vec<PgRow>| match rows.first() {
        Some(row) => Ok::<_, Error>((row.try_get::<f64, _>(0)?, row.try_get::<f64, _>(1)?)),
        None => Ok((0.0, 0.0)),
    };
    let (rows, keys) = pair(run(database, planned.to_owned(), &[&table, column]).await?)?;
    if rows > MAX_ROWS_COUNTED {
        return Ok((rows, keys));
    }
    let distinct = if matches!(source.shape, Shape::Entity) {
        ""
    } else {
        "DISTINCT "
    };
    let counted =
        format!("SELECT count({key})::float8, count({distinct}{key})::float8 FROM {table}");
    pair(run(database, counted, &[]).await?)
}

async fn run(database: &Database, sql: String, texts: &[&str]) -> Result<Vec<PgRow>, Error> {
    let mut arguments = PgArguments::default();
    texts
        .iter()
        .try_for_each(|text| arguments.add(text))
        .map_err(sqlx::Error::Encode)?;
    database
        .read(
            &AssertSqlSafe(sql).into_sql_str(),
            arguments,
            Purpose::Upkeep,
        )
        .await
}
