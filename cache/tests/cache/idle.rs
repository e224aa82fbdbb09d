//! What a cache asks of a database in which nothing happens.

use calb_testkit::{Postgres, eventually};

use crate::library::{Library, long_bound, title, wait_for_feed};

/// The statement that the feed's connection sent last.
const LAST_POLL: &str = "
    SELECT query FROM pg_stat_activity WHERE query LIKE 'SELECT pg_current_snap' || 'shot()%'";

async fn until_polls_read_no_table(database: &Postgres) {
    eventually("a poll reads only the snapshot", async || {
        database.psql(LAST_POLL) == "SELECT pg_current_snapshot()::text, pg_backend_pid()"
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
