//! The site without a cache, with Redis, and with near caches gives the pages that ours gives.

use std::time::{Duration, Instant};

use calb_testkit::{Postgres, eventually, get};
use rustix::process::Signal;

use super::caching::{Counts, listings_with, read_only_pages};
use super::requests::{submit, view};
use crate::support::{Calb, Redis, Rubis, assert_contains, assert_lacks, calb, fails, succeeds};

const NO_CACHE: &str = "--no-cache";

/// The first read loads a value, the second gets it from Redis, and the third from the near cache.
const READS_TO_WARM: usize = 3;

fn shared(redis: &Redis) -> String {
    format!("--redis-url {}", redis.url())
}

fn near(redis: &Redis) -> String {
    format!("{} --near-cache --cache-size 100%", shared(redis))
}

async fn counter(server: &Calb, name: &str) -> f64 {
    let usage = get(format!("{}/usage", server.admin_url)).await.json();
    usage["counters"][name].as_f64().expect(name)
}

/// The status and the text of each page.
async fn read_all(server: &Calb, pages: &[String]) -> Vec<(u16, String)> {
    let mut replies = Vec::new();
    for page in pages {
        let reply = view(server, page).await;
        replies.push((reply.status, reply.text));
    }
    replies
}

async fn assert_shows(server: &Calb, pages: &[String], expected: &[(u16, String)]) {
    let replies = read_all(server, pages).await;
    for ((page, reply), expected) in pages.iter().zip(&replies).zip(expected) {
        assert_eq!(reply, expected, "{page}");
    }
}

#[tokio::test]
async fn every_rival_gives_our_pages_cold_and_warm() {
    let (Some(first), Some(second)) = (Redis::start().await, Redis::start().await) else {
        return;
    };
    let rubis = Rubis::tiny();
    let (shared, near) = (shared(&first), near(&second));
    let (ours, no_cache, shared, near) = tokio::join!(
        rubis.server(""),
        rubis.server(NO_CACHE),
        rubis.server(&shared),
        rubis.server(&near),
    );
    let pages = read_only_pages();
    let expected = read_all(&ours, &pages).await;

    for server in [&no_cache, &shared, &near, &near] {
        assert_shows(server, &pages, &expected).await;
    }

    // Missing rows are cached too, so warm pages need no statement at all.
    let mut trips = Vec::new();
    for server in [&shared, &near] {
        let statements_before = counter(server, "db_statements").await;
        let trips_before = counter(server, "redis_trips").await;
        assert_shows(server, &pages, &expected).await;
        assert_eq!(counter(server, "db_statements").await, statements_before);
        trips.push(counter(server, "redis_trips").await - trips_before);
        assert!(counter(server, "cache_hits").await > counter(server, "cache_misses").await);
    }
    assert!(trips[0] < 2.1 * pages.len() as f64, "{trips:?}");
    assert!(trips[1] < trips[0] / 10.0, "{trips:?}");
    assert!(counter(&near, "near_bytes").await > 100_000.0);
}

/// The pages that the writes of [`assert_writes_show`] change.
fn pages_about(item: &str, user: &str, nickname: &str) -> Vec<String> {
    vec![
        format!("ViewItem.php?itemId={item}"),
        format!("ViewBidHistory.php?itemId={item}"),
        format!("ViewUserInfo.php?userId={user}"),
        format!("AboutMe.php?nickname={nickname}&password=password{user}"),
        "ViewUserInfo.php?userId=1".to_owned(),
        "AboutMe.php?nickname=user1&password=password1".to_owned(),
        "AboutMe.php?nickname=user2&password=password2".to_owned(),
        "SearchItemsByCategory.php?category=1".to_owned(),
        "SearchItemsByCategory.php?category=1&page=1&nbOfItems=5".to_owned(),
        "SearchItemsByRegion.php?category=1&region=1".to_owned(),
    ]
}

/// Makes each kind of write through one server with `flags`, and reads it on that and on another.
async fn assert_writes_show(rubis: &Rubis, mode: &str, flags: &str) {
    let flags = format!("{mode} {flags}");
    // Without memory, our cache shows another server's write at once.
    let our_flags = format!("{mode} --cache-size 0");
    let (ours, writer, reader) = tokio::join!(
        rubis.server(&our_flags),
        rubis.server(&flags),
        rubis.server(&flags),
    );
    let item = rubis.database.psql("SELECT max(id) + 1 FROM items");
    let user = rubis.database.psql("SELECT max(id) + 1 FROM users");
    let nickname = format!("user{user}");
    let pages = pages_about(&item, &user, &nickname);

    let person = format!(
        "firstname=A&lastname=B&email=c&region=MA--Boston&nickname={nickname}\
        &password=password{user}"
    );
    let lot = "userId=1&categoryId=1&name=Lot&initialPrice=5&buyNow=50&quantity=2&duration=1";
    let order = format!("userId=2&itemId={item}&qty=1&maxQty=2&minBid=6");
    let writes = [
        (2, "RegisterUser", person),
        (1, "RegisterItem", lot.to_owned()),
        (2, "StoreBid", format!("{order}&bid=20&maxBid=30")),
        (
            2,
            "StoreComment",
            format!("from=2&to=1&itemId={item}&rating=5&comment=x"),
        ),
        (2, "StoreBuyNow", order.clone()),
        // Buying the last unit ends the auction, which changes the listings.
        (2, "StoreBuyNow", order),
    ];

    let mut expected = read_all(&ours, &pages).await;
    for (acting_user, script, form) in writes {
        for server in [[&writer, &reader]; READS_TO_WARM].concat() {
            assert_shows(server, &pages, &expected).await;
        }

        let cookies = Rubis::log_in(&writer, acting_user).await;
        let reply = submit(&writer, &cookies, script, &form).await;
        assert_eq!(reply.status, 200, "{}", reply.text);
        let before = expected;
        expected = read_all(&ours, &pages).await;
        assert_ne!(expected, before, "{}", reply.text);

        assert_shows(&writer, &pages, &expected).await;
        if flags.contains("--near-cache") {
            let has_heard = async || read_all(&reader, &pages).await == expected;
            eventually("the other near cache has heard of the write", has_heard).await;
        }
        assert_shows(&reader, &pages, &expected).await;
    }

    // Item 1 is archived, and no item has the id 0.
    let cookies = Rubis::log_in(&writer, 2).await;
    for item in [0, 1] {
        let form = format!("userId=2&itemId={item}&qty=1&maxQty=1&minBid=1&bid=9");
        let ours = submit(&ours, &cookies, "StoreBid", &form).await;
        let theirs = submit(&writer, &cookies, "StoreBid", &form).await;
        assert_eq!((theirs.status, theirs.text), (ours.status, ours.text));
    }
}

async fn assert_writes_show_in_both_modes(flags: &str) {
    let rubis = Rubis::tiny();
    for mode in ["", "--classic"] {
        assert_writes_show(&rubis, mode, flags).await;
    }
}

#[tokio::test]
async fn writes_show_without_a_cache() {
    assert_writes_show_in_both_modes(NO_CACHE).await;
}

#[tokio::test]
async fn writes_show_with_redis() {
    if let Some(redis) = Redis::start().await {
        assert_writes_show_in_both_modes(&shared(&redis)).await;
    }
}

#[tokio::test]
async fn writes_show_with_near_caches() {
    if let Some(redis) = Redis::start().await {
        assert_writes_show_in_both_modes(&near(&redis)).await;
    }
}

#[tokio::test]
async fn a_flush_empties_the_near_cache_and_listings_expire_with_their_first_auction() {
    let Some(redis) = Redis::start().await else {
        return;
    };
    let rubis = Rubis::tiny();
    let server = rubis.server(&near(&redis)).await;
    for _ in 0..READS_TO_WARM {
        listings_with(&server, "Brief lot").await;
    }

    rubis.database.psql(
        "INSERT INTO items (name, initial_price, quantity, end_date, seller, category)
        VALUES ('Brief lot', 1, 1, now() + interval '4s', 1, 1)",
    );
    assert_eq!(listings_with(&server, "Brief lot").await, 0);
    redis.run("FLUSHALL");

    let is_listed = async || listings_with(&server, "Brief lot").await == 2;
    eventually("it is listed", is_listed).await;
    let has_ended = async || listings_with(&server, "Brief lot").await == 0;
    eventually("it has ended", has_ended).await;
}

async fn counts_of(server: &Calb) -> Counts {
    Counts {
        statements: counter(server, "db_statements").await,
        rows: counter(server, "db_rows").await,
    }
}

#[tokio::test]
async fn rivals_need_no_triggers_and_count_their_statements_as_postgresql_does() {
    let Some(redis) = Redis::start().await else {
        return;
    };
    let settings = ["fsync=off", "shared_preload_libraries=pg_stat_statements"];
    let rubis = Rubis::seeded(Postgres::with(&settings), "tiny --no-triggers");
    let database = &rubis.database;
    database.psql("CREATE EXTENSION pg_stat_statements");

    for flags in [NO_CACHE.to_owned(), shared(&redis), near(&redis)] {
        let server = rubis.server(&flags).await;
        let at_start = Counts::of_database(database);
        let server_at_start = counts_of(&server).await;

        let options = "--mix bidding --clients 8 --think-time 0s --duration 1s";
        let line = format!("emulate --url {} {options}", server.url);
        succeeds(&mut calb(&line));

        // PostgreSQL does not count a statement that fails, and adds rows that were only written.
        eventually("the counts agree", async || {
            let ours = counts_of(&server).await.since(server_at_start);
            let theirs = Counts::of_database(database).since(at_start);
            let is_close = (ours.statements - theirs.statements).abs() <= 0.02 * theirs.statements;
            is_close && (theirs.rows - ours.rows).abs() <= 0.05 * theirs.rows
        })
        .await;
        assert!(counts_of(&server).await.statements > 20.0);
    }

    let triggers = database.psql("SELECT count(*) FROM pg_trigger WHERE NOT tgisinternal");
    assert_eq!(triggers, "0");
}

/// Reads `page` until it comes from the near cache, and returns its text.
async fn until_near(server: &Calb, page: &str) -> String {
    let work =
        async || counter(server, "db_statements").await + counter(server, "redis_trips").await;
    eventually("the page is cached", async || {
        let work_before = work().await;
        view(server, page).await;
        work().await == work_before
    })
    .await;
    view(server, page).await.text
}

#[tokio::test]
async fn pages_come_from_the_database_while_redis_hangs_or_is_gone() {
    let Some(redis) = Redis::start().await else {
        return;
    };
    let rubis = Rubis::tiny();
    let item = rubis.auction(1);
    let page = format!("ViewItem.php?itemId={item}");
    let server = rubis.server(&near(&redis)).await;
    let cookies = Rubis::log_in(&server, 2).await;
    until_near(&server, &page).await;

    // A listing reads several times, but waits for only one timeout of 1 s.
    redis.signal(Signal::STOP);
    let start = Instant::now();
    let listing = view(&server, "SearchItemsByCategory.php?category=1").await;
    assert_contains(&listing.text, "Test lot");
    assert!(start.elapsed() < Duration::from_secs(3));

    // Redis misses this write, and still has the old item when it goes on.
    let bid = format!("itemId={item}&qty=1&bid=4321.09");
    assert_eq!(
        submit(&server, &cookies, "StoreBid", &bid).await.status,
        200
    );
    assert_contains(&view(&server, &page).await.text, "$4321.09");
    redis.signal(Signal::CONT);
    assert_contains(&until_near(&server, &page).await, "$4321.09");

    let port = redis.port;
    drop(redis);
    let rename = format!("UPDATE items SET name = 'Renamed' WHERE id = {item}");
    rubis.database.psql(&rename);
    let is_renamed = async || view(&server, &page).await.text.contains("Renamed");
    eventually("the near cache is emptied", is_renamed).await;

    let _restarted = Redis::start_on(port).await;
    assert_contains(&until_near(&server, &page).await, "Renamed");
}

#[tokio::test]
async fn a_wrong_use_is_refused_without_showing_the_password() {
    let Some(redis) = Redis::start().await else {
        return;
    };
    redis.run("CONFIG SET requirepass right");
    let rubis = Rubis::tiny();
    let with_password = |password| {
        let port = redis.port;
        format!("--redis-url redis://:{password}@127.0.0.1:{port}")
    };
    let flag = with_password("secret");

    for (flags, expected) in [
        ("--near-cache".to_owned(), "needs --redis-url"),
        (format!("{flag} --no-cache"), "does not go with"),
        (format!("{flag} --cooperative"), "for our cache"),
        (format!("{flag} --cache-size 1MB"), "--near-cache"),
        ("--no-cache --ttl-only 1s".to_owned(), "for our cache"),
        (with_password("secret/1"), "not of the form"),
        (flag, "cannot use Redis at 127.0.0.1"),
    ] {
        let url = rubis.database.url();
        let line = format!("appserver --listen 127.0.0.1:0 --database-url {url} {flags}");
        let complaint = fails(&mut calb(&line));
        assert_contains(&complaint, expected);
        assert_lacks(&complaint, "secret");
    }

    let help = succeeds(calb("appserver --help").env("CALB_REDIS_URL", "redis://:hunter2@host"));
    assert_lacks(&help, "hunter2");
    rubis.server(&with_password("right")).await;
}
