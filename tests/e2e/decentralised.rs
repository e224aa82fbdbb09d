//! Decentralised mode, in which each node is a server with a balancer beside it.

use calb_testkit::{Call, get};
use rustix::process::{Signal, kill_process};

use crate::support::{
    Calb, Origin, assert_contains, calb, number, pid_from, runs_of, statements_each, succeeds,
};

const NODES: usize = 3;
const ITEMS: usize = 300;

/// Asks for an item's page through the balancer of `node`, and returns whether it came.
async fn can_view(stack: &Calb, node: usize, item: usize) -> bool {
    let url = stack.ready["balancers"][node]["url"].as_str().unwrap();
    let call = Call::new("GET", format!("{url}/PHP/ViewItem.php?itemId={item}"));
    call.try_send().await.is_ok_and(|reply| reply.status == 200)
}

/// The requests that all app servers together have served.
async fn requests_served(stack: &Calb) -> f64 {
    let mut served = 0.0;
    for member in stack.ready["members"].as_array().unwrap() {
        let admin_url = member["admin_url"].as_str().unwrap();
        let usage = get(format!("{admin_url}/usage")).await.json();
        served += number(&usage, "requests");
    }
    served
}

#[tokio::test]
async fn killing_a_node_fails_only_requests_that_enter_through_it() {
    let listeners = "--listen 127.0.0.1:0 --admin-listen 127.0.0.1:0";
    let stack = Calb::start(&format!("up --scale tiny --policy hbd {listeners}")).await;
    let balancers = &stack.ready["balancers"];
    let members = &stack.ready["members"];

    for item in 1..=ITEMS {
        assert!(can_view(&stack, item % NODES, item).await, "item {item}");
    }

    // 100 requests entered through the first node. About two thirds hash to another node's zone.
    let admin_url = balancers[0]["admin_url"].as_str().unwrap();
    let status = get(format!("{admin_url}/status")).await.json();
    let forwarded = number(&status, "forwarded");
    assert_eq!(status["local_member"], "app-1", "{status}");
    assert!((45.0..85.0).contains(&forwarded), "{status}");
    let served = requests_served(&stack).await;
    assert_eq!(served, ITEMS as f64, "each was passed on at most once");

    let browse = async |node| {
        for item in 1..=ITEMS {
            let has_come = can_view(&stack, node, item).await;
            assert!(has_come, "item {item} through node {node}");
        }
    };
    let kill_the_last_node = async {
        // This takes a moment, so the other two nodes are busy by the time of the kill.
        can_view(&stack, 2, 1).await;
        for process in [&members[2], &balancers[2]] {
            kill_process(pid_from(&process["pid"]), Signal::KILL).unwrap();
        }
    };
    tokio::join!(browse(0), browse(1), kill_the_last_node);

    assert!(!can_view(&stack, 2, 1).await);
}

/// Has a balancer write an access log with 20 rare targets, twice each, and one hot target.
async fn record_access_log(backends: &str, log: &str) {
    let mut balancer = Calb::balancer(&format!("--backend {backends} --access-log {log}")).await;
    for request in 0..40 {
        // The comma must survive in the plan, which is a CSV file.
        get(format!("{}/rare?{},x", balancer.url, request % 20)).await;
    }
    for _ in 0..40 {
        get(format!("{}/hot", balancer.url)).await;
    }

    // The log is written in the background, and is only sure to be whole after an orderly stop.
    balancer.signal(Signal::TERM);
    balancer.ended().await;
}

#[tokio::test]
async fn a_plan_made_from_our_own_access_log_routes_alike_on_every_node() {
    let origins = [Origin::echo().await, Origin::echo().await];
    let backends = format!("{},{}", origins[0].address, origins[1].address);
    let directory = tempfile::tempdir().unwrap();
    let log = directory.path().join("access.log").display().to_string();
    let plan = directory.path().join("plan.csv").display().to_string();
    record_access_log(&backends, &log).await;

    let line = format!("ward-plan --log {log} --members {backends} --cache-size 55% --out {plan}");
    let summary = succeeds(&mut calb(&line));
    assert_contains(&summary, "core has 1 of 21 targets");

    let before = origins.each_ref().map(Origin::request_count);
    for local in &origins {
        let flags = format!(
            "--policy ward --backend {backends} --local-member {} --ward-plan {plan}",
            local.address
        );
        let node = Calb::balancer(&flags).await;

        // A target in the core, and one that the plan does not know, stay on this node.
        for target in ["/hot", "/unknown"] {
            get(format!("{}{target}", node.url)).await;
            assert_eq!(local.last().subject(), target);
        }
        get(format!("{}/rare?7,x", node.url)).await;
    }

    // Each server had its two local requests, and one of them had the rare target from both nodes.
    let mut served = [0, 1].map(|node| origins[node].request_count() - before[node]);
    served.sort_unstable();
    assert_eq!(served, [2, 4]);
}

#[test]
fn the_other_papers_policies_and_cooperation_run_in_the_comparison() {
    let runs = runs_of(
        "compare --scale tiny --rounds 1 --clients 9 --cache-size 20% --database-cpu none \
         --warm-up 3s --duration 1s \
         --policies round-robin,round-robin+cooperative,lard-extended,hbd,ward",
    );
    let [round_robin, cooperative, lard_extended, hbd, ward] = &runs[..] else {
        panic!("expected one run for each policy: {runs:?}");
    };

    for run in &runs {
        assert_eq!(number(run, "errors"), 0.0, "{run}");
        assert!(number(run, "requests") > 0.0, "{run}");
    }

    // Only the decentralised policies forward requests from one node to another.
    for run in [round_robin, cooperative, lard_extended] {
        assert!(run["forwarded"].is_null(), "{run}");
    }
    for run in [hbd, ward] {
        let share_forwarded = number(run, "forwarded");
        assert!(share_forwarded > 0.0, "{run}");
        assert!(share_forwarded < 0.85, "{run}");
    }

    assert!(number(cooperative, "peer_calls") > 0.0, "{cooperative}");
    assert!(statements_each(cooperative) > 0.0, "{cooperative}");
}
