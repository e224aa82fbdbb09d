//! A balancer with a configuration file, in front of scripted servers.

use calb_testkit::eventually;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::origin::Origin;
use super::process::Calb;
use super::wire::{Message, Wire};

const CONFIG_FILE: &str = "calb.toml";

pub(crate) struct Proxied {
    pub(crate) balancer: Calb,
    /// Holds the configuration file. Paths in that file are relative to it.
    pub(crate) directory: TempDir,
}

/// The process that has taken over from a balancer. It is killed when dropped.
pub(crate) struct Successor(Pid);

impl Drop for Successor {
    fn drop(&mut self) {
        _ = kill_process(self.0, Signal::KILL);
    }
}

impl Proxied {
    /// Starts a balancer with the TOML `config`, and with `origins` as its backends.
    ///
    /// Unless `config` names a policy, it is round robin, which sends the first request to the
    /// first origin.
    pub(crate) async fn start(origins: &[&Origin], config: &str) -> Self {
        Self::start_in(tempfile::tempdir().unwrap(), origins, config).await
    }

    /// As [`Proxied::start`], in a directory that already holds files which `config` names.
    pub(crate) async fn start_in(directory: TempDir, origins: &[&Origin], config: &str) -> Self {
        write_config(&directory, origins, config);
        let file = directory.path().join(CONFIG_FILE);
        let balancer = Calb::balancer(&format!("--config {}", file.display())).await;
        Self {
            balancer,
            directory,
        }
    }

    /// Replaces the file and sends SIGHUP. Returns the log line that says how the reload went.
    pub(crate) async fn reload(&self, origins: &[&Origin], config: &str) -> String {
        let earlier = self.reload_outcomes().len();
        write_config(&self.directory, origins, config);
        self.balancer.signal(Signal::HUP);

        let has_reloaded = async || self.reload_outcomes().len() > earlier;
        eventually("the balancer has reloaded", has_reloaded).await;
        self.reload_outcomes().remove(earlier)
    }

    /// Sends SIGUSR2, and waits until a new process has taken over.
    pub(crate) async fn hand_over(&self) -> Successor {
        self.balancer.signal(Signal::USR2);
        let has_handed_over = async || self.balancer.log().contains("stopping");
        eventually("the handover", has_handed_over).await;

        let log = self.balancer.log();
        let (_, rest) = log.rsplit_once("pid=").unwrap();
        let pid = rest.lines().next().unwrap().parse().unwrap();
        Successor(Pid::from_raw(pid).unwrap())
    }

    /// One log line for each reload so far. That of a failed one says "not reloaded".
    fn reload_outcomes(&self) -> Vec<String> {
        let log = self.balancer.log();
        log.lines()
            .filter(|line| line.contains("reloaded"))
            .map(str::to_owned)
            .collect()
    }

    pub(crate) async fn connect(&self) -> Wire {
        Wire::to(self.balancer.address()).await
    }

    /// Sends each of the `origins` a request for `/slow`, which it must leave unanswered. They count
    /// as busy for as long as the connections that this returns are kept.
    pub(crate) async fn occupy(&self, origins: &[Origin]) -> Vec<Wire> {
        let mut waiting = Vec::new();
        for _ in origins {
            // A write whose URL names nothing goes to the least loaded server.
            let mut wire = self.connect().await;
            wire.send("POST /slow HTTP/1.1\nHost: site\nContent-Length: 0\n\n")
                .await;
            waiting.push(wire);
        }
        for origin in origins {
            origin.until_it_has_had(1).await;
        }
        waiting
    }

    /// Sends `request` over a connection of its own.
    pub(crate) async fn exchange(&self, request: &str) -> Message {
        self.connect().await.exchange(request).await
    }

    /// Sends a GET over a connection of its own.
    pub(crate) async fn get(&self, target: &str) -> Message {
        self.connect().await.get(target).await
    }
}

/// The first line is always the policy's, even if it stays empty. So `config` begins on line 2,
/// which matters to tests of error messages.
fn write_config(directory: &TempDir, origins: &[&Origin], config: &str) {
    let policy = if config.contains("policy") {
        ""
    } else {
        "policy = 'round-robin'"
    };
    let mut text = format!("{policy}\n{config}\n");
    for origin in origins {
        text += &format!("[[backends]]\naddress = '{}'\n", origin.address);
    }
    std::fs::write(directory.path().join(CONFIG_FILE), text).unwrap();
}
