//! Child processes that do not outlive us.

use std::io::{Read, Seek};
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use rustix::process::{Pid, Signal, kill_process_group};
use serde::Deserialize;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

/// Estimating the sizes of the full data set takes a while.
const READY_TIMEOUT: Duration = Duration::from_secs(120);

/// Ends the program when our end of its stdin closes, which also happens if we are killed.
const UNTIL_STDIN_CLOSES: &str =
    r#"exec 3<&0; (read -r _ <&3; kill -KILL 0) >/dev/null 2>&1 & exec "$@""#;

/// Killed, with all that it started, when dropped.
pub(crate) struct Process {
    child: Child,
    name: String,
    pub(crate) pid: u32,
    /// None if it writes to our stderr.
    log: Option<std::fs::File>,
}

/// The line that a balancer or an app server prints when it is ready.
#[derive(Deserialize)]
pub(crate) struct Urls {
    pub(crate) url: String,
    pub(crate) admin_url: String,
}

impl Process {
    /// `secrets` go into the environment, which other users cannot list.
    pub(crate) fn start(
        name: &str,
        program: &Path,
        arguments: &[String],
        secrets: &[(&str, &str)],
        shows_log: bool,
    ) -> Result<Self> {
        let mut command = Command::new("sh");
        command
            .args(["-c", UNTIL_STDIN_CLOSES, "sh"])
            .arg(program)
            .args(arguments);
        // What was meant for us must not set up our children.
        for (variable, _) in std::env::vars_os()
            .filter(|(variable, _)| variable.to_string_lossy().starts_with("CALB_"))
        {
            command.env_remove(variable);
        }
        let log = (!shows_log).then(tempfile::tempfile).transpose()?;
        let stderr = log
            .as_ref()
            .map(|log| log.try_clone())
            .transpose()?
            .map_or(Stdio::inherit(), Stdio::from);
        command
            .envs(secrets.iter().copied())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(stderr)
            .process_group(0);
        let child = command
            .spawn()
            .with_context(|| format!("cannot start {name}"))?;
        Ok(Self {
            pid: child.id().context("it has no process id")?,
            child,
            name: name.to_owned(),
            log,
        })
    }

    pub(crate) async fn ready(&mut self) -> Result<Urls> {
        let (stdout, mut line) = (
            self.child.stdout.as_mut().context("its output is closed")?,
            String::new(),
        );
        drop(
            tokio::time::timeout(READY_TIMEOUT, BufReader::new(stdout).read_line(&mut line)).await,
        );
        serde_json::from_str(&line).or_else(|_| self.fail("did not start"))
    }

    /// An error, with the end of its log, if it has ended.
    pub(crate) fn check(&mut self) -> Result<()> {
        match self.child.try_wait()? {
            Some(status) => self.fail(&format!("ended ({status})")),
            None => Ok(()),
        }
    }

    pub(crate) fn fail<T>(&mut self, what: &str) -> Result<T> {
        let mut log = String::new();
        if let Some(file) = &mut self.log {
            file.rewind()?;
            file.take(1 << 20).read_to_string(&mut log)?;
        }
        let last_words = log
            .lines()
            .last()
            .map(|line| format!(": {}", line.trim_start_matches("error: ")));
        bail!("{} {what}{}", self.name, last_words.unwrap_or_default())
    }

    /// Waits until it is gone, so that it takes no CPU and holds no lock in the next run.
    pub(crate) async fn stop(mut self) {
        self.kill();
        drop(self.child.wait().await);
    }

    fn kill(&mut self) {
        // Closing stdin has the watcher kill the group. This is only quicker.
        if let (Some(_), Some(group)) = (self.child.id(), Pid::from_raw(self.pid as i32)) {
            _ = kill_process_group(group, Signal::KILL);
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}
