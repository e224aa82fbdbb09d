//! Runs a throwaway PostgreSQL server from the binaries on this host.

use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::{self, Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Result, bail, ensure};
use rustix::process::geteuid;
use tempfile::TempDir;

/// This is generous, because a start can be slow on a busy host or after a crash.
const START_TIMEOUT: Duration = Duration::from_secs(60);
const LOG_POLL_INTERVAL: Duration = Duration::from_millis(20);
/// PostgreSQL refuses to run as root, so root runs it as this user and group.
const NOBODY: u32 = 65534;
/// The file in the server's directory that receives its stderr.
const LOG_FILE: &str = "log";
const PASSWORD_FILE: &str = "password";

/// The directories in which packages install PostgreSQL as `NAME/bin`, often outside the `PATH`.
const PACKAGE_ROOTS: [&str; 4] = [
    "/usr/lib/postgresql",
    "/usr",
    "/opt/homebrew/opt",
    "/usr/local/opt",
];

/// A shell script whose arguments are the server's directory and then its command line.
///
/// It runs the server until its own stdin closes, and then deletes the directory. The system closes
/// our end of that pipe even if we are killed, so no server is left behind. A line on stdin
/// restarts the server without a clean shutdown.
///
/// The server's processes may have been stopped, to limit their CPU time. They are woken, since the
/// server would otherwise wait 5 s for them before it kills them.
const SUPERVISOR: &str = r#"
directory=$1; shift
while :; do
    "$@" </dev/null & server=$!
    read -r _; restart=$?
    kill -CONT $(cat /proc/$server/task/$server/children 2>/dev/null) 2>/dev/null
    kill -QUIT $server; wait $server
    [ $restart = 0 ] || break
done
rm -rf "$directory"
"#;

/// A server on a free loopback port. When dropped, it stops and deletes its files.
pub struct LocalPostgres {
    /// The shell that runs the server. Write a line to its stdin to crash and restart the server.
    pub supervisor: Child,
    /// The URL of the database `postgres`, with the superuser's name and password.
    pub url: String,
    port: u16,
    password: String,
    directory: TempDir,
}

impl LocalPostgres {
    /// Starts a server with an empty database, and blocks until it accepts connections. `settings`
    /// are `name=value` pairs, such as `fsync=off`.
    pub fn start(settings: &[&str]) -> Result<Self> {
        Self::start_with(run_initdb, settings)
    }

    /// As [`start`](Self::start), with the files that `fill` puts into a directory. They must be
    /// such as [`run_initdb`] makes.
    pub fn start_with(fill: impl FnOnce(&Path) -> Result<()>, settings: &[&str]) -> Result<Self> {
        let directory = private_directory()?;
        fill(directory.path())?;
        let password = fs::read_to_string(directory.path().join(PASSWORD_FILE))?;
        Self::start_in(directory, password, settings)
    }

    /// As [`start`](Self::start), but the new server has a copy of all that this one holds.
    pub fn start_copy(&self, settings: &[&str]) -> Result<Self> {
        self.start_from_backup(&[], settings)
    }

    /// As [`start_copy`](Self::start_copy), but the new server is a hot standby of this one.
    pub fn start_standby(&self, settings: &[&str]) -> Result<Self> {
        self.start_from_backup(&["--write-recovery-conf"], settings)
    }

    fn start_from_backup(&self, backup_flags: &[&str], settings: &[&str]) -> Result<Self> {
        let directory = private_directory()?;
        let mut backup = server_command(&find_base_backup()?, directory.path());
        backup
            .args(["-D", "data", "-U", "calb", "-h", "127.0.0.1"])
            .args(["-p", &self.port.to_string()])
            .args(["--checkpoint=fast", "--no-sync", "--no-manifest"])
            .args(backup_flags)
            .env("PGSSLMODE", "disable")
            .env("PGPASSWORD", &self.password);
        run_to_end("pg_basebackup", &mut backup)?;
        Self::start_in(directory, self.password.clone(), settings)
    }

    fn start_in(directory: TempDir, password: String, settings: &[&str]) -> Result<Self> {
        let port = free_port()?;
        let supervisor = spawn_supervisor(directory.path(), port, settings)?;
        let server = Self {
            supervisor,
            url: format!("postgres://calb:{password}@127.0.0.1:{port}/postgres"),
            port,
            password,
            directory,
        };
        server.wait_until_started(1)?;
        Ok(server)
    }

    /// Blocks until the log shows that the server has started `times` times, restarts included.
    pub fn wait_until_started(&self, times: usize) -> Result<()> {
        let deadline = Instant::now() + START_TIMEOUT;
        loop {
            let log = fs::read_to_string(self.directory.path().join(LOG_FILE))?;
            // A standby says "read-only connections".
            if log.matches("ready to accept ").count() >= times {
                return Ok(());
            }

            // During a restart, each client that is turned away causes a harmless FATAL.
            let has_failed = times == 1 && log.contains("FATAL");
            if has_failed || Instant::now() > deadline {
                bail!("PostgreSQL did not start: {}", log.trim());
            }
            thread::sleep(LOG_POLL_INTERVAL);
        }
    }
}

impl Drop for LocalPostgres {
    fn drop(&mut self) {
        // `wait` first closes the supervisor's stdin, which tells it to stop.
        drop(self.supervisor.wait());
    }
}

/// Creates the database files in `directory/data`, and a password for the superuser `calb`.
pub fn run_initdb(directory: &Path) -> Result<()> {
    let password_file = directory.join(PASSWORD_FILE);
    fs::write(&password_file, format!("{:032x}", rand::random::<u128>()))?;
    give_to_server_user(&password_file)?;

    let mut initdb = server_command(&find_binaries()?.join("initdb"), directory);
    initdb
        .args(["-D", "data"])
        .args(["-U", "calb"])
        // A plain password will do, since the server listens on loopback alone. SCRAM would take
        // an unoptimised client half a second.
        .args(["--auth=password", "--pwfile", PASSWORD_FILE])
        .args(["--encoding=UTF8", "--locale=C", "--no-sync"]);
    run_to_end("initdb", &mut initdb)
}

fn run_to_end(name: &str, command: &mut Command) -> Result<()> {
    let output = command
        .output()
        .with_context(|| format!("cannot run {name}"))?;
    ensure!(
        output.status.success(),
        "{name} failed: {}",
        String::from_utf8_lossy(&output.stderr).trim()
    );
    Ok(())
}

fn free_port() -> Result<u16> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    Ok(listener.local_addr()?.port())
}

fn spawn_supervisor(directory: &Path, port: u16, settings: &[&str]) -> Result<Child> {
    let log = File::create(directory.join(LOG_FILE))?;
    server_command(Path::new("sh"), directory)
        .args(["-c", SUPERVISOR, "postgres-supervisor"])
        .arg(directory)
        .arg(find_binaries()?.join("postgres"))
        .args(["-D", "data"])
        .args(["-h", "127.0.0.1"])
        // No Unix socket, because its default directory may not be writable.
        .args(["-k", ""])
        .args(["-p", &port.to_string()])
        .args(settings.iter().flat_map(|setting| ["-c", setting]))
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(log)
        .spawn()
        .context("cannot start PostgreSQL")
}

/// A command that runs in `directory`, as the user who owns the server's files.
fn server_command(program: &Path, directory: &Path) -> Command {
    let mut command = Command::new(program);
    command.current_dir(directory);
    // We search the log for English messages.
    command.env("LC_ALL", "C");
    // With the server in a process group of its own, Ctrl-C reaches only us, and we can stop its
    // clients first.
    command.process_group(0);
    if is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command
}

fn private_directory() -> Result<TempDir> {
    // Root's own temporary directory may be closed to the server's user.
    let parent = if is_root() {
        PathBuf::from("/tmp")
    } else {
        env::temp_dir()
    };
    let directory = tempfile::Builder::new()
        .prefix("calb-postgres-")
        .tempdir_in(&parent)
        .with_context(|| format!("cannot make a directory in {}", parent.display()))?;
    give_to_server_user(directory.path())?;
    Ok(directory)
}

fn give_to_server_user(path: &Path) -> Result<()> {
    if is_root() {
        chown(path, Some(NOBODY), Some(NOBODY))?;
    }
    Ok(())
}

fn is_root() -> bool {
    geteuid().is_root()
}

/// Returns the absolute path of the directory that holds `initdb` and `postgres`.
///
/// If `CALB_POSTGRES_BIN` is set, only that directory is tried. Otherwise the `PATH` is searched,
/// and then the places where packages install PostgreSQL.
pub fn find_binaries() -> Result<PathBuf> {
    let candidates = match env::var_os("CALB_POSTGRES_BIN") {
        Some(chosen) => vec![PathBuf::from(chosen)],
        None => {
            let path = env::var_os("PATH").unwrap_or_default();
            env::split_paths(&path).chain(package_binaries()).collect()
        }
    };
    let Some(found) = candidates.iter().find(|directory| has_server(directory)) else {
        bail!(
            "PostgreSQL's `initdb` and `postgres` were not found. Install PostgreSQL 14 or later \
             (`apt-get install postgresql`, `dnf install postgresql-server` or \
             `brew install postgresql`), set CALB_POSTGRES_BIN to their directory, or pass \
             --database-url"
        );
    };
    Ok(path::absolute(found)?)
}

/// Returns the program that [`LocalPostgres::start_copy`] needs. It is looked for beside the real
/// server, since the `PATH` may have links to only some of PostgreSQL's programs.
pub fn find_base_backup() -> Result<PathBuf> {
    let server = fs::canonicalize(find_binaries()?.join("postgres"))?;
    let program = server.with_file_name("pg_basebackup");
    ensure!(program.is_file(), "{} is missing", program.display());
    Ok(program)
}

/// The `bin` directories under [`PACKAGE_ROOTS`], in descending order of their paths, so that
/// version 17 comes before version 16.
fn package_binaries() -> Vec<PathBuf> {
    let mut directories = Vec::new();
    for root in PACKAGE_ROOTS {
        let Ok(entries) = fs::read_dir(root) else {
            continue;
        };
        for entry in entries.flatten() {
            directories.push(entry.path().join("bin"));
        }
    }
    directories.sort_by(|left, right| right.cmp(left));
    directories
}

fn has_server(directory: &Path) -> bool {
    directory.join("initdb").is_file() && directory.join("postgres").is_file()
}
