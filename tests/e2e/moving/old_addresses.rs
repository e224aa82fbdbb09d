//! An address that nothing vouches for any more may have become another application's. It must get
//! neither visitors' cookies nor the cluster's token.

use std::process::Command;
use std::time::{Duration, Instant};

use calb_testkit::{eventually, get, skip_without};
use serde_json::json;
use tempfile::TempDir;

use crate::support::{Calb, Origin, Proxied, Rubis, TOKEN, metric, register, until_state};

/// Shows the files in `$0` in place of the system's, and runs the other arguments.
const WITH_OWN_FILES: &str = r#"mount --bind "$0/hosts" /etc/hosts &&
    mount --bind "$0/nsswitch.conf" /etc/nsswitch.conf && exec "$@""#;

/// The only source of names for the processes that it starts, so they ask no name server.
struct HostsFile(TempDir);

impl HostsFile {
    /// Returns `None`, and says so, if a process cannot be given files of its own.
    fn naming_loopback(name: &str) -> Option<Self> {
        let hosts = Self(tempfile::tempdir().unwrap());
        std::fs::write(hosts.0.path().join("nsswitch.conf"), "hosts: files\n").unwrap();
        hosts.write(&format!("127.0.0.1 {name}\n"));

        let trial = hosts.command("true").output();
        if !trial.is_ok_and(|output| output.status.success()) {
            skip_without("user namespaces");
            return None;
        }
        Some(hosts)
    }

    fn write(&self, text: &str) {
        std::fs::write(self.0.path().join("hosts"), text).unwrap();
    }

    fn command(&self, program: &str) -> Command {
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--mount", "sh", "-c", WITH_OWN_FILES]);
        command.arg(self.0.path()).arg(program);
        command
    }

    async fn start(&self, line: &str) -> Calb {
        let mut command = self.command(env!("CARGO_BIN_EXE_calb"));
        command.args(line.split_whitespace());
        command.env("CALB_TOKEN", TOKEN).env_remove("RUST_LOG");
        Calb::start_command(&mut command).await
    }
}

#[tokio::test]
async fn a_backend_whose_name_has_gone_gets_no_requests_until_it_returns() {
    let Some(hosts) = HostsFile::naming_loopback("app.calb") else {
        return;
    };
    let origin = Origin::echo().await;
    let backend = origin.address.replace("127.0.0.1", "app.calb");
    let listeners = "--listen 127.0.0.1:0 --admin-listen 127.0.0.1:0";
    let balancer = hosts
        .start(&format!(
            "balancer {listeners} --threads 1 --backend {backend}"
        ))
        .await;
    assert_eq!(get(&balancer.url).await.status, 200);

    hosts.write("");

    until_state(&balancer, &backend, "down").await;
    assert_eq!(get(&balancer.url).await.status, 503);
    assert_eq!(origin.request_count(), 1);

    hosts.write("127.0.0.1 app.calb\n");
    until_state(&balancer, &backend, "up").await;
    assert_eq!(get(&balancer.url).await.status, 200);
}

#[tokio::test]
async fn a_member_stops_reporting_to_the_last_balancer_of_a_name_that_has_gone() {
    let Some(hosts) = HostsFile::naming_loopback("balancers.calb") else {
        return;
    };
    let rubis = Rubis::tiny();
    let balancer = Calb::balancer("").await;
    let name = balancer.admin_url.replace("127.0.0.1", "balancers.calb");
    let line = format!(
        "appserver --listen 127.0.0.1:0 --threads 1 --name app --balancers-by-dns {name} \
         --database-url {}",
        rubis.database.url()
    );
    let _member = hosts.start(&line).await;
    until_state(&balancer, "app", "up").await;

    hosts.write("");

    until_state(&balancer, "app", "down").await;
}

#[tokio::test]
async fn a_silent_member_is_the_last_resort_only_for_a_while() {
    let origin = Origin::echo().await;
    let proxied = Proxied::start(&[], "").await;
    let report = json!({ "name": "app", "address": origin.address, "heartbeat_ms": 100 });
    register(&proxied.balancer, &report).await;

    until_state(&proxied.balancer, "app", "down").await;
    assert_eq!(proxied.get("/").await.subject(), "200");

    let is_refused = async || proxied.get("/").await.subject() == "503";
    eventually("the member is no longer tried", is_refused).await;
}

#[tokio::test]
async fn a_member_that_hears_from_no_balancer_asks_its_peers_only_for_a_while() {
    let rubis = Rubis::tiny();
    let balancer = Calb::balancer("--policy round-robin").await;
    let flags = format!("--cooperative --balancer {}", balancer.admin_url);
    let asker = rubis.server(&flags).await;
    let _home = rubis.server(&flags).await;
    let is_answered_by_peer = async |users: std::ops::Range<u32>| {
        let before = metric(&asker, "calb_cache_from_peers").await;
        for user in users {
            get(format!("{}/PHP/ViewUserInfo.php?userId={user}", asker.url)).await;
        }
        metric(&asker, "calb_cache_from_peers").await > before
    };
    let knows_peer = async || metric(&asker, "calb_cache_peers ").await == 1.0;
    eventually("the peer is known", knows_peer).await;

    drop(balancer);
    let silent_since = Instant::now();

    assert!(is_answered_by_peer(1..50).await);
    tokio::time::sleep_until((silent_since + Duration::from_secs(24)).into()).await;
    assert!(!is_answered_by_peer(50..100).await);
}
