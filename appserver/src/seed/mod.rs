//! Generating the data and loading it.

mod lists;
mod rows;
mod scale;
pub mod words;

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use sqlx::{AssertSqlSafe, PgConnection, PgPool};

pub use self::lists::{CATEGORIES, RATINGS, REGIONS};
use self::rows::{Generator, Rows};
pub use self::rows::{MAX_QUANTITY, SINGLE_ITEMS, WITH_BUY_NOW, WITH_RESERVE};
pub use self::scale::{Scale, Sizes};
use crate::database;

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
const COPY_CHUNK_BYTES: usize = 256 << 10;

/// What makes a load slow, each as the statement that removes it and the one that puts it back.
const HINDRANCES: &str = "
    SELECT format('ALTER TABLE %s DROP CONSTRAINT %I', conrelid::regclass, conname),
        format('ALTER TABLE %s ADD CONSTRAINT %I %s', conrelid::regclass, conname, pg_get_constraintdef(oid))
    FROM pg_constraint WHERE contype = 'f' AND conrelid = ANY($1::text[]::regclass[])
    UNION ALL
    SELECT format('DROP INDEX %s', indexrelid::regclass), pg_get_indexdef(indexrelid)
    FROM pg_index WHERE NOT indisunique AND NOT indisexclusion AND indrelid = ANY($1::text[]::regclass[])
    UNION ALL
    SELECT format('ALTER TABLE %s DISABLE TRIGGER %I', tgrelid::regclass, tgname),
        format('ALTER TABLE %s ENABLE ALWAYS TRIGGER %I', tgrelid::regclass, tgname)
    FROM pg_trigger WHERE tgname ~ '^calb_[0-9a-f]{12}$' AND tgrelid = ANY($1::text[]::regclass[])";

/// The flags of `calb seed`.
#[derive(Clone, clap::Args)]
pub struct SeedOptions {
    /// The database to load
    #[arg(
        long,
        env = "CALB_DATABASE_URL",
        value_name = "URL",
        hide_env_values = true
    )]
    database_url: String,
    /// How much data
    #[arg(long, env = "CALB_SCALE", default_value_t = Scale::Small)]
    scale: Scale,
    /// The same seed gives the same data, with dates counted from today
    #[arg(long, env = "CALB_SEED", value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Delete the RUBiS data that is there
    #[arg(long, visible_alias = "force")]
    overwrite: bool,
    /// If there is data already, keep it and succeed
    #[arg(long, conflicts_with = "overwrite")]
    if_empty: bool,
}

/// Migrates the database and loads it, all or nothing. Returns a line that says what it did.
pub async fn run_seed(options: SeedOptions) -> Result<String> {
    let pool = database::connect(&options.database_url, 2).await?;
    if load(&pool, options.scale, options.seed, options.overwrite).await? {
        let (sizes, in_cache) = (
            options.scale.sizes(),
            database::class_sizes(&pool).await?.values().sum(),
        );
        let in_cache = ByteSize(in_cache).display().si();
        let (users, items) = (sizes.users, sizes.items());
        Ok(format!(
            "Loaded {users} users and {items} items. In cache, the whole would take {in_cache}."
        ))
    } else {
        ensure!(
            options.if_empty,
            "the database already holds RUBiS data; pass --overwrite to replace it"
        );
        Ok("The database already holds RUBiS data, which is kept.".to_owned())
    }
}

/// Returns false, and changes no data, if there is some and `may_overwrite` is not set.
pub async fn load(pool: &PgPool, scale: Scale, seed: u64, may_overwrite: bool) -> Result<bool> {
    database::migrate(pool).await?;
    let tables = TABLES.join(", ");
    let has_rows = TABLES
        .map(|table| format!("EXISTS (SELECT FROM {table})"))
        .join(" OR ");
    let mut transaction = pool.begin().await?;
    // A lock that keeps other writers out, but does not stop a running site just to say no.
    execute(
        &mut transaction,
        format!("LOCK {tables} IN SHARE ROW EXCLUSIVE MODE"),
    )
    .await?;
    if !may_overwrite
        && sqlx::query_scalar(AssertSqlSafe(format!("SELECT {has_rows}")))
            .fetch_one(&mut *transaction)
            .await?
    {
        return Ok(false);
    }

    execute(
        &mut transaction,
        format!("TRUNCATE {tables} RESTART IDENTITY"),
    )
    .await?;
    // Ids start again, so the login of a user who is gone must not fit a new one.
    sqlx::query("UPDATE cookie_key SET key = $1")
        .bind(rand::random::<[u8; 64]>())
        .execute(&mut *transaction)
        .await?;
    let hindrances: Vec<(String, String)> = sqlx::query_as(HINDRANCES)
        .bind(TABLES)
        .fetch_all(&mut *transaction)
        .await?;
    let (remove, restore): (Vec<_>, Vec<_>) = hindrances.into_iter().unzip();
    execute(&mut transaction, remove.join(";")).await?;
    for (table, rows) in Generator::new(scale.sizes(), seed).tables() {
        copy(&mut transaction, table, rows).await?;
    }
    execute(&mut transaction, restore.join(";")).await?;
    let next_item = scale.sizes().items() + 1;
    execute(
        &mut transaction,
        format!("ALTER TABLE items ALTER id RESTART {next_item}; ANALYZE {tables}"),
    )
    .await?;
    transaction.commit().await?;
    Ok(true)
}

async fn execute(connection: &mut PgConnection, sql: String) -> Result<()> {
    Ok(sqlx::raw_sql(AssertSqlSafe(sql))
        .execute(connection)
        .await
        .map(drop)?)
}

/// Frozen, so that no vacuum runs into the benchmark that follows.
async fn copy(connection: &mut PgConnection, table: &str, rows: Rows<'_>) -> Result<()> {
    let mut copy = connection
        .copy_in_raw(&format!("COPY {table} FROM STDIN (FREEZE)"))
        .await?;
    let mut chunk = String::new();
    for row in rows {
        chunk.push_str(&row?);
        if chunk.len() >= COPY_CHUNK_BYTES {
            copy.send(std::mem::take(&mut chunk).into_bytes()).await?;
        }
    }
    copy.send(chunk.into_bytes()).await?;
    Ok(copy.finish().await.map(drop)?)
}
