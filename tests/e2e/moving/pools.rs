//! Several applications behind one balancer.

use std::collections::BTreeSet;

use calb_member::Member;
use calb_testkit::{eventually, get, post};
use serde_json::json;

use crate::support::{Origin, Proxied, TOKEN, assert_contains, metric, status_of};

fn pool(name: &str, keys: &str, origins: &[&Origin]) -> String {
    let mut text = format!("[[pools]]\nname = '{name}'\n{keys}\n");
    for origin in origins {
        text += &format!("[[pools.backends]]\naddress = '{}'\n", origin.address);
    }
    text
}

#[tokio::test]
async fn a_request_goes_to_the_pool_that_fits_its_host_and_path_best() {
    let default = Origin::named("default").await;
    let api = Origin::named("api").await;
    let blogs = Origin::named("blogs").await;
    let admin = Origin::named("admin").await;
    let pools = [
        pool("api", "paths = ['/api', '/café/th%c3%a9']", &[&api]),
        pool("blogs", "hosts = ['*.blog.example']", &[&blogs]),
        pool(
            "admin",
            "hosts = ['my.blog.example']\npaths = ['/admin']",
            &[&admin],
        ),
    ];
    let proxied = Proxied::start(&[&default], &pools.concat()).await;
    let mut wire = proxied.connect().await;

    for (host, target, expected) in [
        ("site", "/", "default"),
        ("site", "/api?x", "api"),
        ("site", "/apiary", "default"),
        ("site", "/%61pi/1", "api"),
        ("site", "/caf%C3%A9/th%C3%A9;v=1", "api"),
        ("My.Blog.Example:8080", "/api/1", "blogs"),
        ("my.blog.example.", "/admin/users", "admin"),
        ("blog.example", "/admin", "default"),
    ] {
        let response = wire
            .exchange(&format!("GET {target} HTTP/1.1\nHost: {host}\n\n"))
            .await;

        assert_eq!(response.body, expected, "{host} {target}");
        let url = format!(
            "{}/explain?url=http://{host}{target}",
            proxied.balancer.admin_url
        );
        assert_eq!(get(url).await.json()["pool"], expected);
    }

    // A reload may remove a pool, and bring it back. The connection stays open meanwhile.
    proxied.reload(&[&default], "").await;
    assert_eq!(wire.get("/api").await.body, "default");
    proxied.reload(&[&default], &pools[0]).await;
    assert_eq!(wire.get("/api").await.body, "api");
}

#[tokio::test]
async fn two_pools_have_their_own_policies_and_one_is_untouched_by_the_others_trouble() {
    let calm = [Origin::named("1").await, Origin::named("2").await];
    let troubled = [Origin::silent().await, Origin::silent().await];
    let keys = "paths = ['/slow']\npolicy = 'hash'\ntimeouts = { response = '2s' }";
    let config = format!(
        "policy = 'round-robin'\n[limits]\nrequests = 4\n{}",
        pool("slow", keys, &troubled.each_ref())
    );
    let proxied = Proxied::start(&calm.each_ref(), &config).await;
    let assert_calm = async || {
        let mut servers = BTreeSet::new();
        for _ in 0..2 {
            servers.insert(proxied.get("/same").await.body);
        }
        assert_eq!(Vec::from_iter(servers), ["1", "2"]);
    };

    let mut waiting = Vec::new();
    for _ in 0..4 {
        let mut wire = proxied.connect().await;
        wire.send("GET /slow HTTP/1.1\nHost: a\n\n").await;
        waiting.push(wire);
    }
    let is_full = async || metric(&proxied.balancer, "calb_member_in_flight").await == 4.0;
    eventually("the slow pool is full", is_full).await;
    assert_eq!(proxied.get("/slow").await.subject(), "503");
    assert_calm().await;

    for wire in &mut waiting {
        assert_eq!(wire.message().await.unwrap().subject(), "504");
    }
    drop(troubled);
    tokio::task::yield_now().await;
    assert_eq!(proxied.get("/slow").await.subject(), "503");
    assert_calm().await;

    let switch = json!({ "policy": "lard", "pool": "slow" });
    let url = format!("{}/policy", proxied.balancer.admin_url);
    assert_eq!(
        status_of(&proxied.balancer).await["pools"][0]["policy"],
        "hash"
    );
    let status = post(url, switch).token(TOKEN).send().await.json();
    assert_eq!(status["policy"], "round-robin");
    assert_eq!(status["pools"][0]["policy"], "lard");
    let series = "calb_policy{policy=\"lard\",pool=\"slow\"}";
    assert_eq!(metric(&proxied.balancer, series).await, 1.0);
    assert_contains(&get(&proxied.balancer.admin_url).await.text, "Pool slow");
}

#[tokio::test]
async fn a_member_names_its_pool() {
    let origin = Origin::named("member").await;
    let proxied = Proxied::start(&[], &pool("api", "paths = ['/api']", &[])).await;
    let admin_url = &proxied.balancer.admin_url;

    let builder = Member::builder()
        .balancer(admin_url)
        .token(TOKEN.parse().unwrap());
    let _member = builder
        .pool("api")
        .join(origin.address.parse().unwrap())
        .await
        .unwrap();

    eventually("it serves", async || {
        proxied.get("/api").await.body == "member"
    })
    .await;
    assert_eq!(proxied.get("/").await.subject(), "503");
    let report = json!({ "name": "lost", "address": origin.address, "pool": "shop" });
    let refusal = post(format!("{admin_url}/members"), report)
        .token(TOKEN)
        .send()
        .await;
    assert_eq!(refusal.status, 409);
    assert_contains(&refusal.text, "no pool is named \"shop\"");
}

#[tokio::test]
async fn a_reload_changes_all_pools_at_once_however_slow_the_checks_of_one() {
    let blog = Origin::named("blog").await;
    let shop = Origin::named("shop").await;
    let silent = Origin::silent().await;
    let proxied = Proxied::start(&[&blog], "").await;
    let slow_checks = "paths = ['/slow']\nhealth = { path = '/health', timeout = '500ms' }";
    let pools = [
        pool("blog", "paths = ['/blog']", &[&blog]),
        pool("slow", slow_checks, &[&silent]),
    ]
    .concat();

    let while_checking = async {
        silent.until_it_has_had(1).await;
        proxied.get("/blog").await.body
    };
    let default_backends = [&shop];
    let (_, answered_by) = tokio::join!(proxied.reload(&default_backends, &pools), while_checking);

    assert_eq!(answered_by, "blog");
    assert_eq!(proxied.get("/").await.body, "shop");
}

/// `lard-extended` keeps a connection's requests at the server of its first one.
#[tokio::test]
async fn a_connections_server_in_one_pool_means_nothing_in_another() {
    let default = [Origin::named("1").await, Origin::named("2").await];
    let api = [Origin::named("a").await, Origin::named("b").await];
    let keys = "paths = ['/api']\npolicy = 'lard-extended'";
    let config = format!(
        "policy = 'round-robin'\n{}",
        pool("api", keys, &api.each_ref())
    );
    let proxied = Proxied::start(&default.each_ref(), &config).await;
    let home = proxied.get("/api/page").await.body;

    let mut first_servers = BTreeSet::new();
    for _ in &default {
        let mut wire = proxied.connect().await;
        first_servers.insert(wire.get("/").await.body);
        assert_eq!(wire.get("/api/page").await.body, home);
    }
    assert_eq!(Vec::from_iter(first_servers), ["1", "2"]);
}
