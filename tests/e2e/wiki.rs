//! `examples/wiki` behind the balancer.

use std::process::Command;

use calb_testkit::{Call, Postgres, eventually, get, post};
use serde_json::Value;

use crate::support::{Calb, TOKEN, number};

const TOPICS: usize = 24;
const PAGES_EACH: usize = 10;

#[tokio::test]
async fn the_wiki_sends_fewer_statements_under_calb_entity_than_under_round_robin() {
    let program = std::path::Path::new(env!("CARGO_BIN_EXE_calb")).with_file_name("examples/wiki");
    if !program.is_file() {
        return eprintln!(
            "skipped: the example is not built; run all tests, or `cargo build --example wiki`"
        );
    }
    let (database, balancer) = (
        Postgres::start(),
        Calb::balancer("--policy round-robin").await,
    );
    // Each cache holds a little over half of the pages and their revisions.
    let start = |()| {
        Calb::spawn(
            Command::new(&program)
                .args([database.url(), &balancer.admin_url, "700kB"])
                .env("CALB_TOKEN", TOKEN),
        )
    };
    let (_servers, members) = ([(); 3].map(start), async || -> Vec<Value> {
        get(format!("{}/status", balancer.admin_url)).await.json()["members"]
            .as_array()
            .unwrap()
            .clone()
    });
    eventually("three are up", async || {
        members()
            .await
            .iter()
            .map(|member| &member["state"])
            .eq(["up"; 3])
    })
    .await;

    let saved = post(
        format!("{}/pages/home", balancer.url),
        "topic=general&body=%3Cb%3E",
    );
    let saved = saved
        .header("content-type", "application/x-www-form-urlencoded")
        .send()
        .await;
    for _ in 0..3 {
        let page = Call::new("GET", format!("{}/pages/home", balancer.url))
            .header("cookie", &saved.cookies())
            .send()
            .await;
        assert!(
            page.text.contains("&lt;b&gt;</textarea>") && page.text.contains("3 bytes"),
            "{}",
            page.text
        );
    }

    database.psql(&format!(
        "INSERT INTO pages SELECT 'page-' || n, 'topic-' || n / {PAGES_EACH}, repeat('text ', 400) FROM generate_series(0, {}) n;
        INSERT INTO revisions (id, page, body) SELECT gen_random_uuid(), slug, body FROM pages",
        TOPICS * PAGES_EACH - 1
    ));
    let follow = async |link: &str, next: &str| -> Vec<String> {
        let page = get(format!("{}{link}", balancer.url)).await;
        assert_eq!(page.status, 200, "{link}");
        page.text
            .split('"')
            .filter(|part| part.starts_with(next))
            .map(str::to_owned)
            .collect()
    };
    let mut statements = Vec::new();
    for policy in ["round-robin", "calb-entity"] {
        post(
            format!("{}/policy", balancer.admin_url),
            format!(r#"{{"policy": "{policy}"}}"#),
        )
        .token(TOKEN)
        .send()
        .await;
        let usages = async |method, path| {
            let mut sum = 0.0;
            for member in members().await {
                let call = Call::new(
                    method,
                    format!("http://{}{path}", member["admin_address"].as_str().unwrap()),
                );
                sum += number(
                    &call.token(TOKEN).send().await.json()["cache"],
                    "statements",
                );
            }
            sum
        };
        let before = usages("POST", "/cache/clear").await;
        for topic in (0..TOPICS).chain(0..TOPICS) {
            for page in follow(&format!("/topics/topic-{topic}"), "/pages/").await {
                follow(&follow(&page, "/revisions/").await[0], "/").await;
            }
        }
        statements.push(usages("GET", "/usage").await - before);
    }
    println!("the wiki's statements under round-robin and calb-entity: {statements:?}");
    assert!(statements[1] < 0.5 * statements[0], "{statements:?}");
}
