//! A database that the first release made: the site's tables, and the feed's tables and triggers.

use calb_testkit::{eventually, get};

use super::recorded;
use crate::support::{Rubis, metric};

/// Each trigger with its function, as the catalog has them.
const TRIGGERS: &str = "SELECT pg_get_triggerdef(oid), tgenabled, md5(pg_get_functiondef(tgfoid))
    FROM pg_trigger WHERE tgname LIKE 'calb%'";

#[tokio::test]
async fn the_site_serves_all_that_was_stored() {
    let site = recorded::site();
    let server = site.server("").await;

    for (page, expected) in [
        ("ViewItem.php?itemId=3", "Café table"),
        ("ViewItem.php?itemId=3", "10.50"),
        ("ViewBidHistory.php?itemId=1", "user2"),
        ("ViewUserInfo.php?userId=1", "Well packed"),
        ("AboutMe.php?nickname=user2&password=password2", "Lot 2"),
    ] {
        let reply = get(format!("{}/PHP/{page}", server.url)).await;
        assert_eq!(reply.status, 200, "{page}");
        assert!(reply.text.contains(expected), "{page}: {}", reply.text);
    }
    assert_ne!(Rubis::log_in(&server, 1).await, "");
}

#[tokio::test]
async fn the_released_triggers_stay_and_their_changes_are_seen() {
    let site = recorded::site();
    let released_triggers = site.database.psql(TRIGGERS);
    assert!(released_triggers.contains("ON public.items"));

    let server = site.server("--cache-size 1MiB").await;

    // Old servers look for their triggers by name, so these must outlive an upgrade.
    let triggers = site.database.psql(TRIGGERS);
    recorded::assert_keeps_lines(released_triggers.lines(), &triggers);

    let item_url = format!("{}/PHP/ViewItem.php?itemId=1", server.url);
    eventually("the item is served from the cache", async || {
        assert!(get(&item_url).await.text.contains("Lot 1"));
        metric(&server, "calb_cache_hits_total{region=\"items\"}").await > 0.0
    })
    .await;
    site.database
        .psql("UPDATE items SET name = 'Renamed' WHERE id = 1");
    eventually("the change is seen", async || {
        get(&item_url).await.text.contains("Renamed")
    })
    .await;
}
