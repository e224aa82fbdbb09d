//! A database that a release made: the site's tables, and the feed's tables and triggers.

use std::collections::BTreeSet;
use std::time::Duration;

use calb_cache::{Cache, Entity, NaturalKey};
use calb_testkit::{eventually, get};

use super::recorded;
use crate::support::{Rubis, metric};

/// Each trigger, as the catalog has it.
const TRIGGERS: &str =
    "SELECT pg_get_triggerdef(oid), tgenabled FROM pg_trigger WHERE tgname LIKE 'calb%'";

/// The tags that some writes of each kind leave in the feed. It changes nothing.
const TAGS_OF_WRITES: &str = "BEGIN;
    DELETE FROM calb_changes;
    UPDATE items SET name = 'other' WHERE id = 1;
    UPDATE items SET category = 2, end_date = end_date + '1 day' WHERE id = 2;
    UPDATE users SET nickname = 'Zoë, the: other', region = 3 WHERE id = 2;
    INSERT INTO regions (id, name) VALUES (900, 'Elsewhere');
    DELETE FROM comments;
    TRUNCATE bids;
    SELECT tag FROM calb_changes ORDER BY tag;
    ROLLBACK";

fn distinct_lines(text: &str) -> BTreeSet<&str> {
    text.lines().collect()
}

#[tokio::test]
async fn the_site_serves_all_that_was_stored() {
    for release in recorded::RELEASES {
        assert_serves_all(&recorded::site_of(release)).await;
    }
}

async fn assert_serves_all(site: &Rubis) {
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

    let released_tags = site.database.psql(TAGS_OF_WRITES);
    assert!(
        released_tags.contains(":Zoë, the: other"),
        "{released_tags}"
    );

    let server = site.server("--cache-size 1MiB").await;

    // The start has repaired the stored functions, and added triggers that report the same again.
    let tags = site.database.psql(TAGS_OF_WRITES);
    let (tags, released_tags) = (distinct_lines(&tags), distinct_lines(&released_tags));
    assert!(tags.is_superset(&released_tags), "{tags:#?}");
    // The list of all regions derives its dependencies, so the new region is also described.
    let added = Vec::from_iter(tags.difference(&released_tags));
    assert!(
        matches!(added[..], [row] if row.contains(",*,")),
        "{added:#?}"
    );
    let rename_and_write = "BEGIN; ALTER TABLE items RENAME category TO kind;
        UPDATE items SET quantity = 2; ROLLBACK";
    site.database.psql(rename_and_write);

    // Servers that are still running rely on the stored triggers, so an install removes none.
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

/// An application that installs by a migration of its own may never run today's SQL.
#[tokio::test]
async fn a_cache_works_on_the_released_functions_and_can_remove_them() {
    #[derive(Entity)]
    #[entity(table = "items")]
    struct Item {
        id: i32,
        name: String,
    }
    let site = recorded::site();
    let pool = site.database.pool().await;
    let declarations = || Cache::builder().entity::<Item>();
    let builder = declarations().staleness_bound(Duration::from_secs(60));
    let cache = builder.build(pool.clone()).await.unwrap();
    let name = async || {
        let item = cache.session().get::<Item>(1).await.unwrap();
        item.unwrap().name.clone()
    };

    assert_eq!(name().await, name().await);
    assert_eq!(cache.stats().statements, 1);
    assert_eq!(cache.doctor()[0].warnings[0].code, "trigger-fragile");
    let rename = "UPDATE items SET name = 'Renamed' WHERE id = 1";
    site.database.psql(rename);
    eventually("the change is seen", async || name().await == "Renamed").await;

    declarations().uninstall(&pool).await.unwrap();
    assert_eq!(site.database.psql(TRIGGERS), "");
}

#[tokio::test]
async fn removing_the_unused_triggers_leaves_what_a_new_install_has() {
    #[derive(Entity)]
    #[entity(table = "users")]
    struct User {
        id: i32,
        nickname: String,
    }
    static BY_NICKNAME: NaturalKey<User, String> = NaturalKey::new("by_nickname", "nickname");
    let declarations = || Cache::builder().entity::<User>().declare(&BY_NICKNAME);

    for release in recorded::RELEASES {
        let site = recorded::site_of(release);
        let pool = site.database.pool().await;
        assert!(site.database.psql(TRIGGERS).contains("AFTER TRUNCATE"));

        declarations().remove_unused_triggers(&pool).await.unwrap();
        let left = site.database.psql(TRIGGERS);
        declarations().uninstall(&pool).await.unwrap();
        declarations().install_triggers(&pool).await.unwrap();

        assert_eq!(left.lines().count(), 1, "{left}");
        assert_eq!(left, site.database.psql(TRIGGERS));
    }
}
