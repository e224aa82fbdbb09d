//! The `calb seed` command.

use anyhow::{Result, ensure};
use bytesize::ByteSize;
use calb_support::command::CommandFuture;

use super::load::{has_rows, load};
use super::scale::Scale;
use crate::database;

const MAX_CONNECTIONS: u32 = 2;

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
    #[arg(long)]
    overwrite: bool,

    /// If there is data already, keep it and succeed
    #[arg(long, conflicts_with = "overwrite")]
    if_empty: bool,

    /// Remove the change feed's triggers, for servers with --no-cache or --redis-url
    #[arg(long, conflicts_with = "check")]
    no_triggers: bool,

    /// Load nothing, and succeed only if the data is there. A server can wait for a seeding by this
    #[arg(long, conflicts_with_all = ["overwrite", "if_empty"])]
    check: bool,
}

/// Migrates the database and loads it, all or nothing. Returns a line that says what it did.
pub fn run_seed(options: SeedOptions) -> CommandFuture<Result<String>> {
    Box::pin(migrate_and_load(options))
}

async fn migrate_and_load(options: SeedOptions) -> Result<String> {
    let db_pool = database::connect(&options.database_url, MAX_CONNECTIONS).await?;
    if options.check {
        database::require_schema(&db_pool).await?;
        let is_loaded = has_rows(&mut *db_pool.acquire().await?).await?;
        ensure!(is_loaded, "the database holds no RUBiS data yet");
        return Ok("The database holds RUBiS data.".to_owned());
    }

    let has_loaded = load(&db_pool, options.scale, options.seed, options.overwrite).await?;
    ensure!(
        has_loaded || options.if_empty,
        "the database already holds RUBiS data; pass --overwrite to replace it"
    );
    if options.no_triggers {
        database::remove_triggers(&db_pool).await?;
    }
    if !has_loaded {
        return Ok("The database already holds RUBiS data, which is kept.".to_owned());
    }

    let sizes = options.scale.sizes();
    let users = sizes.users;
    let items = sizes.items();
    let bytes_in_cache = database::class_sizes(&db_pool).await?.values().sum();
    let in_cache = ByteSize(bytes_in_cache).display().si();
    Ok(format!(
        "Loaded {users} users and {items} items. In cache, the whole would take {in_cache}."
    ))
}
