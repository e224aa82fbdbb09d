//! The auction site in its default mode.

use calb_testkit::{Call, Postgres, Reply, eventually, get, post};
use futures_util::future::join_all;

use crate::support::{Calb, Rubis, calb, metric, succeeds};

async fn submit(server: &Calb, cookies: &str, script: &str, form: &str) -> Reply {
    post(format!("{}/PHP/{script}.php", server.url), form)
        .header("cookie", cookies)
        .send()
        .await
}

fn read_only_pages() -> Vec<String> {
    let mut pages: Vec<_> = [
        "index.html",
        "browse.html",
        "sell.html",
        "register.html",
        "about_me.html",
        "BrowseRegions.php",
        "BrowseCategories.php",
    ]
    .map(str::to_owned)
    .into();
    for number in (0..24).map(|step| step * 67) {
        let (user, category, region) = (number % 400 + 1, number % 21, number % 62 + 1);
        let login = format!("nickname=user{user}&password=password{user}");
        pages.extend([
            format!("ViewItem.php?itemId={number}"),
            format!("ViewBidHistory.php?itemId={number}"),
            format!("ViewUserInfo.php?userId={user}"),
            format!(
                "SearchItemsByCategory.php?category={category}&page={}&nbOfItems=20",
                number % 3
            ),
            format!("SearchItemsByRegion.php?category=6&region={region}"),
            format!(
                "BrowseCategories.php?region={}",
                ["MA--Boston+", "TX--Austin", "Nowhere"][number % 3]
            ),
            format!("BrowseCategories.php?{login}"),
            format!("AboutMe.php?{login}"),
            format!("PutBid.php?itemId={number}&{login}"),
            format!("BuyNow.php?itemId={number}&{login}"),
            format!("PutComment.php?itemId={number}&to=1&{login}"),
        ]);
    }
    pages
}

#[tokio::test]
async fn pages_are_the_same_with_the_cache_on_and_off() {
    let rubis = Rubis::tiny();
    let [off, roomy, tight] =
        ["0", "200%", "2% --eviction lru"].map(|size| format!("--cache-size {size}"));
    let (off, roomy, tight) = tokio::join!(
        rubis.server(&off),
        rubis.server(&roomy),
        rubis.server(&tight)
    );
    let mut found = 0;
    for page in read_only_pages() {
        let fetch = async |server: &Calb| {
            let reply = get(format!("{}/PHP/{page}", server.url)).await;
            (reply.status, reply.text)
        };
        let expected = fetch(&off).await;
        found += usize::from(expected.0 == 200);
        for server in [&roomy, &roomy, &tight, &tight] {
            assert_eq!(fetch(server).await, expected, "{page}");
        }
    }
    assert!(found > 240, "{found}");
    assert_eq!(metric(&off, "calb_cache_hits").await, 0.0);
    assert!(
        metric(&roomy, "calb_cache_hits").await > 1000.0
            && metric(&tight, "calb_cache_evictions").await > 100.0
    );
}

#[tokio::test]
async fn statement_and_row_counts_agree_with_postgresqls_own() {
    let rubis = Rubis::seeded(
        Postgres::with(&["fsync=off", "shared_preload_libraries=pg_stat_statements"]),
        "tiny",
    );
    rubis
        .database
        .psql("CREATE EXTENSION pg_stat_statements; SELECT pg_stat_statements_reset()");
    // With no feed there are no polls and no sampled checks, which could slip between two readings.
    let server = rubis.server("--cache-size 20% --ttl-only 1h").await;
    let theirs = |figure: &str| {
        let sql = format!(
            "SELECT sum({figure}) FROM pg_stat_statements WHERE query NOT LIKE '%pg_stat_' || 'statements%'"
        );
        rubis.database.psql(&sql).parse::<f64>().unwrap()
    };
    let before = [theirs("calls"), theirs("rows")];
    succeeds(&mut calb(&format!(
        "emulate --url {} --clients 8 --think-time 0s --duration 1s",
        server.url
    )));
    let ours = async || {
        [
            metric(&server, "calb_cache_db_statements").await,
            metric(&server, "calb_cache_db_rows").await,
        ]
    };
    eventually("reads agree", async || {
        ours().await == [theirs("calls") - before[0], theirs("rows") - before[1]]
    })
    .await;

    let (read, item, cookies) = (
        ours().await[0],
        rubis.auction(5),
        Rubis::log_in(&server, 2).await,
    );
    for (script, form) in [
        ("StoreBid", "bid=20&qty=1"),
        ("StoreBid", "bid=1&qty=1"),
        ("StoreBuyNow", "qty=1"),
        ("StoreComment", "to=1&rating=5&comment=x"),
    ] {
        submit(&server, &cookies, script, &format!("itemId={item}&{form}")).await;
    }
    let of_psql = 1.0;
    eventually("writes agree", async || {
        ours().await[0] == theirs("calls") - before[0] - of_psql
    })
    .await;
    assert!(read > 20.0 && ours().await[0] > read + 15.0);
}

#[tokio::test]
async fn every_flavour_of_url_works_and_keeps_its_links() {
    let rubis = Rubis::tiny();
    let server = rubis.server("").await;
    for (home, scripts, suffix) in [
        (
            "/Servlet_HTML/index.html",
            "/servlet/edu.rice.rubis.servlets.",
            "",
        ),
        (
            "/rubis_servlets/index.html",
            "/rubis_servlets/servlet/edu.rice.rubis.servlets.",
            "",
        ),
        ("/PHP/index.html", "/PHP/", ".php"),
        ("/", "/", ".php"),
    ] {
        assert_eq!(get(format!("{}{home}", server.url)).await.status, 200);
        let listing = get(format!(
            "{}{scripts}SearchItemsByCategory{suffix}?category=6&page=1&nbOfItems=20",
            server.url
        ))
        .await
        .text;
        assert_eq!(
            listing
                .matches(&format!("href=\"{scripts}ViewItem{suffix}?itemId="))
                .count(),
            20
        );
        assert!(listing.find("&page=0&").unwrap() < listing.find("&page=2&").unwrap());
    }
}

#[tokio::test]
async fn bad_requests_name_their_field() {
    let rubis = Rubis::tiny();
    let server = rubis.server("").await;
    for (page, status, words) in [
        ("ViewItem.php", 400, "“itemId” is missing"),
        (
            "ViewItem.php?itemId=1%27--",
            400,
            "“itemId” must be a whole number",
        ),
        ("ViewItem.php?itemId=99999999", 404, "no such item"),
        (
            "SearchItemsByCategory.php?category=1&nbOfItems=100000",
            400,
            "“nbOfItems”",
        ),
        (
            "SearchItemsByCategory.php?category=1&page=-1",
            400,
            "“page”",
        ),
        ("SearchItemsByCategory.php?category=0", 200, "Sorry"),
        (
            "AboutMe.php?nickname=user1&password=password2",
            403,
            "is wrong",
        ),
        (
            "AboutMe.php?nickname=a%00&password=b",
            400,
            "“nickname” holds a NUL",
        ),
        (
            "BrowseCategories.php?region=%ff",
            400,
            "“region” is not UTF-8",
        ),
        ("Nothing.php", 404, "no such page"),
    ] {
        let reply = get(format!("{}/PHP/{page}", server.url)).await;
        assert!(
            reply.status == status && reply.text.contains(words),
            "{page}: {reply:?}"
        );
    }
}

#[tokio::test]
async fn text_in_any_field_is_kept_as_text_or_refused_by_name() {
    let rubis = Rubis::tiny();
    let server = rubis.server("").await;
    let (cookies, item) = (Rubis::log_in(&server, 2).await, rubis.auction(1));
    let (typed, sent, shown) = (
        "<i>'\";\\日本--",
        "%3Ci%3E%27%22%3B%5C%E6%97%A5%E6%9C%AC--",
        "&lt;i&gt;'&quot;;\\日本--",
    );
    let user = "firstname=@&lastname=@&nickname=@&email=@&password=@&region=TX--Austin";
    let lot = "name=@&description=@&initialPrice=1&duration=1&quantity=1&categoryId=1";
    for (script, form, page, times) in [
        (
            "RegisterUser",
            user,
            "ViewUserInfo.php?userId=601".to_owned(),
            5,
        ),
        (
            "RegisterItem",
            lot,
            format!("ViewItem.php?itemId={}", item.parse::<u32>().unwrap() + 1),
            3,
        ),
        (
            "StoreComment",
            &format!("to=1&itemId={item}&rating=5&comment=@"),
            "ViewUserInfo.php?userId=1".to_owned(),
            1,
        ),
    ] {
        for field in form.split('&').filter_map(|pair| pair.strip_suffix("=@")) {
            for bad in ["a%00b", "%c3%28", &"x".repeat(30_000)] {
                let reply =
                    submit(&server, &cookies, script, &format!("{field}={bad}&{form}")).await;
                assert!(
                    reply.status == 400 && reply.text.contains(&format!("“{field}”")),
                    "{field}: {reply:?}"
                );
            }
        }
        assert_eq!(
            submit(&server, &cookies, script, &form.replace('@', sent))
                .await
                .status,
            200
        );
        let page = get(format!("{}/PHP/{page}", server.url)).await.text;
        assert!(
            page.matches(shown).count() == times && !page.contains("<i>"),
            "{page}"
        );
    }
    assert_eq!(
        submit(
            &server,
            "",
            "AboutMe",
            &format!("nickname={sent}&password={sent}")
        )
        .await
        .status,
        200
    );
    let stored = rubis
        .database
        .psql("SELECT nickname, password FROM users WHERE id = 601");
    assert!(
        stored.starts_with(&format!("{typed}|$argon2id$v=19$m=19456,")),
        "{stored}"
    );
}

#[tokio::test]
async fn nobody_can_act_as_another_user_or_against_the_rules() {
    let rubis = Rubis::tiny();
    let server = rubis.server("").await;
    let (seller, bidder, item) = (
        Rubis::log_in(&server, 1).await,
        Rubis::log_in(&server, 2).await,
        rubis.auction(1),
    );
    let forged = bidder.replace("=2:", "=3:");
    assert_ne!(forged, bidder);
    let rows = || {
        rubis.database.psql("SELECT (SELECT count(*) FROM bids), (SELECT count(*) FROM buy_now), (SELECT count(*) FROM comments), count(*) FROM items")
    };
    let (before, no_buy_now) = (
        rows(),
        rubis
            .database
            .psql("SELECT min(id) FROM items WHERE buy_now = 0 AND seller <> 2"),
    );
    let (bid, comment) = (
        format!("itemId={item}&qty=1&bid=20"),
        format!("itemId={item}&to=1&comment=x&rating=5"),
    );
    let lot = "name=x&initialPrice=5&quantity=1&categoryId=1&duration=1";
    for (cookies, script, form, status) in [
        ("", "StoreBid", format!("{bid}&userId=2"), 403),
        (&forged, "StoreBid", bid.clone(), 403),
        ("rubis_login=2:9999999999", "StoreBuyNow", bid.clone(), 403),
        (&bidder, "StoreBid", format!("{bid}&userId=3"), 403),
        (&bidder, "StoreBuyNow", format!("{bid}&userId=3"), 403),
        (&bidder, "StoreComment", format!("{comment}&from=3"), 403),
        (&bidder, "RegisterItem", format!("{lot}&userId=3"), 403),
        (&seller, "StoreBid", bid.clone(), 409),
        (&seller, "StoreComment", comment.clone(), 409),
        (
            &bidder,
            "StoreBid",
            format!("bid=10.99&minBid=0&{bid}"),
            409,
        ),
        (&bidder, "StoreBid", format!("qty=2&maxQty=9&{bid}"), 409),
        (
            &bidder,
            "StoreBid",
            format!("itemId=1&bid=99999&{bid}"),
            409,
        ),
        (&bidder, "StoreBid", format!("qty=0&{bid}"), 400),
        (&bidder, "StoreBid", format!("bid=20.001&{bid}"), 400),
        (
            &bidder,
            "StoreBuyNow",
            format!("itemId={no_buy_now}&qty=1"),
            409,
        ),
        (
            &bidder,
            "StoreComment",
            format!("rating=1000&{comment}"),
            400,
        ),
        (&bidder, "StoreComment", format!("to=99999&{comment}"), 404),
        (&bidder, "RegisterItem", format!("duration=-1&{lot}"), 400),
        (&bidder, "RegisterItem", format!("categoryId=0&{lot}"), 404),
    ] {
        assert_eq!(
            submit(&server, cookies, script, &form).await.status,
            status,
            "{script} {form}"
        );
    }
    let by_get = Call::new("GET", format!("{}/PHP/StoreBid.php?{bid}", server.url))
        .header("cookie", &bidder)
        .send()
        .await;
    assert_eq!((by_get.status, rows()), (405, before));
    assert_eq!(submit(&server, &bidder, "StoreBid", &bid).await.status, 200);

    succeeds(&mut calb(&format!(
        "seed --scale tiny --overwrite --database-url {}",
        rubis.database.url()
    )));
    eventually("new data voids old logins", async || {
        submit(&server, &bidder, "AboutMe", "").await.status == 403
    })
    .await;
}

#[tokio::test]
async fn concurrent_bids_purchases_and_ratings_add_up_exactly() {
    let rubis = Rubis::tiny();
    let servers = join_all([(); 3].map(|()| rubis.server(""))).await;
    let cookies = join_all((2..22).map(|user| Rubis::log_in(&servers[0], user))).await;
    let (item, stock) = (rubis.auction(1), rubis.auction(37));
    let accepted = async |script: &str, form: &dyn Fn(usize) -> String| {
        let replies = join_all((0..200).map(async |at| {
            submit(&servers[at % 3], &cookies[at % 20], script, &form(at))
                .await
                .status
        }))
        .await;
        assert!(
            replies.iter().all(|status| [200, 409].contains(status)),
            "{replies:?}"
        );
        replies.iter().filter(|status| **status == 200).count()
    };

    let bids = accepted("StoreBid", &|at| {
        format!("itemId={item}&qty=1&bid={}.10", 20 + at)
    })
    .await;
    let counted = format!(
        "SELECT nb_of_bids, count(*), items.max_bid, max(bid) FROM items JOIN bids ON item_id = items.id WHERE items.id = {item} GROUP BY items.id"
    );
    assert_eq!(
        rubis.database.psql(&counted),
        format!("{bids}|{bids}|219.10|219.10")
    );

    assert_eq!(
        accepted("StoreBuyNow", &|_| format!("itemId={stock}&qty=1")).await,
        37
    );
    let sold = format!(
        "SELECT quantity, end_date <= now(), (SELECT sum(qty) FROM buy_now) FROM items WHERE id = {stock}"
    );
    assert_eq!(rubis.database.psql(&sold), "0|t|37");

    assert_eq!(
        accepted("StoreComment", &|_| format!(
            "itemId={item}&to=1&rating=3&comment=x"
        ))
        .await,
        200
    );
    assert_eq!(
        rubis.database.psql(
            "SELECT rating = (SELECT sum(rating) FROM comments WHERE to_user_id = 1) FROM users WHERE id = 1"
        ),
        "t"
    );
}

#[tokio::test]
async fn a_bid_evicts_no_listing_but_the_clock_and_a_new_item_do() {
    let rubis = Rubis::tiny();
    let (item, server) = (
        rubis.auction(1),
        rubis.server("--cache-size 100% --staleness-bound 1m").await,
    );
    let cookies = Rubis::log_in(&server, 2).await;
    let listings = async || {
        let pages = [
            "SearchItemsByCategory.php?category=1",
            "SearchItemsByRegion.php?category=1&region=1",
        ];
        join_all(pages.map(async |page| get(format!("{}/PHP/{page}", server.url)).await.text)).await
    };
    listings().await;
    assert_eq!(
        submit(
            &server,
            &cookies,
            "StoreBid",
            &format!("itemId={item}&qty=1&bid=4321.09")
        )
        .await
        .status,
        200
    );
    eventually("the listings show the bid", async || {
        listings()
            .await
            .iter()
            .all(|page| page.contains("$4321.09"))
    })
    .await;
    assert_eq!(
        metric(&server, "calb_cache_misses_total{region=\"open_in").await,
        2.0
    );

    rubis.database.psql(
        "INSERT INTO items (name, initial_price, quantity, end_date, seller, category) VALUES ('Brief lot', 1, 1, now() + interval '5s', 1, 1)",
    );
    eventually("it is listed", async || {
        listings()
            .await
            .iter()
            .all(|page| page.contains("Brief lot"))
    })
    .await;
    eventually("it has ended", async || {
        listings()
            .await
            .iter()
            .all(|page| !page.contains("Brief lot"))
    })
    .await;
}
