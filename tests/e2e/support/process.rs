//! The `calb` binary as a child process.

use std::io::{BufRead, BufReader, Read};
use std::process::{Child, Command, ExitStatus, Stdio};

use calb_testkit::eventually;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::NamedTempFile;

pub(crate) const TOKEN: &str = "the-test-token";

/// `line` is split at spaces.
pub(crate) fn calb(line: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_calb"));
    command
        .args(line.split_whitespace())
        .env("CALB_TOKEN", TOKEN)
        .env_remove("RUST_LOG")
        .stdin(Stdio::null());
    command
}

/// Returns what it printed.
pub(crate) fn succeeds(command: &mut Command) -> String {
    let output = command.output().unwrap();
    assert!(
        output.status.success(),
        "{command:?}: {}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

/// Returns its complaint, which must be one message and no panic.
pub(crate) fn fails(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let complaint = String::from_utf8(output.stderr).unwrap();
    assert!(
        matches!(output.status.code(), Some(1 | 2)),
        "{command:?} ended with {}: {complaint}",
        output.status
    );
    assert_eq!(
        complaint
            .lines()
            .filter(|line| line.starts_with("error: "))
            .count(),
        1,
        "{complaint}"
    );
    complaint
}

/// Killed when dropped.
pub(crate) struct Calb {
    child: Child,
    log: NamedTempFile,
    pub(crate) ready: Value,
    pub(crate) url: String,
    pub(crate) admin_url: String,
}

impl Calb {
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

    /// Starts a server and waits for its line of JSON.
    pub(crate) async fn start(line: &str) -> Self {
        let mut server = Self::spawn(&mut calb(line));
        let mut output = BufReader::new(server.child.stdout.take().unwrap());
        let read = tokio::task::spawn_blocking(move || {
            output.by_ref().lines().next().and_then(Result::ok)
        });
        let ready = read
            .await
            .unwrap()
            .unwrap_or_else(|| panic!("calb {line} did not start: {}", server.log()));
        server.ready = serde_json::from_str(&ready).unwrap();
        [server.url, server.admin_url] =
            ["url", "admin_url"].map(|key| server.ready[key].as_str().unwrap().to_owned());
        server
    }

    pub(crate) async fn balancer(flags: &str) -> Self {
        Self::start(&format!(
            "balancer --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0 --threads 1 {flags}"
        ))
        .await
    }

    /// `host:port`.
    pub(crate) fn address(&self) -> &str {
        self.url.split_once("://").unwrap().1
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(&self.log).unwrap()
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub(crate) fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub(crate) async fn ended(&mut self) -> ExitStatus {
        eventually("the process ends", async || self.has_ended()).await;
        self.child.wait().unwrap()
    }

    /// Its resident memory.
    pub(crate) fn megabytes(&self) -> f64 {
        let output = Command::new("ps")
            .args(["-o", "rss=", "-p", &self.child.id().to_string()])
            .output()
            .unwrap();
        String::from_utf8_lossy(&output.stdout)
            .trim()
            .parse::<f64>()
            .unwrap()
            * 1024.0
            / 1e6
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
