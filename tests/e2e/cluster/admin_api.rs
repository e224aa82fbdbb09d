//! Who may change the cluster through the admin API, and what a registration may say.

use calb_testkit::{Reply, eventually, get, post};
use serde_json::{Value, json};

use crate::support::{
    Calb, Rubis, TOKEN, assert_contains, assert_lacks, member_states, metric, status_of,
    switch_policy,
};

#[tokio::test]
async fn nothing_changes_without_the_token() {
    let rubis = Rubis::tiny();
    let balancer = Calb::balancer("--policy hash").await;
    let member = rubis.member(0, &[&balancer]).await;
    let admin = &balancer.admin_url;
    let report = json!({ "name": "stranger", "address": "127.0.0.1:9" });
    let drain = format!("{admin}/members/app-0/drain");
    let enable = format!("{admin}/members/app-0/enable");

    // Each call that changes something is refused with no token, and with one that is nearly right.
    for (url, body) in [
        (format!("{admin}/members"), report.clone()),
        (format!("{admin}/policy"), json!({ "policy": "lard" })),
        (drain.clone(), json!(null)),
        (format!("{}/cache/clear", member.admin_url), json!(null)),
    ] {
        let without_token = post(&url, &body).send().await;
        assert_eq!(without_token.status, 401, "{url}");
        let with_wrong_token = post(&url, &body).token(&TOKEN[1..]).send().await;
        assert_eq!(with_wrong_token.status, 401, "{url}");
    }

    // On the public port, even the right token makes it no more than a request for the site.
    let public_url = format!("{}/members", balancer.url);
    let reply = post(public_url, report).token(TOKEN).send().await;
    assert_eq!(reply.status, 404, "not on the public port");

    let impostor_flags = format!("--name impostor --token wrong --balancer {admin}");
    let impostor = rubis.server(&impostor_flags).await;
    eventually("it is told why", async || impostor.log().contains("401")).await;

    // None of that has changed anything, or given the token away.
    let status = status_of(&balancer).await;
    assert_eq!(status["policy"], "hash");
    assert_eq!(member_states(&balancer).await, ["up"]);
    assert_lacks(&status.to_string(), TOKEN);
    assert_lacks(&balancer.log(), TOKEN);
    assert_lacks(&member.log(), TOKEN);

    // With the token, the same calls work.
    let switched = switch_policy(&balancer, "lard").await;
    assert_eq!(switched.json()["policy"], "lard");
    post(drain, "").token(TOKEN).send().await;
    assert_eq!(get(&balancer.url).await.status, 503);
    post(enable, "").token(TOKEN).send().await;
    assert_eq!(get(&balancer.url).await.status, 200);
}

async fn register(balancer: &Calb, mut report: Value) -> Reply {
    // No further report will come, and the member must stay up until the test ends.
    report["heartbeat_ms"] = 60_000.into();
    let url = format!("{}/members", balancer.admin_url);
    post(url, report).token(TOKEN).send().await
}

#[tokio::test]
async fn bad_registrations_are_refused_with_a_reason_and_markup_stays_text() {
    let balancer = Calb::balancer("").await;
    let markup = "<script>alert(\"1\")</script>";

    // An odd name and an unknown field are no reason to refuse a member.
    let report = json!({ "name": markup, "address": "127.0.0.1:9", "from_a_later_release": 1 });
    assert_eq!(register(&balancer, report).await.status, 200);

    let bad_type = json!({ "name": "T", "routes": ["/{"] });
    let malformed = [
        (
            json!({ "name": "b", "address": "0.0.0.0:9" }),
            "not an address that one can connect to",
        ),
        (
            json!({ "name": "b", "address": "nonsense" }),
            "invalid socket address",
        ),
        (
            json!({ "name": "b\n", "address": "127.0.0.1:8" }),
            "without control characters",
        ),
        (
            json!({ "name": "b", "address": "127.0.0.1:8", "load": 1e9 }),
            "load must be from 0 to 100",
        ),
        (
            json!({ "name": "b", "address": "127.0.0.1:8", "types": [bad_type] }),
            "route \"/{\"",
        ),
    ];
    for (report, reason) in malformed {
        let reply = register(&balancer, report).await;
        assert_eq!(reply.status, 400, "{reply:?}");
        assert_contains(&reply.text, reason);
    }

    let conflicting = [
        (
            json!({ "name": "b", "address": "127.0.0.1:9" }),
            "the address 127.0.0.1:9 belongs to",
        ),
        (
            json!({ "name": markup, "address": "127.0.0.1:8" }),
            "is taken",
        ),
    ];
    for (report, reason) in conflicting {
        let reply = register(&balancer, report).await;
        assert_eq!(reply.status, 409, "{reply:?}");
        assert_contains(&reply.text, reason);
    }

    // The status page and the metrics each escape the name in their own way.
    let page = get(&balancer.admin_url).await.text;
    assert_contains(&page, "&lt;script&gt;alert(&quot;1&quot;)");
    assert_lacks(&page, "<script>");
    let sample = r#"calb_member_up{member="<script>alert(\"1\")</script>"}"#;
    assert_eq!(metric(&balancer, sample).await, 1.0);
}
