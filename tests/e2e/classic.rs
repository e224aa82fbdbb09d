//! The site as the original Java client and its loader use it.

use calb_testkit::{Postgres, get};
use futures_util::future::join_all;

use crate::support::{Calb, Rubis};

async fn call(server: &Calb, script_and_query: &str) -> String {
    let reply = get(format!(
        "{}/servlet/edu.rice.rubis.servlets.{script_and_query}",
        server.url
    ))
    .await;
    assert_eq!(reply.status, 200, "{script_and_query:.100}");
    reply.text
}

/// As the Java client reads a number.
fn after<'a>(marker: &str, page: &'a str) -> Option<&'a str> {
    page.split_once(marker)?
        .1
        .split(['"', '?', '&', '>'])
        .next()
}

#[tokio::test]
async fn the_loaders_requests_fill_an_empty_database() {
    let rubis = Rubis::seeded(Postgres::start(), "empty");
    let server = rubis.server("--classic").await;
    assert!(server.log().contains("trusts the user id"));
    let user = |number| {
        format!(
            "RegisterUser?firstname=Great{number}&lastname=User{number}&nickname=user{number}&email=a%40b&password=password{number}&region=MA--Boston+"
        )
    };
    let description = "%3Cbr%3E+text+".repeat(1140);
    for (request, fails) in [
        (user(1), false),
        (user(1), true),
        (user(2), false),
        (
            format!(
                "RegisterItem?name=item+%231&description={description}&initialPrice=211.0&reservePrice=0.0&buyNow=1.0E+7&duration=-3&quantity=2&userId=1&categoryId=0"
            ),
            false,
        ),
        (
            "StoreBid?itemId=1&userId=0&minBid=211.0&maxQty=2&bid=214.00002&maxBid=217.0&qty=2"
                .to_owned(),
            false,
        ),
        (
            "StoreBid?itemId=1&userId=2&minBid=-1.0&maxQty=1&bid=0.0&maxBid=1.0&qty=1".to_owned(),
            false,
        ),
        (
            "StoreBid?itemId=1&userId=2&minBid=300.0&maxQty=1&bid=299.0&maxBid=400.0&qty=1"
                .to_owned(),
            true,
        ),
        (
            "StoreBid?itemId=7&userId=2&minBid=1.0&maxQty=1&bid=2.0&maxBid=3.0&qty=1".to_owned(),
            true,
        ),
        (
            "StoreBuyNow?itemId=1&userId=2&qty=3&maxQty=2".to_owned(),
            true,
        ),
        (
            "StoreBuyNow?itemId=1&userId=2&qty=2&maxQty=2".to_owned(),
            false,
        ),
        (
            "StoreBuyNow?itemId=1&userId=2&qty=1&maxQty=1".to_owned(),
            false,
        ),
        (
            "StoreComment?itemId=1&to=1&from=2&rating=-3&comment=Bad%3Cbr%3E".to_owned(),
            false,
        ),
        (
            "StoreComment?itemId=1&to=1&from=2&rating=-3&comment=".to_owned(),
            true,
        ),
        ("ViewItem?itemId=-1".to_owned(), true),
    ] {
        assert_eq!(
            call(&server, &request).await.contains("ERROR"),
            fails,
            "{request:.100}"
        );
    }
    assert_eq!(
        rubis
            .database
            .psql("SELECT id, rating, region FROM users ORDER BY id"),
        "1|-3|24\n2|0|24"
    );
    let item = rubis.database.psql(
        "SELECT id, category, buy_now, quantity, nb_of_bids, max_bid, end_date < now() FROM items",
    );
    assert_eq!(item, "1|1|10000000.00|0|2|217.00|t");
}

#[tokio::test]
async fn markers_stand_where_the_client_looks_and_nowhere_else() {
    let rubis = Rubis::tiny();
    let (server, item) = (rubis.server("--classic").await, rubis.auction(3));
    rubis.database.psql(&format!(
        "UPDATE items SET name = 'Sorry ERROR', description = 'userId=x to=y itemId=z' WHERE id = {item}"
    ));
    let (login, id) = ("nickname=user2&password=password2", Some(item.as_str()));
    let markers = [
        "itemId=",
        "userId=",
        "name=maxQty value=",
        "name=minBid value=",
        "name=to value=",
        "&page=",
    ];
    for (request, expected) in [
        (
            format!("ViewItem?itemId={item}"),
            [id, Some("1"), None, None, None, None],
        ),
        (
            format!("BuyNow?itemId={item}&{login}"),
            [id, Some("1"), Some("3"), None, None, None],
        ),
        (
            format!("PutBid?itemId={item}&{login}"),
            [id, Some("1"), Some("3"), Some("11.00"), None, None],
        ),
        (
            format!("PutComment?itemId={item}&to=1&{login}"),
            [id, None, None, None, Some("1"), None],
        ),
        (
            "SearchItemsByCategory?category=1&categoryName=Antiques+%26+Art+&page=0&nbOfItems=20"
                .to_owned(),
            [id, None, None, None, None, Some("1")],
        ),
        ("BrowseCategories?region=MA--Boston+".to_owned(), [None; 6]),
    ] {
        let page = call(&server, &request).await;
        assert_eq!(
            markers.map(|marker| after(marker, &page)),
            expected,
            "{request}"
        );
        assert!(
            !page.contains("ERROR") && !page.contains("Sorry"),
            "{request}"
        );
    }
    for request in [
        format!("ViewItem?itemId={item}"),
        format!("PutBid?itemId={item}&{login}"),
        format!("PutCommentAuth?itemId={item}&to=1"),
    ] {
        assert_eq!(
            after("to=", &call(&server, &request).await),
            Some("1"),
            "{request}"
        );
    }
    assert!(
        call(
            &server,
            "SearchItemsByRegion?region=0&category=0&categoryName=&page=0&nbOfItems=20"
        )
        .await
        .contains("Sorry")
    );
}

#[tokio::test]
async fn two_hundred_concurrent_bids_all_count_and_nothing_is_oversold() {
    let rubis = Rubis::tiny();
    let (servers, item) = (
        join_all([(); 2].map(|()| rubis.server("--classic"))).await,
        rubis.auction(50),
    );
    let all = async |request: &dyn Fn(usize) -> String| {
        let pages =
            join_all((0..200).map(async |at| call(&servers[at % 2], &request(at)).await)).await;
        assert!(pages.iter().all(|page| !page.contains("ERROR")));
    };
    all(&|at| {
        format!(
            "StoreBid?itemId={item}&userId={at}&minBid=11&maxQty=1&qty=1&bid={0}&maxBid={0}",
            11 + at * 7 % 200
        )
    })
    .await;
    all(&|at| format!("StoreBuyNow?itemId={item}&userId={at}&maxQty=1&qty=1")).await;
    let figures = format!(
        "SELECT nb_of_bids, max_bid, quantity, (SELECT sum(qty) FROM buy_now) FROM items WHERE id = {item}"
    );
    assert_eq!(rubis.database.psql(&figures), "200|210.00|0|50");
}
