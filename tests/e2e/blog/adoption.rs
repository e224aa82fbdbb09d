//! What the adoption changes in the blog's source, and what it saves.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use bytes::Bytes;
use calb_testkit::{Postgres, skip_without};
use http::{Request, StatusCode};
use http_body_util::{BodyExt, Full};
use hyper_util::client::legacy::Client;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::TokioExecutor;

use super::load::{Visit, data_sql, visits};

const REQUESTS: usize = 20_000;
/// Every statement but those of the triggers and the one that asks. An analysis counts in full.
const COUNT_SQL: &str =
    "SELECT sum(calls) FROM pg_stat_statements WHERE query !~ 'pg_stat_statements'";

struct Blog {
    database: Postgres,
    server: Child,
    url: String,
    client: Client<HttpConnector, Full<Bytes>>,
}

impl Blog {
    fn start(example: &str) -> Option<Self> {
        let program = Path::new(env!("CARGO_BIN_EXE_calb"))
            .with_file_name("examples")
            .join(example);
        if !program.is_file() {
            skip_without("the examples; run all tests, or `cargo build --examples`");
            return None;
        }
        let database =
            Postgres::with(&["fsync=off", "shared_preload_libraries=pg_stat_statements"]);
        database.psql(include_str!("../../../examples/blog/schema.sql"));
        database.psql(&data_sql());
        database.psql("CREATE EXTENSION pg_stat_statements; SELECT pg_stat_statements_reset()");

        let mut command = Command::new(program);
        command
            .env("DATABASE_URL", database.url())
            .env("LISTEN", "127.0.0.1:0");
        let mut server = command.stdout(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(server.stdout.take().unwrap()).lines();
        Some(Self {
            database,
            server,
            url: lines.next().unwrap().unwrap(),
            client: Client::builder(TokioExecutor::new()).build_http(),
        })
    }

    async fn answer(&self, visit: &Visit) -> (StatusCode, Bytes) {
        let mut request = Request::builder()
            .method(visit.method)
            .uri(format!("{}{}", self.url, visit.path));
        if let Some(token) = &visit.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let request = request.header("content-type", "application/json");
        let request = request.body(Full::from(visit.body.clone())).unwrap();
        let (head, body) = self.client.request(request).await.unwrap().into_parts();
        (head.status, body.collect().await.unwrap().to_bytes())
    }

    fn statements(&self, condition: &str) -> f64 {
        self.database
            .psql(&format!("{COUNT_SQL} {condition}"))
            .parse()
            .unwrap()
    }
}

impl Drop for Blog {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}

#[tokio::test]
async fn with_the_cache_the_blog_gives_the_same_responses_for_far_fewer_statements() {
    let (Some(plain), Some(cached)) = (Blog::start("blog"), Blog::start("blog-cached")) else {
        return;
    };
    for visit in visits(REQUESTS) {
        let (expected, answer) = tokio::join!(plain.answer(&visit), cached.answer(&visit));
        assert_eq!(expected.0, StatusCode::OK, "{visit:?}");
        assert_eq!(answer, expected, "{visit:?}");
    }

    let before = plain.statements("");
    let in_all = cached.statements("");
    // Polls also come by the clock, so a busy machine has more of them.
    let polls =
        "pg_current_snapshot|calb_changes|calb_feed|^BEGIN ISOLATION LEVEL READ COMMITTED|^COMMIT";
    let without_polls = cached.statements(&format!("AND query !~ '{polls}'"));
    println!(
        "the blog's statements per request: {:.3} before, {:.3} after, {:.3} without the polls",
        before / REQUESTS as f64,
        in_all / REQUESTS as f64,
        without_polls / REQUESTS as f64,
    );
    assert!(without_polls < 0.4 * before);
}

#[test]
fn the_adoption_changes_only_call_sites_and_at_most_15_other_lines() {
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("examples");
    let mut changed = Vec::new();
    for file in ["main.rs", "context.rs", "reads.rs", "writes.rs"] {
        let read =
            |folder: &str| std::fs::read_to_string(examples.join(folder).join(file)).unwrap();
        let plain = read("blog");
        let cached = read("blog-cached").replace("calb_cache::query", "sqlx::query");
        let cached = cached.replace("(&context.session)", "(&context.pool)");

        // rustfmt may break a longer call in other places.
        let without_layout = |code: &str| code.replace([' ', '\n', ','], "");
        let [plain_code, cached_code] = [&plain, &cached].map(|code| without_layout(code));
        let lines_not_in = |code: &str, other: &str| {
            let is_own = |line: &&str| !other.contains(&without_layout(line));
            Vec::from_iter(code.lines().filter(is_own).map(str::to_owned))
        };
        let added = lines_not_in(&cached, &plain_code);
        assert!(
            lines_not_in(&plain, &cached_code).len() <= added.len(),
            "{file}"
        );
        changed.extend(added);
    }
    assert!((1..=15).contains(&changed.len()), "{changed:#?}");
}
