//! A PostgreSQL server for one test.

use std::io::Write;
use std::process::Command;

use calb_support::postgres::{LocalPostgres, find_binaries};
use sqlx::PgPool;
use sqlx::postgres::PgPoolOptions;

use crate::link::Link;
use crate::template;

/// A real PostgreSQL server for one test. It stops, and its files are deleted, when it is dropped.
pub struct Postgres {
    server: LocalPostgres,
    /// How often the server has been started. Its log has one "ready" line for each start.
    starts: usize,
}

impl Postgres {
    /// Starts a server that does not wait for the disk.
    pub fn start() -> Self {
        Self::with(&["fsync=off"])
    }

    /// Starts a server with these `name=value` settings.
    pub fn with(settings: &[&str]) -> Self {
        Self {
            server: LocalPostgres::start_with(template::fill, settings).unwrap(),
            starts: 1,
        }
    }

    /// Starts a server with a copy of all that this one holds.
    pub fn start_copy(&self) -> Self {
        Self {
            server: self.server.start_copy(&["fsync=off"]).unwrap(),
            starts: 1,
        }
    }

    /// Starts a hot standby. From now on, a commit here returns only once that has replayed it.
    pub fn start_standby(&self) -> Self {
        let standby = Self {
            server: self.server.start_standby(&["fsync=off"]).unwrap(),
            starts: 1,
        };
        self.psql("ALTER SYSTEM SET synchronous_commit = remote_apply");
        self.psql("ALTER SYSTEM SET synchronous_standby_names = '*'");
        self.psql("SELECT pg_reload_conf()");
        self.psql(
            "DO $$ BEGIN FOR attempt IN 1..3000 LOOP
                EXIT WHEN EXISTS (SELECT FROM pg_stat_replication WHERE sync_state = 'sync');
                PERFORM pg_sleep(0.01), pg_stat_clear_snapshot();
            END LOOP; END $$",
        );
        standby
    }

    /// Makes this standby a primary.
    pub fn promote(&self) {
        assert_eq!(self.psql("SELECT pg_promote()"), "t");
    }

    /// The superuser's URL.
    pub fn url(&self) -> &str {
        &self.server.url
    }

    /// A pool of direct connections.
    pub async fn pool(&self) -> PgPool {
        PgPoolOptions::new().connect(self.url()).await.unwrap()
    }

    /// A link to this server, and the URL that goes through it.
    pub async fn link(&self) -> (Link, String) {
        Self::link_to(self.url()).await
    }

    /// A link to the server at `url`, and the URL that goes through it.
    pub async fn link_to(url: &str) -> (Link, String) {
        // The URL is `postgres://USER:PASSWORD@ADDRESS/DATABASE`.
        let (_, after_login) = url.split_once('@').unwrap();
        let (address, _) = after_login.split_once('/').unwrap();

        let link = Link::to(address.parse().unwrap()).await;
        let url = url.replace(address, &link.address().to_string());
        (link, url)
    }

    /// Crashes the server, and blocks until it has recovered.
    pub fn restart(&mut self) {
        // The supervisor restarts the server, without a clean shutdown, for each line it reads.
        let supervisor = self.server.supervisor.stdin.as_mut().unwrap();
        supervisor.write_all(b"\n").unwrap();

        self.starts += 1;
        self.server.wait_until_started(self.starts).unwrap();
    }

    /// One of PostgreSQL's client programs, such as `psql`, pointed at this server.
    pub fn client(&self, program: &str) -> Command {
        // The program beside the server has the server's version. One on the `PATH` may not, or
        // may be Debian's wrapper, which takes longer than most statements.
        let server = find_binaries().unwrap().join("postgres");
        let beside_server = server.canonicalize().unwrap().with_file_name(program);
        let mut command = if beside_server.is_file() {
            Command::new(beside_server)
        } else {
            Command::new(program)
        };
        command.args(["--dbname", self.url()]);
        command
    }

    /// Runs `sql` in `psql` and returns the rows: one to a line, with `|` between the columns.
    pub fn psql(&self, sql: &str) -> String {
        let mut psql = self.client("psql");
        psql.args(["--no-psqlrc", "--quiet", "--no-align", "--tuples-only"]);
        psql.args(["--set", "ON_ERROR_STOP=1", "--command", sql]);

        let output = psql.output().unwrap();
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{sql}: {complaint}");
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }
}
