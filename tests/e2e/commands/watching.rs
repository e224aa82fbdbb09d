//! What a local comparison tells of itself while it runs.

use std::process::Command;

use calb_testkit::{eventually, get};
use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Calb, assert_contains, calb, succeeds};

/// Waits until `comparison` names its first status page, and returns the URL.
pub(super) async fn status_page(comparison: &Calb) -> String {
    let has_started = async || comparison.log().contains("Warming up");
    eventually("its clusters have started", has_started).await;
    let log = comparison.log();
    let (_, rest) = log.split_once("The status page of ").unwrap();
    let (_policy, url) = rest.lines().next().unwrap().split_once(" is at ").unwrap();
    url.to_owned()
}

#[tokio::test]
async fn a_comparison_names_its_status_page_its_warm_up_and_a_server_that_stops() {
    let out = tempfile::tempdir().unwrap();
    let line = "compare --scale tiny --policies lard --servers 2 --clients 1 --think-time 50ms \
                --warm-up 1h --out";
    let mut comparison = Calb::spawn(calb(line).arg(out.path()));
    assert_contains(&get(status_page(&comparison).await).await.text, "app-2");
    let has_told = async || comparison.log().contains("Now warming up lard, at ");
    eventually("it tells of its warm-up", has_told).await;

    let mut find = Command::new("pgrep");
    let parent = comparison.pid().to_string();
    let server = succeeds(find.args(["-P", &parent, "-f", "name=app-2"]));
    let server = Pid::from_raw(server.trim().parse().unwrap()).unwrap();
    kill_process(server, Signal::KILL).unwrap();

    assert_eq!(comparison.ended().await.code(), Some(1));
    assert_contains(&comparison.log(), "in the cluster of lard: ");
    assert_contains(&comparison.log(), " app-2");
}
