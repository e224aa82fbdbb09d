//! What the change feed costs writers, and how soon a commit is visible on an app server.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use calb_testkit::{Postgres, get};
use futures_util::future::join_all;
use sqlx::{AssertSqlSafe, Connection, PgConnection};

const CLIENTS: usize = 16;
const ROUNDS: usize = 5;
const WINDOW: Duration = Duration::from_secs(2);
const PROBES: usize = 300;

/// Each is one statement and one commit. The open items have the ids 1501 to 8026.
const WRITES: [(&str, &str); 2] = [
    (
        "Update of one item",
        "UPDATE items SET nb_of_bids = nb_of_bids + 1 WHERE id = $1",
    ),
    (
        "Bid: an update and an insert",
        "WITH counted AS (UPDATE items SET nb_of_bids = nb_of_bids + 1 WHERE id = $1)
        INSERT INTO bids (user_id, item_id, qty, bid, max_bid) VALUES (1 + $1 % 2000, $1, 1, 1, 1)",
    ),
];

fn calb(arguments: &[&str], database: &Postgres) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_calb"));
    command
        .args(arguments)
        .env("CALB_DATABASE_URL", database.url())
        .env("CALB_TOKEN", "unused")
        .env("RUST_LOG", "warn");
    command
}

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    values[((values.len() - 1) as f64 * share).ceil() as usize]
}

async fn commits_per_second(
    database: &Postgres,
    connections: &mut [PgConnection],
    sql: &'static str,
    triggers: &str,
) -> f64 {
    database.psql(&format!(
        "DO $$ DECLARE sql text; BEGIN
            FOR sql IN SELECT format('ALTER TABLE %s {triggers} TRIGGER %I', tgrelid::regclass, tgname)
                FROM pg_trigger WHERE tgname LIKE 'calb%' LOOP EXECUTE sql; END LOOP;
        END $$"
    ));
    let began = Instant::now();
    let client = async |connection: &mut PgConnection| {
        let mut commits = 0.0;
        while began.elapsed() < WINDOW {
            sqlx::query(sql)
                .bind(rand::random_range(1501..8000))
                .execute(&mut *connection)
                .await
                .unwrap();
            commits += 1.0;
        }
        commits
    };
    join_all(connections.iter_mut().map(client))
        .await
        .iter()
        .sum::<f64>()
        / began.elapsed().as_secs_f64()
}

/// Milliseconds from each commit to the first page that shows it.
async fn delays(database: &Postgres, connection: &mut PgConnection) -> Vec<f64> {
    let mut server = calb(&["appserver", "--listen", "127.0.0.1:0"], database)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let ready = BufReader::new(server.stdout.take().unwrap())
        .lines()
        .next()
        .unwrap()
        .unwrap();
    let ready: serde_json::Value = serde_json::from_str(&ready).unwrap();
    let (page, mut delays) = (
        format!(
            "{}/PHP/ViewItem.php?itemId=1501",
            ready["url"].as_str().unwrap()
        ),
        Vec::new(),
    );
    for probe in 0..PROBES {
        // So that commits fall anywhere between two polls.
        tokio::time::sleep(Duration::from_micros(rand::random_range(0..50_000))).await;
        let name = format!("probe {probe}.");
        sqlx::raw_sql(AssertSqlSafe(format!(
            "UPDATE items SET name = '{name}' WHERE id = 1501"
        )))
        .execute(&mut *connection)
        .await
        .unwrap();
        let committed = Instant::now();
        while !get(&page).await.text.contains(&name) {
            assert!(
                committed.elapsed() < Duration::from_secs(5),
                "the change never showed"
            );
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        delays.push(committed.elapsed().as_secs_f64() * 1e3);
    }
    server.kill().unwrap();
    server.wait().unwrap();
    delays
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    // With fsync on, as in production.
    let database = Postgres::with(&["max_wal_size=4GB"]);
    assert!(
        calb(&["seed", "--scale", "small"], &database)
            .status()
            .unwrap()
            .success()
    );
    let mut connections =
        join_all((0..CLIENTS).map(async |_| PgConnection::connect(database.url()).await.unwrap()))
            .await;

    let delays = delays(&database, &mut connections[0]).await;
    let [p50, p99, longest] = [0.5, 0.99, 1.0].map(|share| quantile(delays.clone(), share));
    println!("From commit to visible: p50 {p50:.0} ms, p99 {p99:.0} ms, longest {longest:.0} ms");

    for (name, sql) in WRITES {
        let (mut with, mut without) = (Vec::new(), Vec::new());
        for _ in 0..ROUNDS {
            without.push(commits_per_second(&database, &mut connections, sql, "DISABLE").await);
            with.push(commits_per_second(&database, &mut connections, sql, "ENABLE ALWAYS").await);
        }
        let (with, without) = (quantile(with, 0.5), quantile(without, 0.5));
        println!(
            "{name}: {with:.0} commits/s with triggers, {without:.0} without, ratio {:.2}",
            with / without
        );
    }
}
