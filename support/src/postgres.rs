//! A throwaway PostgreSQL server from the local binaries.

use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use tempfile::TempDir;

const START_TIMEOUT: Duration = Duration::from_secs(60);
/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;

/// Runs the server until our end of its stdin closes, which also happens if we are killed.
/// A line on stdin restarts it without a clean shutdown.
const SUPERVISOR: &str = r#"
directory=$1; shift
while :; do
    "$@" </dev/null & server=$!
    read -r _; restart=$?
    kill -QUIT $server; wait $server
    [ $restart = 0 ] || break
done
rm -rf "$directory"
"#;

/// Stops, and deletes its files, when dropped.
pub struct LocalPostgres {
    pub supervisor: Child,
    pub url: String,
    directory: TempDir,
}

impl LocalPostgres {
    /// `settings` are `name=value` pairs.
    pub fn start(settings: &[&str]) -> Result<Self> {
        let binaries = find_binaries()?;
        let directory = private_directory()?;
        let password = format!("{:032x}", rand::random::<u128>());
        let password_file = directory.path().join("password");
        fs::write(&password_file, &password)?;
        give_away(&password_file)?;
        // It listens on loopback alone, and SCRAM would take an unoptimised client half a second.
        let initdb = unprivileged(&binaries.join("initdb"), &directory)
            .args([
                "-D",
                "data",
                "-U",
                "calb",
                "--pwfile=password",
                "--auth=password",
            ])
            .args(["--encoding=UTF8", "--locale=C", "--no-sync"])
            .output()
            .context("cannot run initdb")?;
        ensure!(
            initdb.status.success(),
            "initdb failed: {}",
            String::from_utf8_lossy(&initdb.stderr).trim()
        );

        let port = TcpListener::bind("127.0.0.1:0")?.local_addr()?.port();
        let log = File::create(directory.path().join("log"))?;
        let supervisor = unprivileged(Path::new("sh"), &directory)
            .args(["-c", SUPERVISOR, "postgres-supervisor"])
            .args([directory.path(), &binaries.join("postgres")])
            .args([
                "-D",
                "data",
                "-h",
                "127.0.0.1",
                "-k",
                "",
                "-p",
                &port.to_string(),
            ])
            .args(settings.iter().flat_map(|setting| ["-c", setting]))
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(log)
            .spawn()
            .context("cannot start PostgreSQL")?;
        let url = format!("postgres://calb:{password}@127.0.0.1:{port}/postgres");
        let server = Self {
            supervisor,
            url,
            directory,
        };
        server.wait_until_started(1)?;
        Ok(server)
    }

    /// Waits until the log shows `times` starts.
    pub fn wait_until_started(&self, times: usize) -> Result<()> {
        let deadline = Instant::now() + START_TIMEOUT;
        loop {
            let log = fs::read_to_string(self.directory.path().join("log"))?;
            if log.matches("ready to accept connections").count() >= times {
                return Ok(());
            }
            if times == 1 && log.contains("FATAL") || Instant::now() > deadline {
                bail!("PostgreSQL did not start: {}", log.trim());
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }
}

impl Drop for LocalPostgres {
    fn drop(&mut self) {
        // `wait` closes stdin first.
        drop(self.supervisor.wait());
    }
}

fn is_root() -> bool {
    rustix::process::geteuid().is_root()
}

fn give_away(path: &Path) -> Result<()> {
    if is_root() {
        chown(path, Some(NOBODY), Some(NOBODY))?;
    }
    Ok(())
}

fn private_directory() -> Result<TempDir> {
    // Root's own temporary directory may be closed to others.
    let parent = if is_root() {
        "/tmp".into()
    } else {
        std::env::temp_dir()
    };
    let directory = tempfile::Builder::new()
        .prefix("calb-postgres-")
        .tempdir_in(&parent);
    let directory =
        directory.with_context(|| format!("cannot make a directory in {}", parent.display()))?;
    give_away(directory.path())?;
    Ok(directory)
}

fn unprivileged(program: &Path, directory: &TempDir) -> Command {
    let mut command = Command::new(program);
    // In a group of its own, Ctrl-C reaches only us, and we stop things in order.
    command
        .current_dir(directory.path())
        .env("LC_ALL", "C")
        .process_group(0);
    if is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command
}

/// The directory that holds `initdb` and `postgres`.
pub fn find_binaries() -> Result<PathBuf> {
    let has_server = |directory: &PathBuf| {
        ["initdb", "postgres"]
            .iter()
            .all(|name| directory.join(name).is_file())
    };
    let found = match std::env::var_os("CALB_POSTGRES_BIN") {
        Some(chosen) => Some(PathBuf::from(chosen)).filter(has_server),
        None => {
            let path = std::env::var_os("PATH").unwrap_or_default();
            let mut packaged: Vec<_> = [
                "/usr/lib/postgresql",
                "/usr",
                "/opt/homebrew/opt",
                "/usr/local/opt",
            ]
            .iter()
            .flat_map(|parent| fs::read_dir(parent).into_iter().flatten().flatten())
            .map(|entry| entry.path().join("bin"))
            .collect();
            packaged.sort_by(|left, right| right.cmp(left));
            std::env::split_paths(&path)
                .chain(packaged)
                .find(has_server)
        }
    };
    let found = found.context(
        "PostgreSQL's `initdb` and `postgres` were not found. Install PostgreSQL 14 or later \
         (`apt-get install postgresql`, `dnf install postgresql-server` or `brew install postgresql`), \
         set CALB_POSTGRES_BIN to their directory, or pass --database-url",
    )?;
    Ok(std::path::absolute(found)?)
}
