use std::io::Write;
use std::process::Command;

use calb_support::postgres::{LocalPostgres, find_binaries};
use sqlx::PgPool;
use sqlx::postgres::PgPoolOptions;

use crate::Link;

/// A real PostgreSQL server for one test.
pub struct Postgres {
    server: LocalPostgres,
    starts: usize,
}

impl Postgres {
    /// Starts one that does not wait for the disk.
    pub fn start() -> Self {
        Self::with(&["fsync=off"])
    }

    /// Starts one with these `name=value` settings.
    pub fn with(settings: &[&str]) -> Self {
        Self {
            server: LocalPostgres::start(settings).unwrap(),
            starts: 1,
        }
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
        let address = self.url().split(['@', '/']).nth(3).unwrap();
        let link = Link::to(address.parse().unwrap()).await;
        let url = self.url().replace(address, &link.address().to_string());
        (link, url)
    }

    /// Crashes the server and waits until it has recovered.
    pub fn restart(&mut self) {
        self.server
            .supervisor
            .stdin
            .as_mut()
            .unwrap()
            .write_all(b"\n")
            .unwrap();
        self.starts += 1;
        self.server.wait_until_started(self.starts).unwrap();
    }

    /// One of PostgreSQL's client programs, such as `psql`, pointed at this server.
    pub fn client(&self, program: &str) -> Command {
        let beside_server = find_binaries().unwrap().join(program);
        let mut command = Command::new(if beside_server.is_file() {
            beside_server
        } else {
            program.into()
        });
        command.args(["--dbname", self.url()]);
        command
    }

    /// Runs `sql` in `psql` and returns what it printed.
    pub fn psql(&self, sql: &str) -> String {
        let output = self
            .client("psql")
            .args(["-XqAt", "-v", "ON_ERROR_STOP=1", "-c", sql])
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{sql}: {}",
            String::from_utf8_lossy(&output.stderr)
        );
        String::from_utf8(output.stdout).unwrap().trim().to_owned()
    }
}
