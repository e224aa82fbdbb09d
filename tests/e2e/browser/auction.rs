//! One auction as two people go through it in a browser, from registering to the sale.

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
async fn a_person_can_register_sell_bid_buy_and_comment() {
    let Some(browser) = Browser::start().await else {
        eprintln!("skipped: chromedriver is not installed");
        return;
    };
    // Under round robin the pages come from changing servers, and each must show the last write.
    let rubis = Rubis::tiny();
    let balancer = Calb::balancer("--policy round-robin").await;
    let _members = rubis.members(3, &[&balancer]).await;
    browser.open(&balancer.url).await;

    register(&browser).await;
    sell(&browser).await;
    bid(&browser).await;
    comment(&browser).await;
    buy(&browser).await;

    // Both find the lot on their own page. A tab stands between the cells of a table's row.
    open_own_page(&browser, BUYER).await;
    browser.shows(&format!("{LOT}\t$99.99\t1")).await;
    open_own_page(&browser, SELLER).await;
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
    browser.click(&["Sell"]).await;
    browser.submit(&SELLER).await;
    browser.click(&["Coins"]).await;
    browser.submit(&fields).await;
    browser.shows("Your auction has started").await;
}

async fn bid(browser: &Browser) {
    browser.click(&LINKS_TO_THE_LOT).await;
    browser.shows(LOT).await;
    browser.click(&["Place a bid"]).await;
    browser.submit(&BUYER).await;
    // The form comes with the least bid filled in, which is $1 above the price.
    browser.submit(&[("maxBid", "20")]).await;
    browser.shows("You bid $11.10").await;
}

async fn comment(browser: &Browser) {
    browser.click(&["Teapot", "leave a comment"]).await;
    browser.submit(&BUYER).await;
    browser.submit(&[("comment", PRAISE)]).await;
    browser.click(&["See it on their page"]).await;
    browser.shows(PRAISE).await;
}

async fn buy(browser: &Browser) {
    browser.click(&LINKS_TO_THE_LOT).await;
    browser.click(&["Buy now"]).await;
    browser.submit(&BUYER).await;
    // Without this wait, the next step could press the login form's button again.
    browser.shows("Buy now for").await;
    browser.submit(&[]).await;
    browser.shows("You bought 1 of").await;
}

async fn open_own_page(browser: &Browser, login: Login) {
    browser.click(&["About me"]).await;
    browser.submit(&login).await;
}
