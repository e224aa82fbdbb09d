//! The cache saves statements and counts them truly, and changes no page.

use calb_testkit::{Postgres, eventually};
use futures_util::future::join_all;

use super::requests::{submit, view};
use crate::support::{Calb, Rubis, calb, metric, succeeds};

/// Every kind of page that writes nothing, for many ids. A few of the ids do not exist.
pub(super) fn read_only_pages() -> Vec<String> {
    let without_parameters = [
        "index.html",
        "browse.html",
        "sell.html",
        "register.html",
        "about_me.html",
        "BrowseRegions.php",
        "BrowseCategories.php",
    ];
    let mut pages = Vec::from(without_parameters.map(str::to_owned));

    // The steps of 67 reach both ended and open auctions.
    for item in (0..24).map(|step| step * 67) {
        let user = item % 400 + 1;
        let category = item % 21;
        let page = item % 3;
        let region = item % 62 + 1;
        let region_name = ["MA--Boston+", "TX--Austin", "Nowhere"][item % 3];
        let login = format!("nickname=user{user}&password=password{user}");
        pages.extend([
            format!("ViewItem.php?itemId={item}"),
            format!("ViewBidHistory.php?itemId={item}"),
            format!("ViewUserInfo.php?userId={user}"),
            format!("SearchItemsByCategory.php?category={category}&page={page}&nbOfItems=20"),
            format!("SearchItemsByRegion.php?category=6&region={region}"),
            format!("BrowseCategories.php?region={region_name}"),
            format!("BrowseCategories.php?{login}"),
            format!("AboutMe.php?{login}"),
            format!("PutBid.php?itemId={item}&{login}"),
            format!("BuyNow.php?itemId={item}&{login}"),
            format!("PutComment.php?itemId={item}&to=1&{login}"),
        ]);
    }
    pages
}

#[tokio::test]
async fn pages_are_the_same_with_the_cache_on_and_off() {
    let rubis = Rubis::tiny();
    // The tight cache uses LRU, which takes in every entry and so has to evict all the time.
    let (off, roomy, tight) = tokio::join!(
        rubis.server("--cache-size 0"),
        rubis.server("--cache-size 200%"),
        rubis.server("--cache-size 2% --eviction lru"),
    );

    let mut pages_found = 0;
    for page in read_only_pages() {
        let expected = view(&off, &page).await;
        if expected.status == 200 {
            pages_found += 1;
        }

        // Each cache is asked twice: once to fill it, and once to hit it.
        for server in [&roomy, &roomy, &tight, &tight] {
            let reply = view(server, &page).await;
            assert_eq!(reply.status, expected.status, "{page}");
            assert_eq!(reply.text, expected.text, "{page}");
        }
    }

    // The comparison proves something only if most of the 271 pages exist and the caches were used.
    assert!(pages_found > 240, "{pages_found}");
    assert_eq!(metric(&off, "calb_cache_hits").await, 0.0);
    assert!(metric(&roomy, "calb_cache_hits").await > 1000.0);
    assert!(metric(&tight, "calb_cache_evictions").await > 100.0);
}

#[derive(Clone, Copy, PartialEq)]
pub(super) struct Counts {
    pub(super) statements: f64,
    pub(super) rows: f64,
}

impl Counts {
    async fn of_server(server: &Calb) -> Self {
        // After the start, the only upkeep here is a look at a request's session, which has one row.
        let upkeep = metric(server, "calb_cache_upkeep_statements").await;
        Self {
            statements: metric(server, "calb_cache_db_statements").await + upkeep,
            rows: metric(server, "calb_cache_db_rows").await + upkeep,
        }
    }

    /// What PostgreSQL has counted, apart from the statements that read or reset its counts.
    pub(super) fn of_database(database: &Postgres) -> Self {
        let sums = database.psql(
            "SELECT sum(calls), sum(rows) FROM pg_stat_statements
            WHERE query NOT LIKE '%pg_stat_statements%'",
        );
        let (statements, rows) = sums.split_once('|').unwrap();
        Self {
            statements: statements.parse().unwrap(),
            rows: rows.parse().unwrap(),
        }
    }

    pub(super) fn since(self, earlier: Self) -> Self {
        Self {
            statements: self.statements - earlier.statements,
            rows: self.rows - earlier.rows,
        }
    }
}

#[tokio::test]
async fn statement_and_row_counts_agree_with_postgresqls_own() {
    let settings = ["fsync=off", "shared_preload_libraries=pg_stat_statements"];
    let rubis = Rubis::seeded(Postgres::with(&settings), "tiny");
    let database = &rubis.database;
    database.psql("CREATE EXTENSION pg_stat_statements; SELECT pg_stat_statements_reset()");
    // Without the change feed there are no polls and no sampled checks, which could slip in between
    // reading one count and the other.
    let server = rubis.server("--cache-size 20% --ttl-only 1h").await;
    let at_start = Counts::of_database(database);
    let server_at_start = Counts::of_server(&server).await;

    let options = "--clients 8 --think-time 0s --duration 1s";
    succeeds(&mut calb(&format!(
        "emulate --url {} {options}",
        server.url
    )));

    // The emulator's last requests may still be in progress.
    eventually("reads agree", async || {
        let ours = Counts::of_server(&server).await.since(server_at_start);
        ours == Counts::of_database(database).since(at_start)
    })
    .await;
    let after_reads = Counts::of_server(&server).await;
    assert!(after_reads.since(server_at_start).statements > 20.0);

    // Adding the auction is one statement that is not the server's.
    let item = rubis.auction(5);
    let statements_of_psql = 1.0;
    let cookies = Rubis::log_in(&server, 2).await;
    for (script, fields) in [
        ("StoreBid", "bid=20&qty=1"),
        // This bid is too low, and a refused write must be counted rightly too.
        ("StoreBid", "bid=1&qty=1"),
        ("StoreBuyNow", "qty=1"),
        ("StoreComment", "to=1&rating=5&comment=x"),
    ] {
        let form = format!("itemId={item}&{fields}");
        submit(&server, &cookies, script, &form).await;
    }

    eventually("writes agree", async || {
        let ours = Counts::of_server(&server).await.since(server_at_start);
        let theirs = Counts::of_database(database).since(at_start);
        ours.statements == theirs.statements - statements_of_psql
    })
    .await;
    let of_writes = Counts::of_server(&server).await.since(after_reads);
    assert!(of_writes.statements > 15.0);
}

/// The two listings on which the test's auctions appear.
async fn listings(server: &Calb) -> Vec<String> {
    let pages = [
        "SearchItemsByCategory.php?category=1",
        "SearchItemsByRegion.php?category=1&region=1",
    ];
    join_all(pages.map(async |page| view(server, page).await.text)).await
}

/// How many of the two [`listings`] show `text`.
pub(super) async fn listings_with(server: &Calb, text: &str) -> usize {
    let pages = listings(server).await;
    pages.iter().filter(|page| page.contains(text)).count()
}

#[tokio::test]
async fn a_bid_evicts_no_listing_but_the_clock_and_a_new_item_do() {
    let rubis = Rubis::tiny();
    let item = rubis.auction(1);
    // With room for everything and a long bound, neither eviction nor a late poll causes a miss.
    let server = rubis.server("--cache-size 100% --staleness-bound 1m").await;
    let cookies = Rubis::log_in(&server, 2).await;
    listings(&server).await;

    // A cached listing is a list of ids. A bid drops the item, and leaves the list as it is.
    let bid = format!("itemId={item}&qty=1&bid=4321.09");
    let reply = submit(&server, &cookies, "StoreBid", &bid).await;
    assert_eq!(reply.status, 200);
    let show_the_bid = async || listings_with(&server, "$4321.09").await == 2;
    eventually("the listings show the bid", show_the_bid).await;
    // The prefix covers the regions `open_in_category` and `open_in_region`.
    let misses = metric(&server, "calb_cache_misses_total{region=\"open_in").await;
    assert_eq!(misses, 2.0, "each listing missed only when first read");

    rubis.database.psql(
        "INSERT INTO items (name, initial_price, quantity, end_date, seller, category)
        VALUES ('Brief lot', 1, 1, now() + interval '5s', 1, 1)",
    );
    let is_listed = async || listings_with(&server, "Brief lot").await == 2;
    eventually("it is listed", is_listed).await;

    // No row changes when an auction ends, so the cached lists must expire by themselves.
    let has_ended = async || listings_with(&server, "Brief lot").await == 0;
    eventually("it has ended", has_ended).await;
}
