//! The change feed under pruning, lost connections, restarts and schema changes.

use std::time::Duration;

use calb_cache::RegionOptions;
use calb_testkit::{Postgres, eventually};
use tokio::time::sleep;

use crate::library::{
    Library, books, declarations, long_bound, polling_on_demand, retitle, statements, title,
    wait_for_feed,
};

/// Ends the session that polls the feed. The pattern is written in two parts, so that it does not
/// match this statement itself.
const TERMINATE_FEED: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE query LIKE 'SELECT pg_current_snap' || 'shot()%'";

async fn wait_until_pruned(database: &Postgres) {
    eventually("the feed is pruned", async || {
        database.psql("SELECT count(*) FROM calb_changes") == "0"
    })
    .await;
}

/// SQL that puts the whole database back into its present state.
fn dump(database: &Postgres) -> String {
    let output = database
        .client("pg_dump")
        .args(["--clean", "--inserts"])
        .output()
        .unwrap();
    let text = String::from_utf8(output.stdout).unwrap();

    // `psql -c` cannot mix SQL with psql's own backslash commands.
    let sql: Vec<_> = text
        .lines()
        .filter(|line| !line.starts_with('\\'))
        .collect();
    sql.join("\n")
}

#[tokio::test]
async fn a_transaction_that_commits_late_is_seen_despite_pruning() {
    let library = Library::with_books(3).await;
    let builder = long_bound().retention(Duration::from_millis(200));
    let cache = library.cache(builder).await;

    // The slow transaction writes first, and stays open until a later one has been pruned.
    let mut slow = library.pool.begin().await.unwrap();
    let late_update = sqlx::query("UPDATE books SET name = 'late' WHERE id = 1");
    late_update.execute(&mut *slow).await.unwrap();
    let early_update = "UPDATE books SET name = 'early' WHERE id = 2";
    library.change(&cache, early_update).await;
    wait_until_pruned(&library.database).await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("title 1"));

    slow.commit().await.unwrap();
    wait_for_feed(&cache).await;

    assert_eq!(title(&cache, 1).await.as_deref(), Some("late"));
}

#[tokio::test]
async fn a_server_behind_the_pruned_horizon_starts_empty() {
    let library = Library::with_books(3).await;
    let behind = library.cache(polling_on_demand()).await;
    title(&behind, 1).await;

    // Another server writes, and prunes the change although none of its regions follows the feed.
    let off_the_feed = RegionOptions::new().ttl_only(Duration::from_secs(1));
    let builder = long_bound()
        .other_regions(off_the_feed)
        .retention(Duration::from_millis(50));
    let pruner = library.cache(builder).await;
    let commit = retitle(&pruner, 1, "new").await;
    wait_until_pruned(&library.database).await;

    behind.session_after(commit).await;

    eventually("the gap is noticed", async || behind.stats().resets == 1).await;
    assert_eq!(title(&behind, 1).await.as_deref(), Some("new"));
}

#[tokio::test]
async fn a_write_while_the_feed_is_cut_off_is_not_lost() {
    enum Cut {
        ConnectionsReset,
        SessionTerminated,
    }
    const UNCHANGED: i32 = 3;

    let library = Library::with_books(3).await;
    let (cache, link) = library.linked_cache(long_bound()).await;

    for (id, cut) in [(1, Cut::ConnectionsReset), (2, Cut::SessionTerminated)] {
        books(&cache, &[id, UNCHANGED]).await;

        // The stall keeps the feed from reconnecting before the write.
        link.stall();
        match cut {
            Cut::ConnectionsReset => link.reset(),
            Cut::SessionTerminated => assert_eq!(library.database.psql(TERMINATE_FEED), "t"),
        }
        let update = format!("UPDATE books SET name = 'new' WHERE id = {id}");
        library.database.psql(&update);
        link.resume();
        wait_for_feed(&cache).await;

        assert_eq!(title(&cache, id).await.as_deref(), Some("new"));
        let reloads = statements(&cache, title(&cache, UNCHANGED)).await;
        assert_eq!(reloads, 0, "the rest is kept");
    }
}

#[tokio::test]
async fn a_silent_feed_stops_hits_within_the_bound() {
    const DEFAULT_STALENESS_BOUND: Duration = Duration::from_secs(1);

    let library = Library::with_books(3).await;
    let (cache, link) = library.linked_cache(declarations()).await;
    title(&cache, 1).await;

    // The first tag of this change never arrives, and the connection says nothing more.
    link.hold_next(":1");
    let update = "UPDATE books SET name = 'new' WHERE id = 1";
    library.database.psql(update);
    sleep(DEFAULT_STALENESS_BOUND).await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("new"));

    eventually("the feed reconnects", async || {
        statements(&cache, title(&cache, 1)).await == 0
    })
    .await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("new"));
}

#[tokio::test]
async fn a_restart_a_restore_and_paused_triggers_each_empty_the_cache() {
    let mut library = Library::with_books(3).await;
    let cache = library.cache(long_bound()).await;
    let restore = dump(&library.database);
    title(&cache, 1).await;

    let reinstall_triggers = declarations().trigger_sql().unwrap();
    let update_without_triggers = format!(
        "ALTER TABLE books DISABLE TRIGGER ALL;
        UPDATE books SET name = 'quiet';
        {reinstall_triggers}"
    );
    library.change(&cache, &update_without_triggers).await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("quiet"));

    library.change(&cache, &restore).await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("title 1"));

    library.database.restart();
    wait_for_feed(&cache).await;
    assert_eq!(statements(&cache, title(&cache, 1)).await, 1);

    assert_eq!(cache.stats().resets, 3);
}

#[tokio::test]
async fn a_table_that_is_rewritten_or_swapped_is_not_served_stale() {
    let library = Library::with_books(3).await;
    let cache = library.cache(declarations()).await;
    title(&cache, 1).await;

    // A rewrite changes every row, and fires no trigger.
    let rewrite = "ALTER TABLE books ALTER name TYPE text USING upper(name)";
    library.change(&cache, rewrite).await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("TITLE 1"));

    // The triggers stay with the old table.
    library.database.psql(
        "ALTER TABLE books RENAME TO old;
        CREATE TABLE books AS TABLE old;
        UPDATE books SET name = 'new'",
    );
    eventually("the missing triggers are noticed", async || {
        cache.stats().bypassing
    })
    .await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("new"));
}
