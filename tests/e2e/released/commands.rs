//! What scripts and dashboards rely on: flags, variables, routes, JSON fields and metrics.

use std::collections::BTreeSet;

use calb_testkit::{eventually, get, post};

use super::recorded::{self, assert_keeps_fields};
use crate::support::{Calb, TOKEN, calb, state_of, succeeds};

/// The flags, environment variables and listed values that a command's help names.
fn names_in(help: &str) -> BTreeSet<&str> {
    let mut names = BTreeSet::new();
    for line in help.lines() {
        let words: Vec<_> = line.split_whitespace().collect();
        match words[..] {
            ["-", value, ..] => {
                names.insert(value);
            }
            [flag, ..] if flag.starts_with("--") => {
                names.insert(flag);
            }
            _ => {}
        }
        for word in words {
            if word.starts_with("CALB_") {
                names.insert(word.trim_end_matches(['=', ']']));
            }
        }
    }
    names
}

#[test]
fn every_command_keeps_its_flags_and_variables() {
    let all_help = recorded::text("help.txt");
    let sections: Vec<_> = all_help.split("$ calb ").skip(1).collect();
    assert_eq!(sections.len(), 11);

    for section in sections {
        let (command, released_help) = section.split_once('\n').unwrap();
        let help = succeeds(&mut calb(command));
        let released = names_in(released_help);
        let today = names_in(&help);

        assert!(released.contains("--log-format"), "{released:?}");
        let lost: Vec<_> = released.difference(&today).collect();
        assert!(lost.is_empty(), "calb {command} has lost {lost:?}");
    }
}

/// Each metric's type line, and each sample's name with its labels.
fn series_in(page: &str) -> BTreeSet<&str> {
    let mut series = BTreeSet::new();
    for line in page.lines() {
        if line.starts_with("# TYPE") {
            series.insert(line);
        } else if !line.starts_with('#') {
            let (name_and_labels, _value) = line.rsplit_once(' ').unwrap();
            series.insert(name_and_labels);
        }
    }
    series
}

async fn assert_keeps_metrics(name: &str, server: &Calb) {
    let released = recorded::text(name);
    let today = get(format!("{}/metrics", server.admin_url)).await.text;
    let lost = &series_in(&released) - &series_in(&today);
    assert!(lost.is_empty(), "against {name}: {lost:#?}");
}

#[tokio::test]
async fn the_admin_listeners_keep_their_routes_fields_and_metrics() {
    let site = recorded::site();
    let balancer = Calb::balancer("--policy calb").await;
    let flags = format!(
        "--name app-1 --cooperative --balancer {}",
        balancer.admin_url
    );
    let member = site.server(&flags).await;
    eventually("the member is up", async || {
        state_of(&balancer, "app-1").await == "up"
    })
    .await;
    let page = get(format!("{}/PHP/ViewItem.php?itemId=1", balancer.url)).await;
    assert_eq!(page.status, 200);

    assert_keeps_fields("balancer-ready.json", &balancer.ready);
    assert_keeps_fields("appserver-ready.json", &member.ready);
    let status_url = format!("{}/status", balancer.admin_url);
    eventually("the member has a group", async || {
        get(&status_url).await.json()["moves"][0].is_object()
    })
    .await;
    assert_keeps_fields("status.json", &get(&status_url).await.json());
    let usage = get(format!("{}/usage", member.admin_url)).await;
    assert_keeps_fields("usage.json", &usage.json());
    assert_keeps_metrics("balancer-metrics.txt", &balancer).await;
    assert_keeps_metrics("member-metrics.txt", &member).await;

    assert_eq!(get(&balancer.admin_url).await.status, 200);
    for (server, route, body) in [
        (&balancer, "/policy", r#"{"policy": "lard"}"#),
        (&balancer, "/members/app-1/drain", ""),
        (&balancer, "/members/app-1/enable", ""),
        (&member, "/cache/clear", ""),
    ] {
        let call = post(format!("{}{route}", server.admin_url), body);
        let reply = call.token(TOKEN).send().await;
        assert_eq!(reply.status, 200, "{route}: {}", reply.text);
    }
}

#[test]
fn every_policy_keeps_its_name() {
    let plan = recorded::path("plan.csv");
    for policy in [
        "round-robin",
        "random",
        "least-connections",
        "least-loaded",
        "hash",
        "lard",
        "lard-type",
        "lard-extended",
        "ward",
        "hbd",
        "calb",
        "calb-tables",
        "calb-measured",
        "calb-entity",
    ] {
        let mut check = calb("balancer --check --local-member app-1 --policy");
        check.arg(policy).arg("--ward-plan").arg(&plan);
        let summary = succeeds(&mut check);
        assert!(summary.contains(&format!("policy {policy},")), "{summary}");
    }
}
