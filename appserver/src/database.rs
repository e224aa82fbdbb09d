//! Connects to the site's database, and keeps its schema up to date.

use std::collections::BTreeMap;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use calb_cache::__internals::estimate;
use sqlx::migrate::{MigrateError, Migration, MigrationType, Migrator};
use sqlx::postgres::{PgConnectOptions, PgPoolOptions};
use sqlx::{ConnectOptions, Connection, PgConnection, PgPool, Row, SqlSafeStr};
use tokio::time::timeout;

use crate::entities::cache_builder;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

const MALFORMED_URL: &str = "the database URL is not of the form \
    postgres://USER:PASSWORD@HOST:PORT/DATABASE; within a part, write %2F for /, %3F for ?, \
    %23 for # and %40 for @";

/// The name and the SQL of each migration, in order. Never edit a released one, because every
/// database holds its checksum.
const MIGRATIONS: [(&str, &str); 1] = [("rubis", include_str!("../migrations/0001_rubis.sql"))];

/// The migrator releases its own lock before we commit, so servers take turns by this one.
const BEGIN_MIGRATING: &str = "BEGIN ISOLATION LEVEL READ COMMITTED;
    SELECT pg_advisory_xact_lock(hashtext('calb rubis migrations'))";

/// Checks that the database answers, and returns a connection pool for it.
///
/// An error names the server and never the URL, which may hold a password.
pub async fn connect(url: &str, max_connections: u32) -> Result<PgPool> {
    let options = parse_url(url)?;

    // Try one connection first. A connection pool would keep retrying, and then report a timeout
    // in place of the cause.
    let server = format!("{}:{}", options.get_host(), options.get_port());
    let connection = connect_once(&options)
        .await
        .with_context(|| format!("cannot connect to the database at {server}"))?;
    connection.close().await?;

    let startup_options = options.get_options().map(str::to_owned);
    let db_pool = PgPoolOptions::new()
        .max_connections(max_connections)
        .acquire_timeout(CONNECT_TIMEOUT)
        // The cache repeats a read that met a dead connection, so a test would waste a round trip.
        .test_before_acquire(false)
        .after_connect(move |connection, _| {
            let startup_options = startup_options.clone();
            Box::pin(async move { check_search_path(connection, startup_options.as_deref()).await })
        })
        .connect_lazy_with(options);
    Ok(db_pool)
}

fn parse_url(url: &str) -> Result<PgConnectOptions> {
    let has_scheme = url.starts_with("postgres://") || url.starts_with("postgresql://");
    ensure!(has_scheme, MALFORMED_URL);
    // A `/` in the password would turn a part of it into the host's name, which errors show.
    let before_query = url.split_once('?').map_or(url, |(before, _)| before);
    let mut after_host = before_query.split(['/', '#']).skip(3);
    ensure!(!after_host.any(|part| part.contains('@')), MALFORMED_URL);
    let options: PgConnectOptions = url.parse().context(MALFORMED_URL)?;
    Ok(options.disable_statement_logging())
}

async fn connect_once(options: &PgConnectOptions) -> Result<PgConnection> {
    let connecting = async {
        let mut connection = options.connect().await?;
        check_search_path(&mut connection, options.get_options()).await?;
        Ok(connection)
    };
    let Ok(result) = timeout(CONNECT_TIMEOUT, connecting).await else {
        bail!("no answer in {CONNECT_TIMEOUT:?}");
    };
    result.map_err(|error| plain_error(&error))
}

/// Fails if the `startup_options` of a URL set a search path, and `connection` does not have it.
///
/// A pooler may drop those options without a word. Every statement would then go to the tables of
/// another schema, which a seeding empties.
async fn check_search_path(
    connection: &mut PgConnection,
    startup_options: Option<&str>,
) -> sqlx::Result<()> {
    // A backslash there keeps a space within the value. Of several settings, the last one holds.
    let startup_options = startup_options.unwrap_or_default().replace('\\', "");
    let Some((_, from_wanted)) = startup_options.rsplit_once("search_path=") else {
        return Ok(());
    };
    let answer = sqlx::raw_sql("SHOW search_path")
        .fetch_one(connection)
        .await?;
    let actual: &str = answer.try_get(0)?;
    let further_options = from_wanted.strip_prefix(actual);
    if further_options.is_some_and(|rest| rest.is_empty() || rest.starts_with(' ')) {
        return Ok(());
    }
    Err(sqlx::Error::Configuration(
        "the connection did not get the search path that chooses calb's schema, as happens \
         behind a pooler that ignores `options`; give the URL of PostgreSQL itself"
            .into(),
    ))
}

/// The error's message alone. sqlx adds a line number in PostgreSQL's own source, which users
/// would take for a line in one of their files.
fn plain_error(error: &sqlx::Error) -> anyhow::Error {
    match error.as_database_error() {
        Some(from_server) => anyhow!("{}", from_server.message()),
        None => anyhow!("{error}"),
    }
}

/// A new connection pool like `db_pool`, whose connections are set up for serving requests.
pub(crate) fn serving_db_pool(db_pool: &PgPool) -> PgPool {
    let settings = [
        // A statement that its caller has given up on must not hold its connection for long.
        ("lock_timeout", "5s"),
        ("statement_timeout", "30s"),
        // Planning a batch of reads anew each time would cost more than running it.
        ("plan_cache_mode", "force_generic_plan"),
    ];
    let options = PgConnectOptions::clone(&db_pool.connect_options()).options(settings);
    db_pool.options().clone().connect_lazy_with(options)
}

/// Whether the database is to have the change feed and its triggers, which only our cache needs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Feed {
    Install,
    LeaveAsItIs,
}

/// Applies the migrations that are due, adds a cookie key if there is none, and installs the
/// change `feed`. A standby gets all that from its primary.
pub(crate) async fn migrate(db_pool: &PgPool, feed: Feed) -> Result<()> {
    if ask(db_pool, "SELECT pg_is_in_recovery()").await? {
        return Ok(());
    }

    // A pooler in transaction mode keeps neither prepared statements nor the migrator's lock from
    // one transaction to the next. So all happens in one, and nothing stays prepared.
    let options = PgConnectOptions::clone(&db_pool.connect_options()).statement_cache_capacity(0);
    let mut connection = connect_once(&options).await?;
    let mut transaction = connection.begin_with(BEGIN_MIGRATING).await?;
    migrator()
        .run(&mut *transaction)
        .await
        .map_err(plain_migration_error)
        .context("cannot bring the schema up to date")?;

    let cookie_key: [u8; 64] = rand::random();
    sqlx::query("INSERT INTO cookie_key (key) VALUES ($1) ON CONFLICT DO NOTHING")
        .bind(cookie_key)
        .execute(&mut *transaction)
        .await?;
    transaction.commit().await?;
    connection.close().await?;

    if feed == Feed::Install {
        cache_builder().install_triggers(db_pool).await?;
    }
    Ok(())
}

/// Removes the change feed and its triggers, so that a rival's writes do not pay for them. A server
/// with our cache installs them again when it starts.
pub async fn remove_triggers(db_pool: &PgPool) -> Result<()> {
    Ok(cache_builder().uninstall(db_pool).await?)
}

/// Asks a question of yes or no, without preparing a statement.
async fn ask(db_pool: &PgPool, question: &'static str) -> Result<bool> {
    let answer = sqlx::raw_sql(question).fetch_one(db_pool).await?;
    Ok(answer.try_get(0)?)
}

fn migrator() -> Migrator {
    let mut migrations = Vec::new();
    for (version, (name, sql)) in (1..).zip(MIGRATIONS) {
        let outside_transaction = false;
        migrations.push(Migration::new(
            version,
            name.into(),
            MigrationType::Simple,
            sql.into_sql_str(),
            outside_transaction,
        ));
    }
    let mut migrator = Migrator::with_migrations(migrations);
    migrator.dangerous_set_table_name("rubis_migrations");
    migrator
}

fn plain_migration_error(error: MigrateError) -> anyhow::Error {
    match error {
        MigrateError::Execute(cause) | MigrateError::ExecuteMigration(cause, _) => {
            plain_error(&cause)
        }
        other => anyhow!("{other}"),
    }
}

/// Fails if the site's tables have never been created in this database.
pub(crate) async fn require_schema(db_pool: &PgPool) -> Result<()> {
    let exists = ask(db_pool, "SELECT to_regclass('cookie_key') IS NOT NULL").await?;
    ensure!(
        exists,
        "the database has no RUBiS tables; run `calb seed` first"
    );
    Ok(())
}

/// The bytes that each cache region would occupy with its whole table in it, by the region's name.
pub async fn class_sizes(db_pool: &PgPool) -> Result<BTreeMap<String, u64>> {
    require_schema(db_pool).await?;
    let sizes = estimate(&cache_builder(), db_pool).await?;
    let by_name = sizes
        .into_iter()
        .map(|(name, bytes)| (name.to_owned(), bytes))
        .collect();
    Ok(by_name)
}
