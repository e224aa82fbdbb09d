//! Replaces the rows in the database with generated ones, in one transaction.

use std::mem;

use anyhow::Result;
use sqlx::{AssertSqlSafe, PgConnection, PgPool};

use super::rows::{Generator, Table};
use super::scale::Scale;
use crate::database::{self, Feed};

/// The tables that a load empties.
const TABLES: [&str; 8] = [
    "categories",
    "regions",
    "users",
    "old_items",
    "items",
    "bids",
    "comments",
    "buy_now",
];

/// Rows are sent in chunks of about this size. A message for each row would be slow, and one for a
/// whole table would take too much memory.
const COPY_CHUNK_BYTES: usize = 256 << 10;

/// Finds what would do work for each row loaded into the tables `$1`: foreign keys, indexes that
/// enforce no constraint, and the change feed's triggers. Each row of the result has the statement
/// that removes one of them, and the statement that restores it.
const FIND_PER_ROW_WORK: &str = "
    SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname),
        format('ALTER TABLE %s ADD CONSTRAINT %I %s', \
            conrelid::regclass, conname, pg_get_constraintdef(oid))
    FROM pg_constraint WHERE contype = 'f' AND conrelid = ANY($1::text[]::regclass[])
    UNION ALL
    SELECT format('DROP INDEX %s', indexrelid::regclass), pg_get_indexdef(indexrelid)
    FROM pg_index WHERE NOT indisunique AND NOT indisexclusion \
        AND indrelid = ANY($1::text[]::regclass[])
    UNION ALL
    SELECT format('ALTER TABLE %s DISABLE TRIGGER %I', tgrelid::regclass, tgname),
        format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', tgrelid::regclass, tgname)
    FROM pg_trigger WHERE tgname ~ '^calb_[0-9a-f]{12}$' AND tgrelid = ANY($1::text[]::regclass[])";

/// Migrates the database, and loads the data that `scale` and `seed` give.
///
/// Returns whether it loaded them. It does not if there is data already, unless `may_overwrite`.
pub async fn load(db_pool: &PgPool, scale: Scale, seed: u64, may_overwrite: bool) -> Result<bool> {
    database::migrate(db_pool, Feed::Install).await?;
    let tables = TABLES.join(", ");
    let mut transaction = db_pool.begin().await?;

    // This lock keeps other writers out, so no row can appear between the check and the load. It
    // lets readers in, so a running site goes on serving pages if the check ends in a refusal.
    let lock = format!("LOCK {tables} IN SHARE ROW EXCLUSIVE MODE");
    execute(&mut transaction, lock).await?;
    if !may_overwrite && has_rows(&mut transaction).await? {
        return Ok(false);
    }

    // Running servers see this in the catalog, and drop what they cached.
    let truncate = format!("TRUNCATE {tables} RESTART IDENTITY");
    execute(&mut transaction, truncate).await?;
    replace_cookie_key(&mut transaction).await?;

    let restore = remove_per_row_work(&mut transaction).await?;
    let generator = Generator::new(scale.sizes(), seed);
    for table in generator.tables() {
        copy(&mut transaction, table).await?;
    }
    execute(&mut transaction, restore).await?;

    // The items came with their ids, so the table's sequence has not moved.
    let next_item = scale.sizes().items() + 1;
    let finish = format!("ALTER TABLE items ALTER id RESTART {next_item}; ANALYZE {tables}");
    execute(&mut transaction, finish).await?;

    transaction.commit().await?;
    Ok(true)
}

pub(super) async fn has_rows(connection: &mut PgConnection) -> Result<bool> {
    let conditions = TABLES.map(|table| format!("EXISTS (SELECT FROM {table})"));
    let sql = format!("SELECT {}", conditions.join(" OR "));
    let has_rows = sqlx::query_scalar(AssertSqlSafe(sql))
        .fetch_one(connection)
        .await?;
    Ok(has_rows)
}

/// Ends every login. User ids start again from 1, so the cookie of a deleted user would otherwise
/// log its holder in as the new user with that id.
async fn replace_cookie_key(connection: &mut PgConnection) -> Result<()> {
    let key: [u8; 64] = rand::random();
    sqlx::query("UPDATE cookie_key SET key = $1")
        .bind(key)
        .execute(connection)
        .await?;
    Ok(())
}

/// Removes what [`FIND_PER_ROW_WORK`] finds, and returns the SQL that restores it. Building an
/// index or checking a foreign key once, at the end, is much faster than doing so row by row.
async fn remove_per_row_work(connection: &mut PgConnection) -> Result<String> {
    let statements: Vec<(String, String)> = sqlx::query_as(FIND_PER_ROW_WORK)
        .bind(TABLES)
        .fetch_all(&mut *connection)
        .await?;
    let (remove, restore): (Vec<_>, Vec<_>) = statements.into_iter().unzip();
    execute(connection, remove.join(";")).await?;
    Ok(restore.join(";"))
}

async fn copy(connection: &mut PgConnection, table: Table<'_>) -> Result<()> {
    // Frozen rows need no vacuum, which would otherwise run during the benchmark that follows.
    let statement = format!("COPY {} FROM STDIN (FREEZE)", table.target);
    let mut copy = connection.copy_in_raw(&statement).await?;

    let mut chunk = String::new();
    for lines in table.rows {
        chunk.push_str(&lines?);
        if chunk.len() >= COPY_CHUNK_BYTES {
            copy.send(mem::take(&mut chunk).into_bytes()).await?;
        }
    }
    copy.send(chunk.into_bytes()).await?;

    copy.finish().await?;
    Ok(())
}

/// Runs `sql`, which may hold several statements.
async fn execute(connection: &mut PgConnection, sql: String) -> Result<()> {
    sqlx::raw_sql(AssertSqlSafe(sql))
        .execute(connection)
        .await?;
    Ok(())
}
