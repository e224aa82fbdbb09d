//! The `calb` binary as a child process.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, ExitStatus, Stdio};

use calb_testkit::eventually;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::NamedTempFile;

/// The cluster's secret. Every process gets it, so that none uses the one in the user's home.
pub(crate) const TOKEN: &str = "the-test-token";

/// The command `calb LINE`. The line is split at spaces, and there is no quoting.
pub(crate) fn calb(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_calb"));
    command
        .args(line.split_whitespace())
        .env("CALB_TOKEN", TOKEN)
        // Tests look for log lines, which the developer's own filter might hide.
        .env_remove("RUST_LOG")
        .stdin(Stdio::null());
    command
}

/// Runs a command that must succeed, and returns its standard output.
pub(crate) fn succeeds(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {complaint}");
    String::from_utf8(output.stdout).unwrap()
}

/// Runs a command that must fail with one error message and no panic. Returns its standard error.
pub(crate) fn fails(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let status = output.status;
    let complaint = String::from_utf8(output.stderr).unwrap();

    // A command that fails exits with 1, bad arguments with 2, and a panic with 101.
    assert!(
        matches!(status.code(), Some(1 | 2)),
        "{command:?} ended with {status}: {complaint}"
    );
    let errors = complaint.lines().filter(|line| line.starts_with("error: "));
    assert_eq!(errors.count(), 1, "{complaint}");
    complaint
}

/// Converts a process id that `calb up` printed as JSON.
pub(crate) fn pid_from(number: &Value) -> Pid {
    let raw = number.as_i64().unwrap().try_into().unwrap();
    Pid::from_raw(raw).unwrap()
}

/// A running process. It is killed when dropped, and its log is printed if the test has failed.
pub(crate) struct Calb {
    child: Child,
    /// Its standard error.
    log: NamedTempFile,
    /// The line of JSON that a server prints when it is ready. Only [`Calb::start`] fills in this
    /// and the two URLs.
    pub(crate) ready: Value,
    pub(crate) url: String,
    pub(crate) admin_url: String,
}

impl Calb {
    /// Starts `command`, and does not wait for it to be ready.
    pub(crate) fn spawn(command: &mut Command) -> Self {
        let log = NamedTempFile::new().unwrap();
        let child = command
            .stdout(Stdio::piped())
            .stderr(log.reopen().unwrap())
            .spawn()
            .unwrap();
        Self {
            child,
            log,
            ready: Value::Null,
            url: String::new(),
            admin_url: String::new(),
        }
    }

    /// Starts the server `calb LINE`, and waits until it is ready.
    pub(crate) async fn start(line: &str) -> Self {
        Self::start_command(&mut calb(line)).await
    }

    /// Starts a server, and waits until it is ready.
    pub(crate) async fn start_command(command: &mut Command) -> Self {
        let mut server = Self::spawn(command);

        // The read blocks, and the test's own servers and clients must go on meanwhile.
        let output = BufReader::new(server.child.stdout.take().unwrap());
        let first_line = tokio::task::spawn_blocking(move || output.lines().next());
        let Some(Ok(ready)) = first_line.await.unwrap() else {
            panic!("{command:?} did not start: {}", server.log());
        };

        server.ready = serde_json::from_str(&ready).unwrap();
        server.url = server.ready["url"].as_str().unwrap().to_owned();
        server.admin_url = server.ready["admin_url"].as_str().unwrap().to_owned();
        server
    }

    /// Starts a balancer with one thread, on ports that the system chooses.
    pub(crate) async fn balancer(flags: &str) -> Self {
        let listeners = "--listen 127.0.0.1:0 --admin-listen 127.0.0.1:0";
        Self::start(&format!("balancer {listeners} --threads 1 {flags}")).await
    }

    /// The `host:port` of its main listener.
    pub(crate) fn address(&self) -> &str {
        let (_scheme, address) = self.url.split_once("://").unwrap();
        address
    }

    /// All that it has logged so far.
    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    /// All that a process from [`Calb::spawn`] prints, up to its end.
    pub(crate) async fn output(&mut self) -> String {
        let stdout = self.child.stdout.take().unwrap();
        let reading = tokio::task::spawn_blocking(|| std::io::read_to_string(stdout));
        reading.await.unwrap().unwrap()
    }

    pub(crate) fn pid(&self) -> u32 {
        self.child.id()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    /// Waits until the process has ended, and returns how.
    pub(crate) async fn ended(&mut self) -> ExitStatus {
        eventually("the process ends", async || self.has_ended()).await;
        self.child.wait().unwrap()
    }

    /// The process that a balancer has handed over to, by its log.
    pub(crate) fn successor(&self) -> Successor {
        let log = self.log();
        let (_, rest) = log.split_once("has taken over pid=").expect(&log);
        let pid = rest.lines().next().unwrap().trim().parse().unwrap();
        Successor(Pid::from_raw(pid).unwrap())
    }

    /// Its resident memory.
    pub(crate) fn megabytes(&self) -> f64 {
        let output = Command::new("ps")
            .args(["-o", "rss=", "-p", &self.child.id().to_string()])
            .output()
            .unwrap();
        let printed = String::from_utf8_lossy(&output.stdout);
        let kibibytes: f64 = printed.trim().parse().unwrap();
        kibibytes * 1024.0 / 1e6
    }
}

/// A process that is not our child. It is killed when this is dropped.
pub(crate) struct Successor(Pid);

impl Drop for Successor {
    fn drop(&mut self) {
        _ = kill_process(self.0, Signal::KILL);
    }
}

impl Drop for Calb {
    fn drop(&mut self) {
        drop(self.child.kill());
        drop(self.child.wait());
        if std::thread::panicking() {
            eprintln!("The log of {}:\n{}", self.url, self.log());
        }
    }
}
