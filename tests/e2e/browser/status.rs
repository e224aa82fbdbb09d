//! What an operator sees of a region that is not cached.

use calb_testkit::{eventually, get};

use super::webdriver::Browser;
use crate::support::{Calb, Rubis, metric};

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
