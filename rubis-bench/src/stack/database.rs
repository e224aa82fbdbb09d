//! The stack's database: a throwaway server, or a throwaway schema in the user's.

use anyhow::{Context, Result};
use calb_appserver::database::connect;
use calb_appserver::seed::{self, Scale};
use calb_support::postgres::LocalPostgres;
use sqlx::{AssertSqlSafe, PgPool};

use super::cpu::tree_cpu_seconds;

pub(crate) struct Database {
    pub(crate) url: String,
    pub(crate) pool: PgPool,
    place: Place,
}

enum Place {
    Server(LocalPostgres),
    Schema(String),
}

impl Database {
    /// Runs `work` on a new database, which is gone afterwards, also after an error or Ctrl-C.
    /// Returns None if it was interrupted.
    pub(crate) async fn with<T>(
        url: Option<&str>,
        max_servers: u32,
        work: impl AsyncFnOnce(&Self) -> Result<T>,
    ) -> Result<Option<T>> {
        let interrupted = super::interruption()?;
        let database = match url {
            Some(url) => Self::in_schema(url).await?,
            None => Self::local(max_servers).await?,
        };
        let result = tokio::select! {
            biased;
            () = interrupted => Ok(None),
            result = work(&database) => result.map(Some),
        };
        let removed = database.remove().await;
        result.and_then(|result| removed.map(|()| result))
    }

    async fn local(max_servers: u32) -> Result<Self> {
        let connections = format!(
            "max_connections={}",
            50 + max_servers * (super::CONNECTIONS_PER_SERVER + 2)
        );
        let start = move || {
            LocalPostgres::start(&[&connections, "shared_buffers=256MB", "max_wal_size=4GB"])
        };
        let server = tokio::task::spawn_blocking(start).await??;
        Ok(Self {
            url: server.url.clone(),
            pool: connect(&server.url, 2).await?,
            place: Place::Server(server),
        })
    }

    async fn in_schema(url: &str) -> Result<Self> {
        let schema = format!("calb_run_{:08x}", rand::random::<u32>());
        let url = format!(
            "{url}{}options=-csearch_path%3D{schema}",
            if url.contains('?') { '&' } else { '?' }
        );
        let pool = connect(&url, 2).await?;
        let created = sqlx::raw_sql(AssertSqlSafe(format!("CREATE SCHEMA {schema}")))
            .execute(&pool)
            .await;
        created.map_err(|error| {
            anyhow::anyhow!("cannot make a schema of our own in the database: {error}")
        })?;
        Ok(Self {
            url,
            pool,
            place: Place::Schema(schema),
        })
    }

    /// Replaces all data.
    pub(crate) async fn seed(&self, scale: Scale, seed: u64) -> Result<()> {
        seed::load(&self.pool, scale, seed, true).await?;
        if let Place::Server(_) = self.place {
            // Or one would fall into some policy's window.
            sqlx::raw_sql("CHECKPOINT").execute(&self.pool).await?;
        }
        Ok(())
    }

    pub(crate) fn cpu_seconds(&self) -> Option<f64> {
        let Place::Server(server) = &self.place else {
            return None;
        };
        tree_cpu_seconds(server.supervisor.id())
    }

    async fn remove(self) -> Result<()> {
        let Place::Schema(schema) = &self.place else {
            return Ok(());
        };
        let sql = format!("SET lock_timeout = '30s'; DROP SCHEMA {schema} CASCADE");
        let dropped = async {
            anyhow::Ok(
                sqlx::raw_sql(AssertSqlSafe(sql))
                    .execute(&connect(&self.url, 1).await?)
                    .await?,
            )
        };
        dropped
            .await
            .map(drop)
            .with_context(|| format!("could not drop the schema {schema}; please drop it"))
    }
}
