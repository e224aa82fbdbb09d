//! `compare` on a cluster that is already running, which it must not take on trust.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::thread;
use std::time::Duration;

use calb_testkit::{eventually, get};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::json;
use tempfile::TempDir;

use crate::support::{Calb, Rubis, assert_contains, calb, fails, results, succeeds};

struct Cluster {
    member: Calb,
    balancer: Calb,
    rubis: Rubis,
    directory: TempDir,
}

impl Cluster {
    async fn start() -> Self {
        let rubis = Rubis::tiny();
        let balancer = Calb::balancer("").await;
        Self {
            member: rubis.member(1, &[&balancer]).await,
            balancer,
            rubis,
            directory: tempfile::tempdir().unwrap(),
        }
    }

    fn compare(&self, site: &Calb) -> Command {
        let mut command = calb(&format!(
            "compare --cluster {} --url {} --policies round-robin --clients 2 --rounds 1 \
             --warm-up-requests 20 --requests 20 --database-cpu 0.05 --out out",
            self.balancer.admin_url, site.url
        ));
        command.current_dir(&self.directory);
        command
    }

    fn compare_limited_by(&self, script: &str) -> Command {
        let mut command = self.compare(&self.balancer);
        command.args(["--database-cpu-command", script]);
        command
    }

    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.directory.path().join(name)).unwrap()
    }

    fn results(&self) -> serde_json::Value {
        results(&self.directory.path().join("out"))
    }

    /// The id of PostgreSQL's first process, which has started all the others.
    fn postmaster(&self) -> String {
        let checkpointer = "SELECT pid FROM pg_stat_activity WHERE backend_type = 'checkpointer'";
        let child = self.rubis.database.psql(checkpointer);
        let parent = succeeds(Command::new("ps").args(["-o", "ppid=", "-p", &child]));
        parent.trim().to_owned()
    }
}

#[tokio::test]
async fn the_thesis_preset_has_rounds_enough_for_verdicts_and_runs_on_a_cluster() {
    let cluster = Cluster::start().await;
    let mut command = calb(&format!(
        "compare --preset thesis --cluster {} --url {} --warm-up 0s --duration 50ms --clients 2 \
         --out out",
        cluster.balancer.admin_url, cluster.balancer.url
    ));

    succeeds(command.current_dir(&cluster.directory));

    let results = cluster.results();
    let policies = json!(["round-robin", "lard", "calb-tables"]);
    assert_eq!(results["settings"]["policies"], policies);
    assert_eq!(results["runs"].as_array().unwrap().len(), 30);
}

#[tokio::test]
async fn a_member_that_stops_in_mid_run_is_named() {
    let cluster = Cluster::start().await;
    let mut command = calb(&format!(
        "compare --cluster {} --url {} --clients 2 --warm-up 0s --duration 200ms --rounds 1000",
        cluster.balancer.admin_url, cluster.balancer.url
    ));
    let mut comparison = Calb::spawn(command.current_dir(&cluster.directory));
    eventually("it has begun", async || {
        comparison.log().contains("Round 1")
    })
    .await;

    cluster.member.signal(Signal::KILL);

    assert_eq!(comparison.ended().await.code(), Some(1));
    assert_contains(&comparison.log(), " of app-1: ");
}

/// If `flag` exists, stops the processes below `postmaster` for twenty times as long as they then
/// get to run.
fn throttle_once(postmaster: &str, flag: &Path) {
    let pids = succeeds(Command::new("pgrep").args(["-P", postmaster]));
    let signal_all = |signal| {
        for pid in pids.lines() {
            // A process may have ended meanwhile.
            _ = kill_process(Pid::from_raw(pid.parse().unwrap()).unwrap(), signal);
        }
    };
    for _ in 0..3 {
        if flag.exists() {
            signal_all(Signal::STOP);
            thread::sleep(Duration::from_millis(100));
            signal_all(Signal::CONT);
        }
        thread::sleep(Duration::from_millis(5));
    }
}

#[tokio::test]
async fn a_limit_that_holds_gives_limited_runs_and_is_lifted() {
    let cluster = Cluster::start().await;
    let postmaster = cluster.postmaster();
    let flag = cluster.directory.path().join("limited");
    let script = "if [ $1 = none ]; then rm limited; else echo $1 >limited; fi";
    let mut command = cluster.compare_limited_by(script);

    let comparison = thread::spawn(move || succeeds(&mut command));
    while !comparison.is_finished() {
        throttle_once(&postmaster, &flag);
    }
    comparison.join().unwrap();

    assert_eq!(cluster.results()["limited_runs"][0]["database_cpu"], 0.05);
    assert!(!flag.exists());
}

#[tokio::test]
async fn a_limit_that_does_not_hold_gives_a_message_and_no_limited_runs() {
    let cluster = Cluster::start().await;
    let assert_has_only_the_unlimited_run = || {
        let results = cluster.results();
        assert_eq!(results["runs"][0]["requests"], 20);
        assert_eq!(results["limited_runs"], json!([]));
        assert!(results["settings"]["database_cpu"].is_null());
    };

    let output = cluster.compare_limited_by("true").output().unwrap();
    let notes = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{notes}");
    assert_contains(&notes, "0.05 core, since it does not slow the site");
    assert_has_only_the_unlimited_run();

    // A command that fails may have set the limit all the same, so it is still taken away.
    let complaint = fails(&mut cluster.compare_limited_by("echo $1 >>calls; [ $1 = none ]"));
    assert_contains(&complaint, "--database-cpu-command failed for 0.05");
    assert_eq!(cluster.file("calls"), "0.05\nnone\n");
    assert_has_only_the_unlimited_run();
}

#[tokio::test]
async fn figures_that_would_not_be_those_of_the_policy_are_refused() {
    let cluster = Cluster::start().await;

    let complaint = fails(&mut cluster.compare(&cluster.member));
    assert_contains(&complaint, "saw 0 of the 20 requests");

    let mut command = cluster.compare(&cluster.balancer);
    command.args(["--rate", "10"]);
    let comparison = thread::spawn(move || fails(&mut command));
    while !comparison.is_finished() {
        get(&cluster.balancer.url).await;
    }
    assert_contains(&comparison.join().unwrap(), "no other clients");

    let end_the_auctions = "UPDATE items SET start_date = now() - interval '9 days', \
                            end_date = now() - interval '2 days'";
    cluster.rubis.database.psql(end_the_auctions);
    let listing = format!(
        "{}/PHP/SearchItemsByCategory.php?category=1&categoryName=&page=0&nbOfItems=20",
        cluster.balancer.url
    );
    let is_empty = async || !get(&listing).await.text.contains("itemId=");
    eventually("the listing is empty", is_empty).await;
    let complaint = fails(&mut cluster.compare(&cluster.balancer));
    assert_contains(&complaint, "lists no open auction");

    assert!(!cluster.directory.path().join("out").exists());
}
