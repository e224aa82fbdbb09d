//! A headless Chromium, driven through chromedriver by the WebDriver protocol.

use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use calb_testkit::{Call, eventually, post, skip_without};
use rustix::process::{Pid, Signal, kill_process_group};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::free_port;

/// How long the driver looks for an element, since the page that has it may still be loading.
const ELEMENT_TIMEOUT_MS: u32 = 20_000;

/// The driver and the browser are killed when this is dropped.
pub(super) struct Browser {
    driver: Child,
    /// The URL that the path of each command is appended to.
    session: String,
    profile: TempDir,
}

impl Browser {
    /// Returns `None`, and says so, if chromedriver is not installed.
    pub(super) async fn start() -> Option<Self> {
        let port = free_port();
        let driver = Command::new("chromedriver")
            .arg(format!("--port={port}"))
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            // The browser's processes inherit the group, so one signal ends them all.
            .process_group(0)
            .spawn()
            .inspect_err(|_| skip_without("chromedriver"))
            .ok()?;
        let url = format!("http://127.0.0.1:{port}");
        // This owns the driver from here on, so that a panic below does not leave it running.
        let mut browser = Self {
            driver,
            session: format!("{url}/session"),
            profile: tempfile::tempdir().unwrap(),
        };

        eventually("the driver answers", async || {
            let status = Call::new("GET", format!("{url}/status"));
            status.try_send().await.is_ok()
        })
        .await;
        browser.begin_session().await;
        Some(browser)
    }

    async fn begin_session(&mut self) {
        let flags = [
            "--headless",
            "--no-sandbox",
            "--disable-dev-shm-usage",
            "--disable-background-networking",
            // No name resolves, so the browser cannot reach anything but the site.
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            &format!("--user-data-dir={}", self.profile.path().display()),
        ];
        let request = json!({
            "capabilities": {
                "alwaysMatch": {
                    "timeouts": { "implicit": ELEMENT_TIMEOUT_MS },
                    "goog:chromeOptions": { "args": flags },
                },
            },
        });

        let started = self.call("", request).await;
        let id = started["sessionId"].as_str().unwrap();
        self.session = format!("{}/{id}", self.session);
    }

    /// Sends a WebDriver command, which must succeed, and returns its result.
    async fn call(&self, path: &str, body: Value) -> Value {
        let reply = post(format!("{}{path}", self.session), &body)
            .header("content-type", "application/json")
            .send()
            .await;
        assert_eq!(reply.status, 200, "{body}: {:.300}", reply.text);
        reply.json()["value"].take()
    }

    pub(super) async fn open(&self, url: &str) {
        self.call("/url", json!({ "url": url })).await;
    }

    pub(super) async fn forget_cookies(&self) {
        let reply = Call::new("DELETE", format!("{}/cookie", self.session))
            .send()
            .await;
        assert_eq!(reply.status, 200, "{}", reply.text);
    }

    /// Waits for an element to appear, and returns the path for commands to it.
    pub(super) async fn find(&self, xpath: &str) -> String {
        let query = json!({ "using": "xpath", "value": xpath });
        let found = self.call("/element", query).await;
        // The result is an object with one field, whose value is the element's id.
        let id = found.as_object().unwrap().values().next().unwrap();
        format!("/element/{}", id.as_str().unwrap())
    }

    async fn click_at(&self, xpath: &str) {
        let element = self.find(xpath).await;
        self.call(&format!("{element}/click"), json!({})).await;
    }

    /// Clicks, one after the other, the links or buttons whose text begins with these labels.
    pub(super) async fn click(&self, labels: &[&str]) {
        for label in labels {
            let xpath = format!("//*[self::a or self::button][starts-with(., '{label}')]");
            self.click_at(&xpath).await;
        }
    }

    /// Types each text into the field of that name, and presses the page's button.
    pub(super) async fn submit(&self, fields: &[(&str, &str)]) {
        for (name, text) in fields {
            let field = self.find(&format!("//*[@name='{name}']")).await;
            let keys = json!({ "text": text });
            self.call(&format!("{field}/value"), keys).await;
        }
        self.click_at("//button").await;
    }

    /// Runs `script` in the page, and returns its result.
    pub(super) async fn evaluate(&self, script: &str) -> Value {
        let command = json!({ "script": script, "args": [] });
        self.call("/execute/sync", command).await
    }

    /// Waits until a reader of the page would see `text`. Markup that took effect is not seen.
    pub(super) async fn shows(&self, text: &str) {
        eventually(&format!("the page shows {text}"), async || {
            let visible = self.evaluate("return document.body.innerText").await;
            visible.as_str().is_some_and(|page| page.contains(text))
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
