//! What a cache asks of a database in which nothing happens.

use std::time::Duration;

use calb_testkit::{Postgres, eventually};

use crate::library::{Library, long_bound, title, wait_for_feed};

/// The statement that the feed's connection sent last.
const LAST_POLL: &str = "
    SELECT query FROM pg_stat_activity WHERE query LIKE 'SELECT pg_current_snap' || 'shot()%'";

async fn until_polls_read_no_table(database: &Postgres) {
    eventually("a poll reads only the snapshot", async || {
        database.psql(LAST_POLL) == "SELECT pg_current_snapshot()::text"
    })
    .await;
}

#[tokio::test]
async fn a_quiet_database_is_asked_only_for_its_snapshot_and_a_late_commit_still_shows() {
    let library = Library::with_books(2).await;
    let cache = library.cache(long_bound()).await;

    // The later transaction ends first, so the slow one's commit will not raise `xmax`.
    let mut slow = library.pool.begin().await.unwrap();
    let late_update = sqlx::query("UPDATE books SET name = 'late' WHERE id = 1");
    late_update.execute(&mut *slow).await.unwrap();
    let early_update = "UPDATE books SET name = 'early' WHERE id = 2";
    library.change(&cache, early_update).await;
    assert_eq!(title(&cache, 1).await.as_deref(), Some("title 1"));
    until_polls_read_no_table(&library.database).await;

    slow.commit().await.unwrap();
    wait_for_feed(&cache).await;

    assert_eq!(title(&cache, 1).await.as_deref(), Some("late"));
    until_polls_read_no_table(&library.database).await;
}

#[tokio::test]
async fn pruning_is_planned_as_cheap_on_tables_that_were_never_analysed() {
    const LAST_PRUNING: &str =
        "SELECT query FROM pg_stat_activity WHERE query LIKE 'WITH due' || ' AS%' LIMIT 1";
    let library = Library::with_books(1).await;
    let builder = long_bound().retention(Duration::from_millis(400));
    let _cache = library.cache(builder).await;
    let database = &library.database;
    eventually("the feed is pruned", async || {
        !database.psql(LAST_PRUNING).is_empty()
    })
    .await;

    let statement = database.psql(LAST_PRUNING).replace("$1", "60");
    let plan = database.psql(&format!("EXPLAIN {statement}"));

    // The plan begins with `Delete on calb_changes  (cost=16.45..38.45 rows=0 width=0)`.
    let (_, after_startup_cost) = plan.split_once("..").unwrap();
    let (total_cost, _) = after_startup_cost.split_once(' ').unwrap();
    assert!(total_cost.parse::<f64>().unwrap() < 200.0, "{plan}");
}
