//! A PgBouncer in transaction mode, for one test.

use std::fs::{self, Permissions};
use std::net::{TcpListener, TcpStream};
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::postgres::Postgres;
use crate::skip::skip_without;
use crate::wait::eventually;

const PROGRAMS: [&str; 2] = ["/usr/sbin/pgbouncer", "/usr/bin/pgbouncer"];

/// It stops when it is dropped.
pub struct PgBouncer {
    process: Child,
    url: String,
    _directory: TempDir,
}

impl PgBouncer {
    /// Starts one that shares so many `connections` to `database` among its clients. If PgBouncer
    /// is not installed, it says that the test is skipped, and returns `None`.
    pub async fn start(database: &Postgres, connections: u32) -> Option<Self> {
        let Some(program) = PROGRAMS.iter().find(|path| Path::new(path).exists()) else {
            skip_without("PgBouncer");
            return None;
        };
        let free = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = free.local_addr().unwrap().port();
        drop(free);

        let directory = tempfile::tempdir_in("/tmp").unwrap();
        fs::set_permissions(&directory, Permissions::from_mode(0o755)).unwrap();
        let file = directory.path().join("pgbouncer.ini");
        fs::write(&file, configuration(database, port, connections)).unwrap();

        let mut command = Command::new(program);
        // PgBouncer refuses to run as root.
        if fs::metadata(&file).unwrap().uid() == 0 {
            command.args(["--user", "nobody"]);
        }
        let bouncer = Self {
            process: command.arg(&file).stderr(Stdio::null()).spawn().unwrap(),
            url: format!("postgres://calb@127.0.0.1:{port}/postgres"),
            _directory: directory,
        };
        let is_listening = async || TcpStream::connect(("127.0.0.1", port)).is_ok();
        eventually("PgBouncer listens", is_listening).await;
        Some(bouncer)
    }

    /// The URL of the database through it.
    pub fn url(&self) -> &str {
        &self.url
    }
}

impl Drop for PgBouncer {
    fn drop(&mut self) {
        drop(self.process.kill());
        drop(self.process.wait());
    }
}

/// With `server_round_robin`, a client's next transaction nearly always gets another connection.
fn configuration(database: &Postgres, port: u16, connections: u32) -> String {
    // The URL is `postgres://calb:PASSWORD@127.0.0.1:PORT/postgres`.
    let words: Vec<_> = database.url().split([':', '@', '/']).collect();
    let [.., password, host, server_port, _] = words[..] else {
        panic!("an unexpected URL");
    };
    format!(
        "[databases]
postgres = host={host} port={server_port} user=calb password={password}

[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = {connections}
server_round_robin = 1
server_login_retry = 0.2
ignore_startup_parameters = extra_float_digits, options
"
    )
}
