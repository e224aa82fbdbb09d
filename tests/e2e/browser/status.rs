//! What an operator sees on the status page.

use calb_testkit::{eventually, get};
use serde_json::json;

use super::webdriver::Browser;
use crate::support::{Calb, Origin, Rubis, metric, register};

#[tokio::test]
async fn the_log_the_metrics_and_the_status_page_say_why_a_region_is_read_through() {
    const CAUSE: &str = "regions has row-level security";
    let rubis = Rubis::tiny();
    let balancer = Calb::balancer("").await;
    let member = rubis.member(0, &[&balancer]).await;
    assert!(!member.log().contains("WARN"), "{}", member.log());

    rubis
        .database
        .psql("ALTER TABLE regions ENABLE ROW LEVEL SECURITY");

    let status_url = format!("{}/status", balancer.admin_url);
    let is_reported = async || get(&status_url).await.text.contains(CAUSE);
    eventually("the balancer hears of it", is_reported).await;
    let series = "calb_cache_read_through{region=\"regions\",cause=\"row-security\"}";
    assert_eq!(metric(&member, series).await, 1.0);

    // Another change to the catalog must not make it say the same again.
    rubis
        .database
        .psql("ALTER TABLE categories ENABLE ROW LEVEL SECURITY");
    let is_logged = async || member.log().contains("categories has row-level security");
    eventually("the second cause is logged", is_logged).await;
    let log = member.log();
    let is_about_regions = |line: &&str| line.contains(CAUSE) && line.contains("\"regions\"");
    assert_eq!(log.lines().filter(is_about_regions).count(), 1, "{log}");

    let Some(browser) = Browser::start().await else {
        return;
    };
    browser.open(&balancer.admin_url).await;
    browser.shows(CAUSE).await;
    browser.shows("same_for_everyone").await;
}

#[tokio::test]
async fn the_charts_draw_a_server_whose_name_is_markup() {
    const NAME: &str = "</title></svg><img src=x><b>\"bold\"</b>&amp;";
    let Some(browser) = Browser::start().await else {
        return;
    };
    let failing = Origin::canned("HTTP/1.1 500 Broken\nContent-Length: 0\n\n").await;
    let balancer = Calb::balancer("").await;
    browser.open(&balancer.admin_url).await;

    // A line is off the floor if its highest point is near the top of its chart.
    let is_drawn = "
        const lines = [...document.querySelectorAll('.charts path')].map(line => line.getBBox());
        return lines.length == 5 && lines.every(line => line.width > 0 && line.y < 35)";
    let mut reads = 0;
    eventually("all five charts have a line", async || {
        reads += 1;
        let region = json!({ "name": "items", "hits": 3 * reads, "misses": reads });
        let cache = json!({ "regions": [region], "all_statements": reads });
        let report = json!({ "name": NAME, "address": failing.address, "cache": cache });
        register(&balancer, &report).await;
        get(&balancer.url).await;
        browser.evaluate(is_drawn).await == true
    })
    .await;

    browser.shows(NAME).await;
    browser.shows("75.0 %").await;
    let foreign = "
        const injected = document.querySelectorAll('img, b, script').length;
        return injected + performance.getEntriesByType('resource').length";
    assert_eq!(browser.evaluate(foreign).await, 0);
}
