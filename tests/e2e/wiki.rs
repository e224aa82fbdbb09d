//! `examples/wiki` behind the balancer, to show that the gains do not depend on RUBiS.

use std::path::Path;
use std::process::Command;

use calb_testkit::{Call, Postgres, eventually, get, post, skip_without};

use crate::support::{
    Calb, TOKEN, assert_contains, member_states, number, status_of, switch_policy,
};

const SERVERS: usize = 3;
const TOPICS: usize = 24;
const PAGES_EACH: usize = 10;
/// A little over half of the pages and their revisions. One cache is too small for all of them,
/// and three are enough if each has its own part.
const CACHE_SIZE: &str = "700kB";

#[tokio::test]
async fn the_wiki_sends_fewer_statements_under_calb_entity_than_under_round_robin() {
    let program = Path::new(env!("CARGO_BIN_EXE_calb")).with_file_name("examples/wiki");
    if !program.is_file() {
        return skip_without("the example; run all tests, or `cargo build --example wiki`");
    }
    let database = Postgres::start();
    let balancer = Calb::balancer("--policy round-robin").await;
    let _servers = start_servers(&program, &database, &balancer).await;

    assert_a_saved_page_shows_on_every_server(&balancer).await;

    add_pages(&database);
    let round_robin = statements_to_read_all(&balancer, "round-robin").await;
    let calb_entity = statements_to_read_all(&balancer, "calb-entity").await;

    let statements = [round_robin, calb_entity];
    println!("the wiki's statements under round-robin and calb-entity: {statements:?}");
    assert!(calb_entity < 0.5 * round_robin, "{statements:?}");
}

async fn start_servers(program: &Path, database: &Postgres, balancer: &Calb) -> Vec<Calb> {
    let mut command = Command::new(program);
    command.args([database.url(), &balancer.admin_url, CACHE_SIZE]);
    command.env("CALB_TOKEN", TOKEN);
    let servers = (0..SERVERS).map(|_| Calb::spawn(&mut command)).collect();

    let all_are_up = async || member_states(balancer).await == ["up"; SERVERS];
    eventually("three are up", all_are_up).await;
    servers
}

async fn assert_a_saved_page_shows_on_every_server(balancer: &Calb) {
    let url = format!("{}/pages/home", balancer.url);
    // The page's body is `<b>`, which must come back escaped.
    let saved = post(&url, "topic=general&body=%3Cb%3E")
        .header("content-type", "application/x-www-form-urlencoded")
        .send()
        .await;

    // Round robin takes these to each server in turn.
    for _ in 0..SERVERS {
        let call = Call::new("GET", &url).header("cookie", &saved.cookies());
        let page = call.send().await.text;
        assert_contains(&page, "&lt;b&gt;</textarea>");
        assert_contains(&page, "3 bytes");
    }
}

/// Fills each topic with pages of 2 kB, which have one revision each.
fn add_pages(database: &Postgres) {
    let last_page = TOPICS * PAGES_EACH - 1;
    database.psql(&format!(
        "INSERT INTO pages
            SELECT 'page-' || n, 'topic-' || n / {PAGES_EACH}, repeat('text ', 400)
            FROM generate_series(0, {last_page}) n;
        INSERT INTO revisions (id, page, body) SELECT gen_random_uuid(), slug, body FROM pages"
    ));
}

/// Starting from empty caches, follows the links from each topic to its pages and their revisions.
/// Returns how many statements that took under `policy`.
async fn statements_to_read_all(balancer: &Calb, policy: &str) -> f64 {
    switch_policy(balancer, policy).await;
    let before = total_statements(balancer, "POST", "/cache/clear").await;

    // The second pass shows what the caches have kept of the first.
    for _pass in 0..2 {
        for topic in 0..TOPICS {
            let topic = visit(balancer, &format!("/topics/topic-{topic}")).await;
            for link in links(&topic, "/pages/") {
                let page = visit(balancer, link).await;
                let revisions = links(&page, "/revisions/");
                visit(balancer, revisions[0]).await;
            }
        }
    }

    total_statements(balancer, "GET", "/usage").await - before
}

/// Makes an admin call to every member, and sums the statements in the usage that each returns.
async fn total_statements(balancer: &Calb, method: &str, path: &str) -> f64 {
    let status = status_of(balancer).await;
    let mut total = 0.0;
    for member in status["members"].as_array().unwrap() {
        let admin_address = member["admin_address"].as_str().unwrap();
        let call = Call::new(method, format!("http://{admin_address}{path}"));
        let usage = call.token(TOKEN).send().await.json();
        total += number(&usage["cache"], "statements");
    }
    total
}

async fn visit(balancer: &Calb, link: &str) -> String {
    let page = get(format!("{}{link}", balancer.url)).await;
    assert_eq!(page.status, 200, "{link}");
    page.text
}

/// The quoted attribute values in `html` that begin with `prefix`.
fn links<'a>(html: &'a str, prefix: &str) -> Vec<&'a str> {
    html.split('"')
        .filter(|part| part.starts_with(prefix))
        .collect()
}
