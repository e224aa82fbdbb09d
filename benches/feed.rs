//! Measures the change feed: what idle servers cost the database, how soon a commit is visible on
//! an app server, and how much the feed's triggers slow writers down. It also measures what the
//! analysis of a statement costs the database.

use std::io::{BufRead, BufReader};
use std::ops::Range;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use calb_cache::{Builder, Cache};
use calb_testkit::{Postgres, eventually, get};
use futures_util::future::join_all;
use serde_json::Value;
use sqlx::postgres::PgPoolOptions;
use sqlx::{AssertSqlSafe, Connection, PgConnection};
use tokio::time::sleep;

const IDLE_SERVERS: usize = 3;
/// Long enough for one pruning of the feed.
const IDLE_TIME: Duration = Duration::from_secs(62);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

/// How many commits are timed until they are visible.
const PROBES: usize = 300;
/// Each probe first pauses for a random time below this, so that the commits fall anywhere between
/// two polls of the feed.
const MAX_PAUSE_MICROS: u64 = 50_000;
const PROBE_TIMEOUT: Duration = Duration::from_secs(5);

/// How many connections write at once.
const WRITERS: usize = 16;
const ROUNDS: usize = 5;
/// How long a round writes without the triggers, and then again with them.
const WRITING_TIME: Duration = Duration::from_secs(2);

/// At the scale `small`, the open auctions have the ids 1501 to 8026.
const WRITTEN_ITEMS: Range<i32> = 1501..8000;
const PROBED_ITEM: i32 = 1501;

/// One statement, which commits by itself. Its parameter is an item's id.
struct Write {
    name: &'static str,
    sql: &'static str,
}

const WRITES: [Write; 2] = [
    Write {
        name: "Update of one item",
        sql: "UPDATE items SET nb_of_bids = nb_of_bids + 1 WHERE id = $1",
    },
    Write {
        name: "Bid: an update and an insert",
        sql: "\
        WITH counted AS (UPDATE items SET nb_of_bids = nb_of_bids + 1 WHERE id = $1)
        INSERT INTO bids (user_id, item_id, qty, bid, max_bid) VALUES (1 + $1 % 2000, $1, 1, 1, 1)",
    },
];

/// Those whose analysis is measured. Their parameter is an item's id.
const STATEMENTS: [&str; 6] = [
    "SELECT * FROM items WHERE id = $1",
    "SELECT count(*), max(bid) FROM bids WHERE item_id = $1",
    "SELECT name, nickname FROM items JOIN users ON users.id = seller WHERE items.id = $1",
    "SELECT nickname, bid FROM bids JOIN users ON users.id = user_id WHERE item_id = $1
        ORDER BY bid DESC LIMIT 10",
    "SELECT id, lower(name), (SELECT count(*) FROM bids WHERE item_id = items.id) FROM items
        WHERE seller = (SELECT seller FROM items WHERE id = $1) ORDER BY id LIMIT 10",
    "WITH bidders AS (SELECT user_id FROM bids WHERE item_id = $1)
        SELECT region, rank() OVER (ORDER BY avg(rating)) FROM users
        WHERE id IN (TABLE bidders) GROUP BY region",
];

#[tokio::main(flavor = "current_thread")]
async fn main() {
    // This leaves fsync on, as in production.
    let database = Postgres::with(&["max_wal_size=4GB"]);
    let mut seed = calb(&["seed", "--scale", "small"], &database);
    assert!(seed.status().unwrap().success());

    report_idle_cost(&database).await;

    let connect = async |_| PgConnection::connect(database.url()).await.unwrap();
    let mut connections = join_all((0..WRITERS).map(connect)).await;

    report_delays(&database, &mut connections[0]).await;
    for write in &WRITES {
        report_trigger_cost(&database, &mut connections, write).await;
    }

    println!("With only the tables named:");
    let pool = database.pool().await;
    named_tables().remove_unused_triggers(&pool).await.unwrap();
    for write in &WRITES {
        report_trigger_cost(&database, &mut connections, write).await;
    }
    report_analysis_cost(&database).await;
}

fn named_tables() -> Builder {
    Cache::builder().tables(["users", "items", "bids"])
}

/// Prints the CPU time that the database spends from the first run of each of [`STATEMENTS`] until
/// it is cached, less that of the run itself. The poll that adopts the analysis counts too.
async fn report_analysis_cost(database: &Postgres) {
    let mut costs_ms = Vec::new();
    for _ in 0..ROUNDS {
        let pool = PgPoolOptions::new().max_connections(1);
        let pool = pool.connect(database.url()).await.unwrap();
        let cache = named_tables().build(pool.clone()).await.unwrap();
        for sql in STATEMENTS {
            // This takes the costs of a first run away from the one that is measured.
            sqlx::query(sql)
                .bind(PROBED_ITEM)
                .fetch_all(&pool)
                .await
                .unwrap();
            let pids = client_pids(database);
            let at_start = cpu_seconds_of(&pids);
            sqlx::query(sql)
                .bind(PROBED_ITEM)
                .fetch_all(&pool)
                .await
                .unwrap();
            let of_run = cpu_seconds_of(&pids) - at_start;

            let statement = calb_cache::query_as::<()>(sql).bind(PROBED_ITEM);
            statement.fetch_all(&cache.session()).await.unwrap();
            let is_cached = async || cache.doctor().iter().all(|own| own.read_through.is_none());
            eventually("it is cached", is_cached).await;
            costs_ms.push((cpu_seconds_of(&pids) - at_start - 2.0 * of_run) * 1e3);
        }
    }
    let [p50, p90, longest] = [0.5, 0.9, 1.0].map(|share| quantile(&costs_ms, share));
    println!("An analysis: p50 {p50:.1} ms, p90 {p90:.1} ms, longest {longest:.1} ms");
}

/// Prints the CPU time that idle app servers cost the database. Meanwhile, on a second database, as
/// many connections send `SELECT 1` as often as the servers poll.
async fn report_idle_cost(database: &Postgres) {
    let mut servers = Vec::new();
    for _ in 0..IDLE_SERVERS {
        servers.push(start_server(database).0);
    }
    let yardstick = Postgres::start();
    let connect = async |_| PgConnection::connect(yardstick.url()).await.unwrap();
    let mut connections = join_all((0..IDLE_SERVERS).map(connect)).await;

    let at_start = [database, &yardstick].map(clients_cpu_seconds);
    let began = Instant::now();
    let select_one = async |connection: &mut PgConnection| {
        while began.elapsed() < IDLE_TIME {
            sleep(POLL_INTERVAL).await;
            sqlx::query("SELECT 1")
                .execute(&mut *connection)
                .await
                .unwrap();
        }
    };
    join_all(connections.iter_mut().map(select_one)).await;
    let at_end = [database, &yardstick].map(clients_cpu_seconds);
    for mut server in servers {
        server.kill().unwrap();
        server.wait().unwrap();
    }

    let seconds = began.elapsed().as_secs_f64();
    let [ours, theirs] = [0, 1].map(|side| (at_end[side] - at_start[side]) / seconds);
    let ratio = ours / theirs;
    println!("Idle servers: {ours:.4} core, SELECT 1: {theirs:.4} core, ratio {ratio:.2}");
}

/// The CPU time that the processes of the database's open connections have used.
fn clients_cpu_seconds(database: &Postgres) -> f64 {
    cpu_seconds_of(&client_pids(database))
}

/// One on each line.
fn client_pids(database: &Postgres) -> String {
    database.psql(
        "SELECT pid FROM pg_stat_activity
        WHERE backend_type = 'client backend' AND pid <> pg_backend_pid()",
    )
}

fn cpu_seconds_of(pids: &str) -> f64 {
    let mut nanoseconds = 0.0;
    for pid in pids.lines() {
        let schedstat = std::fs::read_to_string(format!("/proc/{pid}/schedstat")).unwrap();
        let (run_time, _) = schedstat.split_once(' ').unwrap();
        nanoseconds += run_time.parse::<f64>().unwrap();
    }
    nanoseconds / 1e9
}

/// Returns an app server that is ready, and its URL.
fn start_server(database: &Postgres) -> (Child, String) {
    let mut server = calb(&["appserver", "--listen", "127.0.0.1:0"], database)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    let url = url_when_ready(&mut server);
    (server, url)
}

/// Prints the time from a commit to the first page that shows it.
async fn report_delays(database: &Postgres, connection: &mut PgConnection) {
    let (mut server, site_url) = start_server(database);
    let page_url = format!("{site_url}/PHP/ViewItem.php?itemId={PROBED_ITEM}");

    let mut delays_ms = Vec::new();
    for probe in 0..PROBES {
        let pause = Duration::from_micros(rand::random_range(0..MAX_PAUSE_MICROS));
        sleep(pause).await;
        let name = format!("probe {probe}.");
        rename_probed_item(connection, &name).await;
        let delay = time_until_shown(&page_url, &name).await;
        delays_ms.push(delay.as_secs_f64() * 1e3);
    }
    server.kill().unwrap();
    server.wait().unwrap();

    let p50 = quantile(&delays_ms, 0.5);
    let p99 = quantile(&delays_ms, 0.99);
    let longest = quantile(&delays_ms, 1.0);
    println!("From commit to visible: p50 {p50:.0} ms, p99 {p99:.0} ms, longest {longest:.0} ms");
}

/// Waits for the line of JSON that an app server prints when it is ready, and returns its URL.
fn url_when_ready(server: &mut Child) -> String {
    let stdout = BufReader::new(server.stdout.take().unwrap());
    let line = stdout.lines().next().unwrap().unwrap();
    let ready: Value = serde_json::from_str(&line).unwrap();
    ready["url"].as_str().unwrap().to_owned()
}

async fn rename_probed_item(connection: &mut PgConnection, name: &str) {
    let sql = format!("UPDATE items SET name = '{name}' WHERE id = {PROBED_ITEM}");
    sqlx::raw_sql(AssertSqlSafe(sql))
        .execute(connection)
        .await
        .unwrap();
}

async fn time_until_shown(page_url: &str, text: &str) -> Duration {
    let began = Instant::now();
    while !get(page_url).await.text.contains(text) {
        assert!(began.elapsed() < PROBE_TIMEOUT, "the change never showed");
        sleep(Duration::from_millis(1)).await;
    }
    began.elapsed()
}

/// Prints the median rate of `write` with the triggers and without them. The two take turns, so
/// that a drift in the machine's speed affects both alike.
async fn report_trigger_cost(database: &Postgres, connections: &mut [PgConnection], write: &Write) {
    let mut rates_without = Vec::new();
    let mut rates_with = Vec::new();
    for _ in 0..ROUNDS {
        alter_triggers(database, "DISABLE");
        rates_without.push(commits_per_second(connections, write).await);
        alter_triggers(database, "ENABLE ALWAYS");
        rates_with.push(commits_per_second(connections, write).await);
    }

    let name = write.name;
    let with = quantile(&rates_with, 0.5);
    let without = quantile(&rates_without, 0.5);
    let ratio = with / without;
    println!("{name}: {with:.0} commits/s with triggers, {without:.0} without, ratio {ratio:.2}");
}

/// Applies `action`, such as `DISABLE`, to every trigger of the change feed.
fn alter_triggers(database: &Postgres, action: &str) {
    database.psql(&format!(
        "DO $$ DECLARE sql text; BEGIN
            FOR sql IN SELECT \
                format('ALTER TABLE %s {action} TRIGGER %I', tgrelid::regclass, tgname)
                FROM pg_trigger WHERE tgname LIKE 'calb%' LOOP EXECUTE sql; END LOOP;
        END $$"
    ));
}

/// Repeats `write` on all connections at once.
async fn commits_per_second(connections: &mut [PgConnection], write: &Write) -> f64 {
    let began = Instant::now();
    let writers = connections
        .iter_mut()
        .map(|connection| repeat_write(connection, write, began));
    let commits: u32 = join_all(writers).await.into_iter().sum();
    f64::from(commits) / began.elapsed().as_secs_f64()
}

/// Writes to random items until [`WRITING_TIME`] after `began`. Returns the number of commits.
async fn repeat_write(connection: &mut PgConnection, write: &Write, began: Instant) -> u32 {
    let mut commits = 0;
    while began.elapsed() < WRITING_TIME {
        sqlx::query(write.sql)
            .bind(rand::random_range(WRITTEN_ITEMS))
            .execute(&mut *connection)
            .await
            .unwrap();
        commits += 1;
    }
    commits
}

fn calb(arguments: &[&str], database: &Postgres) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_calb"));
    command
        .args(arguments)
        .env("CALB_DATABASE_URL", database.url())
        .env("CALB_TOKEN", "unused")
        .env("RUST_LOG", "warn");
    command
}

/// The value that lies `share` of the way from the smallest to the largest, by rank.
fn quantile(values: &[f64], share: f64) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let last_index = sorted.len() - 1;
    let index = (last_index as f64 * share).ceil() as usize;
    sorted[index]
}
