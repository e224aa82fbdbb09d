//! The blog's servers, on a database of their own that counts its statements.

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

use super::load::{Visit, data_sql};

/// Every statement but those of the triggers and the one that asks. An analysis counts in full.
const COUNT_SQL: &str =
    "SELECT sum(calls) FROM pg_stat_statements WHERE query !~ 'pg_stat_statements'";

pub(super) struct Blog {
    database: Postgres,
    servers: Vec<Child>,
    /// The `host:port` of each server.
    pub(super) addresses: Vec<String>,
    client: Client<HttpConnector, Full<Bytes>>,
}

impl Blog {
    pub(super) fn start(example: &str, server_count: usize) -> Option<Self> {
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
        let mut blog = Self {
            database,
            servers: Vec::new(),
            addresses: Vec::new(),
            client: Client::builder(TokioExecutor::new()).build_http(),
        };
        for _ in 0..server_count {
            blog.servers
                .push(command.stdout(Stdio::piped()).spawn().unwrap());
            let output = blog.servers.last_mut()?.stdout.take().unwrap();
            let url = BufReader::new(output).lines().next().unwrap().unwrap();
            blog.addresses.push(url.replace("http://", ""));
        }
        Some(blog)
    }

    pub(super) async fn answer(&self, site: &str, visit: &Visit) -> (StatusCode, Bytes) {
        let mut request = Request::builder()
            .method(visit.method)
            .uri(format!("http://{site}{}", visit.path));
        if let Some(token) = &visit.token {
            request = request.header("authorization", format!("Bearer {token}"));
        }
        let request = request.header("content-type", "application/json");
        let request = request.body(Full::from(visit.body.clone())).unwrap();
        let (head, body) = self.client.request(request).await.unwrap().into_parts();
        (head.status, body.collect().await.unwrap().to_bytes())
    }

    /// Polls also come by the clock, so a busy machine has more of them.
    pub(super) fn statements_without_polls(&self) -> f64 {
        let polls = "pg_current_snapshot|calb_changes|calb_feed|^BEGIN ISOLATION LEVEL READ COMMITTED|^COMMIT";
        self.statements(&format!("AND query !~ '{polls}'"))
    }

    pub(super) fn statements(&self, condition: &str) -> f64 {
        self.database
            .psql(&format!("{COUNT_SQL} {condition}"))
            .parse()
            .unwrap()
    }
}

impl Drop for Blog {
    fn drop(&mut self) {
        for server in &mut self.servers {
            let _ = server.kill();
            let _ = server.wait();
        }
    }
}
