//! Child processes that do not outlive us.
//!
//! Each child leads a process group of its own. Ctrl-C in the terminal therefore reaches only us,
//! and one signal to the group ends the child with all that it started, such as nginx's workers.
//!
//! Dropping a [`Process`] sends that signal. No destructor runs if we are killed ourselves, so
//! each group also contains a watcher: a shell that waits for a pipe from us to close, and then
//! kills the group. The kernel closes that pipe however we end.

use std::fs::File;
use std::io::{Read, Seek};
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Signal, kill_process_group};
use serde::Deserialize;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

/// An app server estimates the size of the data before it is ready, which takes a while for the
/// full data set.
const READY_TIMEOUT: Duration = Duration::from_secs(120);

/// How much of a failed process's log is read, from its start.
const MAX_LOG_BYTES: u64 = 1 << 20;

/// A shell script that starts the watcher and then becomes the program, which keeps the shell's
/// process id. The watcher reads a copy of stdin, because a background job's own is `/dev/null`.
const RUN_UNTIL_STDIN_CLOSES: &str =
    r#"exec 3<&0; (read -r _ <&3; kill -KILL 0) >/dev/null 2>&1 & exec "$@""#;

/// A child process. Dropping it kills it, with all that it started.
pub(crate) struct Process {
    child: Child,
    /// What error messages call it.
    name: String,
    pub(crate) pid: u32,
    /// The temporary file that receives its stderr. None if it writes to our stderr.
    log: Option<File>,
}

/// The line of JSON that a balancer or an app server prints when it is ready.
#[derive(Deserialize)]
pub(crate) struct Urls {
    pub(crate) url: String,
    pub(crate) admin_url: String,
}

impl Process {
    /// Starts `program`. Secrets belong among the `variables`, because other users can list a
    /// process's arguments but not its environment.
    pub(super) fn start(
        name: &str,
        program: &Path,
        arguments: &[String],
        variables: &[(&str, String)],
        shows_log: bool,
    ) -> Result<Self> {
        let log = if shows_log {
            None
        } else {
            Some(tempfile::tempfile()?)
        };
        let stderr = match &log {
            Some(file) => Stdio::from(file.try_clone()?),
            None => Stdio::inherit(),
        };

        let mut command = Command::new("sh");
        remove_our_settings(&mut command);
        command
            .args(["-c", RUN_UNTIL_STDIN_CLOSES, "sh"])
            .arg(program)
            .args(arguments)
            .envs(variables.iter().cloned())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(stderr)
            .process_group(0);

        let child = command
            .spawn()
            .with_context(|| format!("cannot start {name}"))?;
        let pid = child.id().context("it has no process id")?;
        Ok(Self {
            child,
            name: name.to_owned(),
            pid,
            log,
        })
    }

    /// Waits for the first line on its stdout, which says where it listens.
    pub(super) async fn wait_until_ready(&mut self) -> Result<Urls> {
        let stdout = self.child.stdout.as_mut().context("its output is closed")?;
        let mut line = String::new();
        // A timeout or a failed read leaves no line that parses, which is reported below.
        _ = tokio::time::timeout(READY_TIMEOUT, BufReader::new(stdout).read_line(&mut line)).await;

        match serde_json::from_str(&line) {
            Ok(urls) => Ok(urls),
            Err(_) => self.fail("did not start"),
        }
    }

    /// Returns an error if the process has ended.
    pub(crate) fn check(&mut self) -> Result<()> {
        match self.child.try_wait()? {
            Some(status) => self.fail(&format!("ended ({status})")),
            None => Ok(()),
        }
    }

    /// Always returns an error. It says `what_happened`, and quotes the last line of the log,
    /// which usually gives the cause.
    pub(super) fn fail<T>(&mut self, what_happened: &str) -> Result<T> {
        let log = self.read_log()?;
        let name = &self.name;
        let Some(last_line) = log.lines().last() else {
            bail!("{name} {what_happened}");
        };
        let cause = last_line.trim_start_matches("error: ");
        bail!("{name} {what_happened}: {cause}")
    }

    fn read_log(&mut self) -> Result<String> {
        let mut log = String::new();
        if let Some(file) = &mut self.log {
            file.rewind()?;
            file.take(MAX_LOG_BYTES).read_to_string(&mut log)?;
        }
        Ok(log)
    }

    /// Kills it and waits until it is gone, so that it takes no CPU and holds no lock in the next
    /// run.
    pub(super) async fn stop(mut self) {
        self.kill();
        _ = self.child.wait().await;
    }

    /// The watcher would also kill the group once stdin closes. This is only quicker.
    fn kill(&mut self) {
        // Once the child has been reaped, its id may be given to another process.
        let is_reaped = self.child.id().is_none();
        if !is_reaped && let Some(group) = Pid::from_raw(self.pid as i32) {
            _ = kill_process_group(group, Signal::KILL);
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Keeps the child from inheriting `CALB_` variables. They were meant for this process, and a
/// child would take them for its own settings.
fn remove_our_settings(command: &mut Command) {
    for (variable, _) in std::env::vars_os() {
        if variable.to_string_lossy().starts_with("CALB_") {
            command.env_remove(variable);
        }
    }
}
