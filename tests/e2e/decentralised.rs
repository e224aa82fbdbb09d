//! A balancer beside each server.

use calb_testkit::{Call, get};
use rustix::process::{Pid, Signal, kill_process};

use crate::support::{Calb, Origin, calb, number, runs_of, statements_each, succeeds};

#[tokio::test]
async fn killing_a_node_fails_only_requests_that_enter_through_it() {
    let stack =
        Calb::start("up --scale tiny --policy hbd --listen 127.0.0.1:0 --admin-listen 127.0.0.1:0")
            .await;
    let of_node = |node: usize, key: &str| {
        stack.ready["balancers"][node][key]
            .as_str()
            .unwrap()
            .to_owned()
    };
    let view = async |node, item| {
        let reply = Call::new(
            "GET",
            format!("{}/PHP/ViewItem.php?itemId={item}", of_node(node, "url")),
        )
        .try_send()
        .await;
        reply.is_ok_and(|reply| reply.status == 200)
    };
    for item in 1..=300 {
        assert!(view(item % 3, item).await);
    }
    let status = get(format!("{}/status", of_node(0, "admin_url")))
        .await
        .json();
    assert!(
        status["local_member"] == "app-1" && (45.0..85.0).contains(&number(&status, "forwarded")),
        "{status}"
    );
    let members = stack.ready["members"].as_array().unwrap();
    let mut served = 0.0;
    for member in members {
        served += number(
            &get(format!("{}/usage", member["admin_url"].as_str().unwrap()))
                .await
                .json(),
            "requests",
        );
    }
    assert_eq!(served, 300.0, "each was passed on at most once");

    let browse = async |node| {
        for item in 1..=300 {
            assert!(view(node, item).await, "{node} {item}");
        }
    };
    let kill = async {
        view(2, 1).await;
        for pid in [&members[2]["pid"], &stack.ready["balancers"][2]["pid"]] {
            kill_process(
                Pid::from_raw(pid.as_i64().unwrap() as i32).unwrap(),
                Signal::KILL,
            )
            .unwrap();
        }
    };
    tokio::join!(browse(0), browse(1), kill);
    assert!(!view(2, 1).await);
}

#[tokio::test]
async fn a_plan_made_from_our_own_access_log_routes_alike_on_every_node() {
    let (origins, directory) = (
        [Origin::echo().await, Origin::echo().await],
        tempfile::tempdir().unwrap(),
    );
    let [log, plan] =
        ["access.log", "plan.csv"].map(|name| directory.path().join(name).display().to_string());
    let names = format!("{},{}", origins[0].address, origins[1].address);
    let mut yesterday = Calb::balancer(&format!("--backend {names} --access-log {log}")).await;
    for target in (0..40)
        .map(|rare| format!("/rare?{},x", rare % 20))
        .chain(vec!["/hot".to_owned(); 40])
    {
        get(format!("{}{target}", yesterday.url)).await;
    }
    yesterday.signal(Signal::TERM);
    yesterday.ended().await;
    let summary = succeeds(&mut calb(&format!(
        "ward-plan --log {log} --members {names} --cache-size 55% --out {plan}"
    )));
    assert!(summary.contains("core has 1 of 21 targets"), "{summary}");

    let before = origins.each_ref().map(|origin| origin.heads().len());
    for local in &origins {
        let node = Calb::balancer(&format!(
            "--policy ward --backend {names} --local-member {} --ward-plan {plan}",
            local.address
        ))
        .await;
        for target in ["/hot", "/unknown"] {
            get(format!("{}{target}", node.url)).await;
            assert_eq!(local.last().subject(), target);
        }
        get(format!("{}/rare?7,x", node.url)).await;
    }
    let mut served = [0, 1].map(|at| origins[at].heads().len() - before[at]);
    served.sort_unstable();
    assert_eq!(served, [2, 4]);
}

#[test]
fn the_other_papers_policies_and_cooperation_run_in_the_comparison() {
    let policies = "round-robin,round-robin+cooperative,lard-extended,hbd,ward";
    let runs = runs_of(&format!(
        "compare --scale tiny --rounds 1 --clients 9 --cache-size 20% --warm-up 3s --duration 1s --policies {policies}"
    ));
    assert!(
        runs.iter()
            .all(|run| number(run, "errors") == 0.0 && number(run, "requests") > 0.0)
    );
    assert!(runs[..3].iter().all(|run| run["forwarded"].is_null()));
    assert!(
        runs[3..]
            .iter()
            .all(|run| number(run, "forwarded") > 0.0 && number(run, "forwarded") < 0.85)
    );
    assert!(number(&runs[1], "peer_calls") > 0.0 && statements_each(&runs[1]) > 0.0);
}
