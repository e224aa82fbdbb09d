//! Connecting, and the schema.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection, PgPool, SqlSafeStr};

use crate::entities::cache_builder;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// In order. A released one is never edited: its checksum is in every database.
const MIGRATIONS: [(&str, &str); 1] = [("rubis", include_str!("../migrations/0001_rubis.sql"))];

/// Without the line of PostgreSQL's own source, which sqlx adds and a user would take for theirs.
fn cause(error: &sqlx::Error) -> anyhow::Error {
    error.as_database_error().map_or_else(
        || anyhow!("{error}"),
        |error| anyhow!("{}", error.message()),
    )
}

/// Errors name the server and never the URL, which may hold a password.
pub async fn connect(url: &str, max_connections: u32) -> Result<PgPool> {
    let expected =
        "the database URL is not of the form postgres://USER:PASSWORD@HOST:PORT/DATABASE";
    ensure!(
        url.starts_with("postgres://") || url.starts_with("postgresql://"),
        expected
    );
    let options = url
        .parse::<PgConnectOptions>()
        .context(expected)?
        .disable_statement_logging();
    // A pool would keep trying, and then report a timeout in place of the cause.
    let first = tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await;
    let first = first.map_or_else(
        |_| Err(anyhow!("no answer in {CONNECT_TIMEOUT:?}")),
        |result| result.map_err(|error| cause(&error)),
    );
    let server = format!("{}:{}", options.get_host(), options.get_port());
    first
        .with_context(|| format!("cannot connect to the database at {server}"))?
        .close()
        .await?;
    // The cache repeats a read that met a dead connection, so testing each would be waste.
    let pool = PgPoolOptions::new()
        .max_connections(max_connections)
        .acquire_timeout(CONNECT_TIMEOUT)
        .test_before_acquire(false);
    Ok(pool.connect_lazy_with(options))
}

/// A pool for requests. A statement that its caller has given up on must not keep its connection,
/// and planning a batch anew each time would cost more than running it.
pub(crate) fn serving_pool(pool: &PgPool) -> PgPool {
    let settings = [
        ("lock_timeout", "5s"),
        ("statement_timeout", "30s"),
        ("plan_cache_mode", "force_generic_plan"),
    ];
    pool.options()
        .clone()
        .connect_lazy_with(PgConnectOptions::clone(&pool.connect_options()).options(settings))
}

/// Applies the migrations that are due, and installs the change feed.
pub(crate) async fn migrate(pool: &PgPool) -> Result<()> {
    let migrations = MIGRATIONS.iter().zip(1..).map(|((name, sql), version)| {
        Migration::new(
            version,
            (*name).into(),
            MigrationType::Simple,
            sql.into_sql_str(),
            false,
        )
    });
    let mut migrator = Migrator::with_migrations(migrations.collect());
    migrator.dangerous_set_table_name("rubis_migrations");
    let migrated = migrator.run(pool).await.map_err(|error| match error {
        MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _) => cause(&error),
        other => anyhow!("{other}"),
    });
    migrated.context("cannot bring the schema up to date")?;
    let key: [u8; 64] = rand::random();
    let add_key = "INSERT INTO cookie_key (key) VALUES ($1) ON CONFLICT DO NOTHING";
    sqlx::query(add_key).bind(key).execute(pool).await?;
    Ok(cache_builder().install_triggers(pool).await?)
}

pub(crate) async fn require_schema(pool: &PgPool) -> Result<()> {
    let exists: bool = sqlx::query_scalar("SELECT to_regclass('cookie_key') IS NOT NULL")
        .fetch_one(pool)
        .await?;
    ensure!(
        exists,
        "the database has no RUBiS tables; run `calb seed` first"
    );
    Ok(())
}

/// What each cache region would occupy with its whole table in it.
pub async fn class_sizes(pool: &PgPool) -> Result<BTreeMap<String, u64>> {
    require_schema(pool).await?;
    Ok(calb_cache::__internals::estimate(&cache_builder(), pool)
        .await?
        .into_iter()
        .map(|(name, bytes)| (name.to_owned(), bytes))
        .collect())
}
