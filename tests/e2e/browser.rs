//! The site's forms in Chromium, driven over WebDriver.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use calb_testkit::{Call, eventually, post};
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};

use crate::support::{Calb, Rubis};

struct Browser {
    driver: Child,
    session: String,
    _profile: tempfile::TempDir,
}

impl Browser {
    async fn start() -> Option<Self> {
        let port = std::net::TcpListener::bind("127.0.0.1:0")
            .unwrap()
            .local_addr()
            .unwrap()
            .port();
        let mut driver = Command::new("chromedriver");
        let driver = driver
            .arg(format!("--port={port}"))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .process_group(0)
            .spawn()
            .ok()?;
        let (url, profile) = (
            format!("http://127.0.0.1:{port}"),
            tempfile::tempdir().unwrap(),
        );
        // It may resolve no name, so it cannot reach anything but the site.
        let flags = json!([
            "--headless",
            "--no-sandbox",
            "--disable-dev-shm-usage",
            "--disable-background-networking",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            format!("--user-data-dir={}", profile.path().display()),
        ]);
        let mut browser = Self {
            driver,
            session: format!("{url}/session"),
            _profile: profile,
        };
        eventually("the driver answers", async || {
            Call::new("GET", format!("{url}/status"))
                .try_send()
                .await
                .is_ok()
        })
        .await;
        let wanted =
            json!({ "timeouts": { "implicit": 20_000 }, "goog:chromeOptions": { "args": flags } });
        let started = browser
            .call("", json!({ "capabilities": { "alwaysMatch": wanted } }))
            .await;
        browser.session += &format!("/{}", started["sessionId"].as_str().unwrap());
        Some(browser)
    }

    async fn call(&self, path: &str, body: Value) -> Value {
        let reply = post(format!("{}{path}", self.session), &body)
            .header("content-type", "application/json")
            .send()
            .await;
        assert_eq!(reply.status, 200, "{body}: {:.300}", reply.text);
        reply.json()["value"].take()
    }

    /// Waits for it to appear.
    async fn element(&self, xpath: &str) -> String {
        let found = self
            .call("/element", json!({ "using": "xpath", "value": xpath }))
            .await;
        format!(
            "/element/{}",
            found
                .as_object()
                .unwrap()
                .values()
                .next()
                .unwrap()
                .as_str()
                .unwrap()
        )
    }

    async fn click(&self, labels: &[&str]) {
        for label in labels {
            let element = self
                .element(&format!(
                    "//*[self::a or self::button][starts-with(., '{label}')]"
                ))
                .await;
            self.call(&format!("{element}/click"), json!({})).await;
        }
    }

    async fn submit(&self, fields: &[(&str, &str)]) {
        for (name, text) in fields {
            self.call(
                &format!(
                    "{}/value",
                    self.element(&format!("//*[@name='{name}']")).await
                ),
                json!({ "text": text }),
            )
            .await;
        }
        self.call(
            &format!("{}/click", self.element("//button").await),
            json!({}),
        )
        .await;
    }

    async fn shows(&self, text: &str) {
        let visible = async || {
            self.call(
                "/execute/sync",
                json!({ "script": "return document.body.innerText", "args": [] }),
            )
            .await
        };
        eventually(&format!("the page shows {text}"), async || {
            visible()
                .await
                .as_str()
                .is_some_and(|page| page.contains(text))
        })
        .await;
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        _ = kill_process_group(Pid::from_child(&self.driver), Signal::KILL);
        drop(self.driver.wait());
    }
}

#[tokio::test]
async fn a_person_can_register_sell_bid_buy_and_comment() {
    let Some(browser) = Browser::start().await else {
        return eprintln!("skipped: chromedriver is not installed");
    };
    let (rubis, balancer) = (Rubis::tiny(), Calb::balancer("--policy round-robin").await);
    let _members = rubis.members(3, &[&balancer]).await;
    let (nickname, lot, praise) = (
        "Zoë <b>\"日本\"",
        "Teapot <script>alert('x')</script>",
        "Schön & \"gut\" <img src=x>",
    );
    let (seller, buyer) = (
        [("nickname", nickname), ("password", "pa55 & wörd")],
        [("nickname", "user2"), ("password", "password2")],
    );
    let open_the_lot = ["Browse", "By category", "Coins", "Teapot"];
    browser.call("/url", json!({ "url": balancer.url })).await;

    browser.click(&["Register"]).await;
    browser
        .submit(&[
            ("firstname", "Zoë"),
            ("lastname", "O'Hara"),
            ("email", "zoe@example.com"),
            seller[0],
            seller[1],
        ])
        .await;
    browser
        .shows(&format!("You are registered as {nickname}."))
        .await;

    browser.click(&["Sell"]).await;
    browser.submit(&seller).await;
    browser.click(&["Coins"]).await;
    browser
        .submit(&[
            ("name", lot),
            ("description", "Two lines\nof text"),
            ("initialPrice", "10.10"),
            ("buyNow", "99.99"),
        ])
        .await;
    browser.shows("Your auction has started").await;

    browser.click(&open_the_lot).await;
    browser.shows(lot).await;
    browser.click(&["Place a bid"]).await;
    browser.submit(&buyer).await;
    browser.submit(&[("maxBid", "20")]).await;
    browser.shows("You bid $11.10").await;

    browser.click(&["Teapot", "leave a comment"]).await;
    browser.submit(&buyer).await;
    browser.submit(&[("comment", praise)]).await;
    browser.click(&["See it on their page"]).await;
    browser.shows(praise).await;

    browser.click(&open_the_lot).await;
    browser.click(&["Buy now"]).await;
    browser.submit(&buyer).await;
    browser.shows("Buy now for").await;
    browser.submit(&[]).await;
    browser.shows("You bought 1 of").await;

    for (user, expected) in [
        (buyer, format!("{lot}\t$99.99\t1")),
        (seller, format!("{lot}\t$11.10\t1")),
    ] {
        browser.click(&["About me"]).await;
        browser.submit(&user).await;
        browser.shows(&expected).await;
    }
    browser
        .call("/url", json!({ "url": balancer.admin_url }))
        .await;
    browser.element("//td[.='app-2']").await;
}
