//! The site under `--classic`, as the original Java client and its loader use it.
//!
//! They expect status 200 for every page, and take one that contains `ERROR` for a failure.

use calb_testkit::{Postgres, get};
use futures_util::future::join_all;

use crate::support::{Calb, Rubis, assert_contains, assert_lacks};

/// The text before each value that the Java client reads from a page.
const ITEM: &str = "itemId=";
const USER: &str = "userId=";
const MAX_QUANTITY: &str = "name=maxQty value=";
const MIN_BID: &str = "name=minBid value=";
const RECIPIENT: &str = "name=to value=";
const PAGE: &str = "&page=";
const MARKERS: [&str; 6] = [ITEM, USER, MAX_QUANTITY, MIN_BID, RECIPIENT, PAGE];

/// Sends a request such as `ViewItem?itemId=1` to its servlet, and returns the page.
async fn call(server: &Calb, request: &str) -> String {
    let url = format!("{}/servlet/edu.rice.rubis.servlets.{request}", server.url);
    let reply = get(url).await;
    assert_eq!(reply.status, 200, "{request:.100}");
    reply.text
}

async fn assert_succeeds(server: &Calb, request: &str) {
    let page = call(server, request).await;
    assert!(!page.contains("ERROR"), "{request:.100}: {page}");
}

async fn assert_fails(server: &Calb, request: &str) {
    let page = call(server, request).await;
    assert!(page.contains("ERROR"), "{request:.100}: {page}");
}

/// Reads a value as the Java client does: from the marker's first occurrence to a delimiter.
fn value_after<'a>(marker: &str, page: &'a str) -> Option<&'a str> {
    let (_, rest) = page.split_once(marker)?;
    rest.split(['"', '?', '&', '>']).next()
}

/// The loader's region names end with a space.
fn register_user(number: u32) -> String {
    format!(
        "RegisterUser?firstname=Great{number}&lastname=User{number}&nickname=user{number}\
         &email=a%40b&password=password{number}&region=MA--Boston+"
    )
}

#[tokio::test]
async fn the_loaders_requests_fill_an_empty_database() {
    let rubis = Rubis::seeded(Postgres::start(), "empty");
    let server = rubis.server("--classic").await;
    assert_contains(&server.log(), "trusts the user id");

    // A nickname can be taken only once, and the failed attempt must use up no id.
    assert_succeeds(&server, &register_user(1)).await;
    assert_fails(&server, &register_user(1)).await;
    assert_succeeds(&server, &register_user(2)).await;

    // The loader sends a long description in the URL, and prices as Java prints floats. It makes an
    // ended auction by a negative duration, and counts categories and users from 0.
    let description = "%3Cbr%3E+text+".repeat(1140);
    let item = format!(
        "RegisterItem?name=item+%231&description={description}&initialPrice=211.0&reservePrice=0.0\
         &buyNow=1.0E+7&duration=-3&quantity=2&userId=1&categoryId=0"
    );
    assert_succeeds(&server, &item).await;

    // A bid is checked against the request's own `minBid`, and not against the price.
    let bid = "StoreBid?itemId=1&userId=0&minBid=211.0&maxQty=2&bid=214.00002&maxBid=217.0&qty=2";
    assert_succeeds(&server, bid).await;
    let below_the_price =
        "StoreBid?itemId=1&userId=2&minBid=-1.0&maxQty=1&bid=0.0&maxBid=1.0&qty=1";
    assert_succeeds(&server, below_the_price).await;
    let too_low = "StoreBid?itemId=1&userId=2&minBid=300.0&maxQty=1&bid=299.0&maxBid=400.0&qty=1";
    assert_fails(&server, too_low).await;
    let on_no_item = "StoreBid?itemId=7&userId=2&minBid=1.0&maxQty=1&bid=2.0&maxBid=3.0&qty=1";
    assert_fails(&server, on_no_item).await;

    // Likewise a purchase against `maxQty`. The last is beyond the stock, and buys nothing.
    assert_fails(&server, "StoreBuyNow?itemId=1&userId=2&qty=3&maxQty=2").await;
    assert_succeeds(&server, "StoreBuyNow?itemId=1&userId=2&qty=2&maxQty=2").await;
    assert_succeeds(&server, "StoreBuyNow?itemId=1&userId=2&qty=1&maxQty=1").await;

    let empty_comment = "StoreComment?itemId=1&to=1&from=2&rating=-3&comment=";
    assert_succeeds(&server, &format!("{empty_comment}Bad%3Cbr%3E")).await;
    assert_fails(&server, empty_comment).await;

    assert_fails(&server, "ViewItem?itemId=-1").await;

    let database = &rubis.database;
    let users = database.psql("SELECT id, rating, region FROM users ORDER BY id");
    assert_eq!(users, "1|-3|24\n2|0|24");
    let items = database.psql(
        "SELECT id, category, buy_now, quantity, nb_of_bids, max_bid, end_date < now() FROM items",
    );
    assert_eq!(items, "1|1|10000000.00|0|2|217.00|t");
}

/// Checks that the page for `request` has the `expected` markers with their values, and no others.
async fn assert_markers(server: &Calb, request: &str, expected: &[(&str, &str)]) {
    let page = call(server, request).await;

    let found: Vec<_> = MARKERS
        .into_iter()
        .filter_map(|marker| Some((marker, value_after(marker, &page)?)))
        .collect();
    assert_eq!(found, expected, "{request}");
    assert_lacks(&page, "ERROR");
    assert_lacks(&page, "Sorry");
}

#[tokio::test]
async fn markers_stand_where_the_client_looks_and_nowhere_else() {
    let rubis = Rubis::tiny();
    let server = rubis.server("--classic").await;
    let item = rubis.auction(3);
    // The client searches the whole page, so it must not find these words in a user's own text.
    rubis.database.psql(&format!(
        "UPDATE items SET name = 'Sorry ERROR', description = 'userId=x to=y itemId=z'
        WHERE id = {item}"
    ));
    let login = "nickname=user2&password=password2";
    let id = (ITEM, item.as_str());
    let seller = (USER, "1");
    let stock = (MAX_QUANTITY, "3");

    let view_item = format!("ViewItem?itemId={item}");
    assert_markers(&server, &view_item, &[id, seller]).await;

    let buy_now = format!("BuyNow?itemId={item}&{login}");
    assert_markers(&server, &buy_now, &[id, seller, stock]).await;

    let put_bid = format!("PutBid?itemId={item}&{login}");
    assert_markers(&server, &put_bid, &[id, seller, stock, (MIN_BID, "11.00")]).await;

    let put_comment = format!("PutComment?itemId={item}&to=1&{login}");
    assert_markers(&server, &put_comment, &[id, (RECIPIENT, "1")]).await;

    let listing =
        "SearchItemsByCategory?category=1&categoryName=Antiques+%26+Art+&page=0&nbOfItems=20";
    assert_markers(&server, listing, &[id, (PAGE, "1")]).await;

    assert_markers(&server, "BrowseCategories?region=MA--Boston+", &[]).await;

    // On the pages that lead to a comment, the first `to=` must name the seller.
    let log_in_to_comment = format!("PutCommentAuth?itemId={item}&to=1");
    for request in [view_item, put_bid, log_in_to_comment] {
        let page = call(&server, &request).await;
        assert_eq!(value_after("to=", &page), Some("1"), "{request}");
    }

    // `Sorry` tells the client that a listing is empty.
    let empty_listing = "SearchItemsByRegion?region=0&category=0&categoryName=&page=0&nbOfItems=20";
    assert_contains(&call(&server, empty_listing).await, "Sorry");
}

/// Sends `request(0)` to `request(199)` at the same time, spread over the servers.
async fn assert_200_succeed_at_once(servers: &[Calb], request: impl Fn(usize) -> String) {
    let send = async |number: usize| {
        let server = &servers[number % servers.len()];
        assert_succeeds(server, &request(number)).await;
    };
    join_all((0..200).map(send)).await;
}

#[tokio::test]
async fn two_hundred_concurrent_bids_all_count_and_nothing_is_oversold() {
    let rubis = Rubis::tiny();
    let servers = join_all((0..2).map(|_| rubis.server("--classic"))).await;
    let item = rubis.auction(50);

    // The amounts are $11 to $210 in a shuffled order, so the last to commit is seldom the highest.
    let bid = |user| {
        let amount = 11 + user * 7 % 200;
        format!(
            "StoreBid?itemId={item}&userId={user}&minBid=11&maxQty=1&qty=1\
             &bid={amount}&maxBid={amount}"
        )
    };
    assert_200_succeed_at_once(&servers, bid).await;
    let purchase = |user| format!("StoreBuyNow?itemId={item}&userId={user}&maxQty=1&qty=1");
    assert_200_succeed_at_once(&servers, purchase).await;

    let figures = rubis.database.psql(&format!(
        "SELECT nb_of_bids, max_bid, quantity, (SELECT sum(qty) FROM buy_now)
        FROM items WHERE id = {item}"
    ));
    assert_eq!(figures, "200|210.00|0|50");
}
