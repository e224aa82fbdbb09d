//! Who may write what, and writes at the same time.

use calb_testkit::{Call, eventually};
use futures_util::future::join_all;

use super::requests::submit;
use crate::support::{Calb, Rubis, calb, succeeds};

/// The number of rows in each table that a logged-in user can add to.
const ROW_COUNTS: &str = "SELECT
    (SELECT count(*) FROM bids),
    (SELECT count(*) FROM buy_now),
    (SELECT count(*) FROM comments),
    (SELECT count(*) FROM items)";

/// Forms that the site would accept from user 2. Each refused request differs in one point.
struct ValidForms {
    /// Also serves as the form of a purchase.
    bid: String,
    comment: String,
    lot: &'static str,
}

/// Whoever has these cookies.
struct Visitor<'a> {
    server: &'a Calb,
    cookies: &'a str,
}

impl Visitor<'_> {
    async fn gets(&self, status: u16, script: &str, form: &str) {
        let reply = submit(self.server, self.cookies, script, form).await;
        assert_eq!(reply.status, status, "{script} {form}");
    }
}

#[tokio::test]
async fn nobody_can_act_as_another_user_or_against_the_rules() {
    let rubis = Rubis::tiny();
    let server = rubis.server("").await;
    let seller = Visitor {
        server: &server,
        cookies: &Rubis::log_in(&server, 1).await,
    };
    let bidder = Visitor {
        server: &server,
        cookies: &Rubis::log_in(&server, 2).await,
    };
    let item = rubis.auction(1);
    let forms = ValidForms {
        bid: format!("itemId={item}&qty=1&bid=20"),
        comment: format!("itemId={item}&to=1&comment=x&rating=5"),
        lot: "name=x&initialPrice=5&quantity=1&categoryId=1&duration=1",
    };
    let rows_before = rubis.database.psql(ROW_COUNTS);

    try_without_a_true_login(&bidder, &forms).await;
    try_in_the_name_of_another(&bidder, &forms).await;
    try_against_the_rules(&rubis, &seller, &bidder, &forms).await;
    try_with_bad_values(&bidder, &forms).await;

    // A browser sends the cookie with a link from another site, so a GET must not write.
    let link = format!("{}/PHP/StoreBid.php?{}", server.url, forms.bid);
    let by_get = Call::new("GET", link).header("cookie", bidder.cookies);
    assert_eq!(by_get.send().await.status, 405);

    assert_eq!(rubis.database.psql(ROW_COUNTS), rows_before);
    bidder.gets(200, "StoreBid", &forms.bid).await;

    // After seeding again, user 2 may be someone else.
    let database_url = rubis.database.url();
    let line = format!("seed --scale tiny --overwrite --database-url {database_url}");
    succeeds(&mut calb(&line));
    let is_logged_out = async || submit(&server, bidder.cookies, "AboutMe", "").await.status == 403;
    eventually("new data voids old logins", is_logged_out).await;
}

async fn try_without_a_true_login(bidder: &Visitor<'_>, forms: &ValidForms) {
    let bid = &forms.bid;
    let with_cookies = |cookies| Visitor {
        server: bidder.server,
        cookies,
    };

    let anonymous = with_cookies("");
    let form = format!("{bid}&userId=2");
    anonymous.gets(403, "StoreBid", &form).await;

    // The cookie's value is a signature followed by `USER:EXPIRY`.
    let forged = bidder.cookies.replace("=2:", "=3:");
    assert_ne!(forged, bidder.cookies);
    with_cookies(&forged).gets(403, "StoreBid", bid).await;

    let unsigned = with_cookies("rubis_login=2:9999999999");
    unsigned.gets(403, "StoreBuyNow", bid).await;
}

/// The original takes the acting user from these fields.
async fn try_in_the_name_of_another(bidder: &Visitor<'_>, forms: &ValidForms) {
    let ValidForms { bid, comment, lot } = forms;
    for (script, form) in [
        ("StoreBid", format!("{bid}&userId=3")),
        ("StoreBuyNow", format!("{bid}&userId=3")),
        ("StoreComment", format!("{comment}&from=3")),
        ("RegisterItem", format!("{lot}&userId=3")),
    ] {
        bidder.gets(403, script, &form).await;
    }
}

async fn try_against_the_rules(
    rubis: &Rubis,
    seller: &Visitor<'_>,
    bidder: &Visitor<'_>,
    forms: &ValidForms,
) {
    let ValidForms { bid, comment, .. } = forms;

    // The seller may not bid on their own auction, or comment on themselves.
    seller.gets(409, "StoreBid", bid).await;
    seller.gets(409, "StoreComment", comment).await;

    // The limits come from the database, whatever `minBid` and `maxQty` in the request say.
    let too_low = format!("bid=10.99&minBid=0&{bid}");
    let too_many = format!("qty=2&maxQty=9&{bid}");
    let on_an_ended_auction = format!("itemId=1&bid=99999&{bid}");
    for form in [too_low, too_many, on_an_ended_auction] {
        bidder.gets(409, "StoreBid", &form).await;
    }

    let select = "SELECT min(id) FROM items WHERE buy_now = 0 AND seller <> 2";
    let without_buy_now_price = rubis.database.psql(select);
    let form = format!("itemId={without_buy_now_price}&qty=1");
    bidder.gets(409, "StoreBuyNow", &form).await;
}

/// A value out of range gets 400, and an id that does not exist 404.
async fn try_with_bad_values(bidder: &Visitor<'_>, forms: &ValidForms) {
    let ValidForms { bid, comment, lot } = forms;
    for (status, script, form) in [
        (400, "StoreBid", format!("qty=0&{bid}")),
        (400, "StoreBid", format!("bid=20.001&{bid}")),
        (400, "StoreComment", format!("rating=1000&{comment}")),
        (404, "StoreComment", format!("to=99999&{comment}")),
        (400, "RegisterItem", format!("duration=-1&{lot}")),
        (404, "RegisterItem", format!("categoryId=0&{lot}")),
    ] {
        bidder.gets(status, script, &form).await;
    }
}

const CROWD_REQUESTS: usize = 200;

/// Twenty users on three servers.
struct Crowd {
    servers: Vec<Calb>,
    logins: Vec<String>,
}

impl Crowd {
    async fn start(rubis: &Rubis) -> Self {
        let servers = join_all((0..3).map(|_| rubis.server(""))).await;
        // User 1 is the seller.
        let logins = join_all((2..22).map(|user| Rubis::log_in(&servers[0], user))).await;
        Self { servers, logins }
    }

    /// Submits `form(0)` to `form(199)` at the same time, and returns how many were accepted. The
    /// others must have been refused by the rules, and none may fail.
    async fn submit_at_once(&self, script: &str, form: impl Fn(usize) -> String) -> usize {
        let send = async |number: usize| {
            let server = &self.servers[number % self.servers.len()];
            let cookies = &self.logins[number % self.logins.len()];
            submit(server, cookies, script, &form(number)).await.status
        };
        let statuses = join_all((0..CROWD_REQUESTS).map(send)).await;

        let count = |wanted| statuses.iter().filter(|status| **status == wanted).count();
        let accepted = count(200);
        let refused = count(409);
        assert_eq!(accepted + refused, CROWD_REQUESTS, "{statuses:?}");
        accepted
    }
}

#[tokio::test]
async fn concurrent_bids_purchases_and_ratings_add_up_exactly() {
    let rubis = Rubis::tiny();
    let database = &rubis.database;
    let crowd = Crowd::start(&rubis).await;
    let item = rubis.auction(1);
    let stock = rubis.auction(37);

    // A bid is refused if a higher one came first, so the number accepted varies. But the highest
    // is always accepted, and the item's own figures must agree with its bids.
    let rising_bid = |number| format!("itemId={item}&qty=1&bid={}.10", 20 + number);
    let bids = crowd.submit_at_once("StoreBid", rising_bid).await;
    let figures = database.psql(&format!(
        "SELECT nb_of_bids, count(*), items.max_bid, max(bid)
        FROM items JOIN bids ON item_id = items.id
        WHERE items.id = {item} GROUP BY items.id"
    ));
    assert_eq!(figures, format!("{bids}|{bids}|219.10|219.10"));

    // Exactly the stock is sold, and that ends the auction.
    let purchase = |_| format!("itemId={stock}&qty=1");
    assert_eq!(crowd.submit_at_once("StoreBuyNow", purchase).await, 37);
    let figures = database.psql(&format!(
        "SELECT quantity, end_date <= now(), (SELECT sum(qty) FROM buy_now)
        FROM items WHERE id = {stock}"
    ));
    assert_eq!(figures, "0|t|37");

    // Every comment is accepted, and adds its rating to the seller's.
    let comment = |_| format!("itemId={item}&to=1&rating=3&comment=x");
    let comments = crowd.submit_at_once("StoreComment", comment).await;
    assert_eq!(comments, CROWD_REQUESTS);
    let is_the_sum = database.psql(
        "SELECT rating = (SELECT sum(rating) FROM comments WHERE to_user_id = 1)
        FROM users WHERE id = 1",
    );
    assert_eq!(is_the_sum, "t");
}
