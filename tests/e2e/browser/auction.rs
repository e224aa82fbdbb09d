//! One auction as two people go through it in a browser, from registering to the sale.

use std::time::Duration;

use tokio::time::sleep;

use super::webdriver::Browser;
use crate::support::{Calb, Rubis};

// What the people type has markup and characters beyond ASCII, and must show exactly as typed.
const NICKNAME: &str = "Zoë <b>\"日本\"";
const LOT: &str = "Teapot <script>alert('x')</script>";
const PRAISE: &str = "Schön & \"gut\" <img src=x>";

type Login = [(&'static str, &'static str); 2];
const SELLER: Login = [("nickname", NICKNAME), ("password", "pa55 & wörd")];
const BUYER: Login = [("nickname", "user2"), ("password", "password2")];

const LINKS_TO_THE_LOT: [&str; 4] = ["Browse", "By category", "Coins", "Teapot"];

#[tokio::test]
async fn a_person_can_register_log_in_sell_bid_page_comment_and_buy() {
    let Some(browser) = Browser::start().await else {
        return;
    };
    // Under round robin the pages come from changing servers, and each must show the last write.
    let rubis = Rubis::tiny();
    let balancer = Calb::balancer("--policy round-robin").await;
    let _members = rubis.members(3, &[&balancer]).await;
    browser.open(&balancer.url).await;

    register(&browser).await;
    sell(&browser).await;
    log_out(&browser).await;
    bid(&browser).await;
    page_through_bids(&browser, &rubis).await;
    comment_after_the_login_has_ended(&browser).await;
    buy(&browser).await;

    // Both find the lot on their own page. A tab stands between the cells of a table's row.
    browser.click(&["About me"]).await;
    browser.shows(&format!("{LOT}\t$99.99\t1")).await;
    log_out(&browser).await;
    browser.click(&["About me"]).await;
    browser.submit(&SELLER).await;
    browser.shows(&format!("{LOT}\t$11.10\t1")).await;

    // The balancer's status page lists the members.
    browser.open(&balancer.admin_url).await;
    browser.find("//td[.='app-2']").await;
}

async fn register(browser: &Browser) {
    let [nickname, password] = SELLER;
    let fields = [
        ("firstname", "Zoë"),
        ("lastname", "O'Hara"),
        ("email", "zoe@example.com"),
        nickname,
        password,
    ];
    browser.click(&["Register"]).await;
    browser.submit(&fields).await;

    let welcome = format!("You are registered as {NICKNAME}.");
    browser.shows(&welcome).await;
}

async fn sell(browser: &Browser) {
    let fields = [
        ("name", LOT),
        ("description", "Two lines\nof text"),
        ("initialPrice", "10.10"),
        ("buyNow", "99.99"),
    ];
    // Registering has logged her in.
    browser.click(&["Sell", "Coins"]).await;
    browser.submit(&fields).await;
    browser.shows("Your auction has started").await;
}

async fn bid(browser: &Browser) {
    browser.click(&LINKS_TO_THE_LOT).await;
    browser.shows(LOT).await;
    browser.click(&["Place a bid"]).await;
    browser
        .submit(&[("nickname", "user2"), ("password", "a typo")])
        .await;
    browser.shows("the password is wrong").await;
    browser.submit(&BUYER).await;
    // The form comes with the least bid filled in, which is $1 above the price.
    browser.submit(&[("maxBid", "20")]).await;
    browser.shows("You bid $11.10").await;
}

async fn log_out(browser: &Browser) {
    browser.click(&["About me", "Log out"]).await;
    browser.shows("You are logged out.").await;
}

async fn page_through_bids(browser: &Browser, rubis: &Rubis) {
    rubis.database.psql(
        "INSERT INTO bids (user_id, item_id, qty, bid, max_bid, date)
        SELECT 100 + n, (SELECT max(id) FROM items), 1, 1, 1, now() - n * interval '1 hour'
        FROM generate_series(1, 44) n",
    );
    // Nobody here has made that write, so it may take the staleness bound to show.
    sleep(Duration::from_secs(1)).await;
    let rows = async || {
        browser
            .evaluate("return document.querySelectorAll('tbody tr').length")
            .await
    };

    browser.click(&["Teapot", "history"]).await;
    browser.shows("1 to 20 of 45").await;
    assert_eq!(rows().await, 20);
    browser.click(&["Next page"]).await;
    browser.shows("21 to 40 of 45").await;
    browser.click(&["Next page"]).await;
    browser.shows("user144").await;
    assert_eq!(rows().await, 5);
    browser.click(&["Previous page"]).await;
    browser.shows("21 to 40 of 45").await;
}

async fn comment_after_the_login_has_ended(browser: &Browser) {
    browser
        .click(&["Back to the item", "leave a comment"])
        .await;
    browser.shows("Rating").await;
    browser.forget_cookies().await;
    browser.submit(&[("comment", PRAISE)]).await;

    browser.shows("Log in first.").await;
    browser.submit(&BUYER).await;
    browser.click(&["See it on their page"]).await;
    browser.shows(PRAISE).await;
}

async fn buy(browser: &Browser) {
    browser.click(&LINKS_TO_THE_LOT).await;
    browser.click(&["Buy now"]).await;
    browser.find("//*[@name='qty']").await;
    browser.submit(&[]).await;
    browser.shows("You bought 1 of").await;
}
