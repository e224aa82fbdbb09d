//! The stack's database: a throwaway server, or a throwaway schema in the user's database.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use calb_appserver::database::connect;
use calb_appserver::seed::{self, Scale};
use calb_cache::Cache;
use calb_support::postgres::LocalPostgres;
use sqlx::postgres::PgSslMode;
use sqlx::{AssertSqlSafe, PgPool};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::config::CONNECTIONS_PER_SERVER;
use super::cpu::tree_cpu_seconds;
use super::limit::CpuLimit;
use super::signals::interruption;

/// The seed of the data, for commands that have no `--seed`.
pub(crate) const DEFAULT_SEED: u64 = 1;

/// Our own connection pool only loads and measures the data.
const OWN_CONNECTIONS: u32 = 2;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

// A throwaway server refuses connections beyond `max_connections`. So that no app server meets
// that limit, it leaves this much room beyond their own limits: for each, and once for all.
const SPARE_CONNECTIONS_PER_SERVER: u32 = 2;
const SPARE_CONNECTIONS: u32 = 50;

pub(crate) struct Database {
    pub(crate) url: String,
    pub(crate) db_pool: PgPool,
    location: Location,
}

enum Location {
    /// A server of our own. Dropping it stops it and deletes its files.
    Server {
        server: Arc<LocalPostgres>,
        max_connections: u32,
    },
    /// The name of our schema in the user's database.
    Schema(String),
}

impl Database {
    /// Runs `work` on a new, empty database, and removes the database afterwards, also after an
    /// error or Ctrl-C. Returns None if it was interrupted.
    ///
    /// With a `url`, the database is a new schema there. Without one, it is a new server with
    /// enough connections for `max_servers` app servers.
    ///
    /// The signals are caught before the database is made, so none can end the process between
    /// making and removing it. An interruption drops the future of `work`, and with it any stack
    /// that it had started. The app servers are thus killed before their database is removed.
    pub(crate) async fn with<T>(
        url: Option<&str>,
        max_servers: u32,
        work: impl AsyncFnOnce(&Self) -> Result<T>,
    ) -> Result<Option<T>> {
        let interrupted = interruption()?;
        let database = match url {
            Some(url) => Self::create_schema(url).await?,
            None => Self::start_server(max_servers).await?,
        };

        let outcome = tokio::select! {
            // If a signal came while the database was being made, the work must not begin.
            biased;
            () = interrupted => Ok(None),
            result = work(&database) => result.map(Some),
        };
        let removed = database.remove().await;

        // If both failed, the error of the work is the one to report.
        let value = outcome?;
        removed?;
        Ok(value)
    }

    async fn start_server(max_servers: u32) -> Result<Self> {
        let per_server = CONNECTIONS_PER_SERVER + SPARE_CONNECTIONS_PER_SERVER;
        let connections = SPARE_CONNECTIONS + max_servers * per_server;
        Self::on_new_server(connections, LocalPostgres::start).await
    }

    /// `start` is given the server's settings, and may block.
    async fn on_new_server(
        max_connections: u32,
        start: impl FnOnce(&[&str]) -> Result<LocalPostgres> + Send + 'static,
    ) -> Result<Self> {
        let server = tokio::task::spawn_blocking(move || {
            let connections = format!("max_connections={max_connections}");
            start(&[&connections, "shared_buffers=256MB", "max_wal_size=4GB"])
        })
        .await??;

        let db_pool = connect(&server.url, OWN_CONNECTIONS).await?;
        Ok(Self {
            url: server.url.clone(),
            db_pool,
            location: Location::Server {
                server: Arc::new(server),
                max_connections,
            },
        })
    }

    async fn create_schema(users_url: &str) -> Result<Self> {
        let schema = format!("calb_run_{:08x}", rand::random::<u32>());
        // The search path is part of the URL, so the app servers' connections get it too. Every
        // connection, theirs and ours, checks that it has before it is used.
        let url = with_parameters(users_url, &format!("options=-csearch_path%3D{schema}"));

        let db_pool = connect(&url, OWN_CONNECTIONS).await?;
        let in_effect = db_pool.connect_options();
        ensure!(
            in_effect
                .get_options()
                .is_some_and(|all| all.ends_with(&schema)),
            "a search path cannot be added to the database URL; write a # in it as %23"
        );
        let sql = format!("CREATE SCHEMA {schema}");
        if let Err(error) = sqlx::raw_sql(AssertSqlSafe(sql)).execute(&db_pool).await {
            bail!("cannot make a schema of our own in the database: {error}");
        }
        Ok(Self {
            url,
            db_pool,
            location: Location::Schema(schema),
        })
    }

    /// Replaces all data with the data set of this `scale` and `seed`.
    pub(crate) async fn seed(&self, scale: Scale, seed: u64) -> Result<()> {
        let may_overwrite = true;
        seed::load(&self.db_pool, scale, seed, may_overwrite).await?;
        if self.is_ours() {
            // Otherwise PostgreSQL would write the new data out later, during the measured window
            // of whichever policy happened to be running.
            sqlx::raw_sql("CHECKPOINT").execute(&self.db_pool).await?;
        }
        Ok(())
    }

    /// The address for a relay to pass connections on to. It fails if a relay cannot stand in for
    /// the server.
    pub(super) async fn address_for_relay(&self) -> Result<SocketAddr> {
        let options = self.db_pool.connect_options();
        let host = options.get_host().trim_matches(['[', ']']);
        ensure!(
            options.get_socket().is_none() && !host.starts_with('/'),
            "--database-latency needs a database that is reached by TCP, and not by a Unix socket"
        );
        ensure!(
            !matches!(options.get_ssl_mode(), PgSslMode::VerifyFull),
            "--database-latency puts a relay before the database, whose certificate is not for \
             that address; use sslmode=verify-ca"
        );
        // A name may have several addresses, and the server may listen on only one.
        let connecting = TcpStream::connect((host, options.get_port()));
        let in_time = timeout(CONNECT_TIMEOUT, connecting).await;
        let connection = in_time
            .unwrap_or_else(|elapsed| Err(elapsed.into()))
            .context("cannot find the database's address")?;
        Ok(connection.peer_addr()?)
    }

    /// The URL for a client that reaches the server at `address`.
    pub(super) fn url_at(&self, address: SocketAddr) -> String {
        let parameters = format!("host={}&port={}", address.ip(), address.port());
        with_parameters(&self.url, &parameters)
    }

    /// Removes our change feed and its triggers. An app server with our cache installs them again.
    pub(super) async fn remove_triggers(&self) -> Result<()> {
        let removed = Cache::builder().uninstall(&self.db_pool).await;
        removed.context("cannot remove the change feed's triggers")
    }

    /// Returns an error if the database does not answer.
    pub(crate) async fn check(&self) -> Result<()> {
        // A new connection gives the cause, and waits for a bounded time.
        let answer = connect(&self.url, 1).await;
        answer.map(drop).context("PostgreSQL has stopped answering")
    }

    /// Whether it is a server that we have started, as opposed to a schema in the user's.
    pub(crate) fn is_ours(&self) -> bool {
        matches!(self.location, Location::Server { .. })
    }

    /// A new server with the same data, which is removed when it is dropped.
    pub(crate) async fn copy(&self) -> Result<Self> {
        let Location::Server {
            server,
            max_connections,
        } = &self.location
        else {
            bail!("only a server of our own can be copied");
        };
        let original = server.clone();
        let start = move |settings: &[&str]| original.start_copy(settings);
        Self::on_new_server(*max_connections, start).await
    }

    /// Limits the server to so many `cores`, for as long as the result lives.
    pub(crate) fn limit_cpu(&self, cores: f64) -> Result<CpuLimit> {
        match &self.location {
            Location::Server { server, .. } => CpuLimit::impose(server.supervisor.id(), cores),
            Location::Schema(_) => bail!("only a server of our own can be limited"),
        }
    }

    /// The CPU time that the server has used. None if it is the user's, which may be anywhere.
    pub(crate) fn cpu_seconds(&self) -> Option<f64> {
        match &self.location {
            Location::Server { server, .. } => tree_cpu_seconds(server.supervisor.id()),
            Location::Schema(_) => None,
        }
    }

    async fn remove(self) -> Result<()> {
        match &self.location {
            // Dropping `self` removes the server.
            Location::Server { .. } => Ok(()),
            Location::Schema(schema) => drop_schema(&self.url, schema)
                .await
                .with_context(|| format!("could not drop the schema {schema}; please drop it")),
        }
    }
}

/// Added `parameters` outrank what the `url` has.
fn with_parameters(url: &str, parameters: &str) -> String {
    let separator = if url.contains('?') { '&' } else { '?' };
    format!("{url}{separator}{parameters}")
}

/// Uses a new connection, because interrupted work may have left the others in mid-statement.
async fn drop_schema(url: &str, schema: &str) -> Result<()> {
    let db_pool = connect(url, 1).await?;
    let sql = format!("SET LOCAL lock_timeout = '30s'; DROP SCHEMA {schema} CASCADE");
    sqlx::raw_sql(AssertSqlSafe(sql)).execute(&db_pool).await?;
    Ok(())
}
