//! `examples/wiki` behind the balancer, to show that the gains do not depend on RUBiS.

use std::path::Path;
use std::process::Command;

use calb_testkit::{Call, Postgres, eventually, post, skip_without};

use crate::support::{
    Calb, FRONTS, Front, TOKEN, Wire, assert_contains, assert_no_worse_than_haproxy, member_states,
    number, status_of, switch_policy,
};

const SERVERS: usize = 3;
const TOPICS: usize = 24;
const PAGES_EACH: usize = 10;
/// A little over half of the pages and their revisions. One cache is too small for all of them,
/// and three are enough if each has its own part.
const CACHE_SIZE: &str = "700kB";

#[tokio::test]
async fn the_wiki_sends_fewer_statements_under_calb_entity_even_as_plain_backends() {
    let program = Path::new(env!("CARGO_BIN_EXE_calb")).with_file_name("examples/wiki");
    if !program.is_file() {
        return skip_without("the example; run all tests, or `cargo build --example wiki`");
    }
    let database = Postgres::start();
    let balancer = Calb::balancer("--policy round-robin").await;
    let _servers = start_servers(&program, &database, &balancer).await;

    assert_a_saved_page_shows_on_every_server(&balancer).await;

    add_pages(&database);
    let round_robin = statements_to_read_all(&balancer, balancer.address()).await;
    switch_policy(&balancer, "calb-entity").await;
    let calb_entity = statements_to_read_all(&balancer, balancer.address()).await;

    let statements = [round_robin, calb_entity];
    println!("the wiki's statements under round-robin and calb-entity: {statements:?}");
    assert!(calb_entity < 0.5 * round_robin, "{statements:?}");

    let status = status_of(&balancer).await;
    let members = status["members"].as_array().unwrap().iter();
    let addresses = Vec::from_iter(members.map(|own| own["address"].as_str().unwrap().to_owned()));
    let mut misses = Vec::new();
    for name in FRONTS {
        let Some(front) = Front::start(name, &addresses).await else {
            return;
        };
        if let Front::Ours(ours) = &front {
            let has_learnt = async || {
                statements_to_read_all(&balancer, ours.address()).await;
                status_of(ours).await["learnt_routes"][0]["follows"][0] == "/topics/{1}"
            };
            eventually("pages follow their topics", has_learnt).await;
        }
        misses.push(statements_to_read_all(&balancer, front.address()).await);
    }
    assert_no_worse_than_haproxy("the wiki", &misses);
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
/// Returns how many statements that took through the front at `site`.
async fn statements_to_read_all(balancer: &Calb, site: &str) -> f64 {
    let wire = &mut Wire::to(site).await;
    let before = total_statements(balancer, "POST", "/cache/clear").await;

    // The second pass shows what the caches have kept of the first.
    for _pass in 0..2 {
        for topic in 0..TOPICS {
            let topic_link = format!("/topics/topic-{topic}");
            let topic = visit(wire, &topic_link, "/").await;
            for link in links(&topic, "/pages/") {
                let page = visit(wire, link, &topic_link).await;
                let revisions = links(&page, "/revisions/");
                visit(wire, revisions[0], link).await;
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

async fn visit(wire: &mut Wire, link: &str, referrer: &str) -> String {
    let request = format!("GET {link} HTTP/1.1\nHost: site\nReferer: http://site{referrer}\n\n");
    let page = wire.exchange(&request).await;
    assert_eq!(page.subject(), "200", "{link}");
    page.body
}

/// The quoted attribute values in `html` that begin with `prefix`.
fn links<'a>(html: &'a str, prefix: &str) -> Vec<&'a str> {
    html.split('"')
        .filter(|part| part.starts_with(prefix))
        .collect()
}
