//! Entries with a limited life: expiry, revalidation and refresh-ahead.

use std::sync::Arc;
use std::time::{Duration, Instant};

use calb_cache::{Builder, Cache, Query, Refresh, RegionOptions};
use calb_testkit::eventually;
use tokio::time::sleep;

use crate::library::{
    Book, Library, advance_clock, books, first_on_shelf, long_bound, region, statements, title,
};

const TTL: Duration = Duration::from_millis(500);

/// The declarations with these options for the books, and without the sampling checker.
fn with_book_options(options: RegionOptions) -> Builder {
    long_bound().check_interval(None).region("books", options)
}

fn versioned_by(column: &'static str) -> RegionOptions {
    RegionOptions::new().ttl_only(TTL).version_column(column)
}

#[tokio::test]
async fn entries_expire_by_ttl_and_by_a_querys_own_deadline() {
    static DUE: Query<Book, ()> =
        Query::new("due", "WHERE id = 2").valid_until("now() + interval '1 hour'");

    let library = Library::with_books(3).await;
    let ten_minutes = RegionOptions::new().ttl_only(Duration::from_secs(600));
    let cache = Cache::builder()
        .entity::<Book>()
        .declare(&DUE)
        .region("books", ten_minutes)
        .region("due", RegionOptions::new().read_only())
        .build(library.pool.clone())
        .await
        .expect("no triggers are needed");
    let read_both = async || {
        title(&cache, 1).await;
        cache.session().query_ids(&DUE, ()).await.unwrap();
    };

    // After 9 minutes both are fresh, after 11 the book has expired, and after 61 both have.
    for (minutes, expected) in [(0, 2), (9, 0), (2, 1), (50, 2)] {
        advance_clock(Duration::from_secs(60 * minutes)).await;
        let sent = statements(&cache, read_both()).await;
        assert_eq!(sent, expected, "after {minutes} more minutes");
    }
}

#[tokio::test]
async fn an_expired_entity_is_sent_again_only_if_its_version_changed() {
    let library = Library::with_books(3).await;
    let cache = library.cache(with_book_options(versioned_by("xmin"))).await;
    let ids = [1, 2, 3, 4];
    let before = books(&cache, &ids).await;
    library.database.psql(
        "UPDATE books SET name = 'new' WHERE id = 2;
        DELETE FROM books WHERE id = 3;
        INSERT INTO books VALUES (4, 'isbn 4', 4, 'added')",
    );

    sleep(TTL).await;
    let after = books(&cache, &ids).await;

    let titles: Vec<_> = after
        .iter()
        .map(|book| book.as_ref().map(|book| book.title.as_str()))
        .collect();
    assert_eq!(titles, [Some("title 1"), Some("new"), None, Some("added")]);

    let first_before = before[0].as_ref().unwrap();
    let first_after = after[0].as_ref().unwrap();
    assert!(Arc::ptr_eq(first_before, first_after), "book 1 is reused");

    let of_books = region(&cache, "books");
    assert_eq!(of_books.freshness_misses, 4);
    assert_eq!(of_books.revalidated, 1);
    assert_eq!(cache.stats().statements, 2);
}

#[tokio::test]
async fn an_entry_with_credit_is_renewed_without_being_read() {
    let library = Library::with_books(100).await;
    let options = RegionOptions::new()
        .ttl_only(2 * TTL)
        .version_column("xmin")
        .refresh(Refresh::Recency(1));
    let cache = library.cache(with_book_options(options)).await;
    let ids: Vec<_> = (1..=100).collect();

    // A busy host may sleep through the time for renewing, so reading goes on until it succeeds.
    eventually("all are renewed", async || {
        books(&cache, &ids).await;
        sleep(TTL).await;
        region(&cache, "books").refreshed >= 100
    })
    .await;

    let stats = cache.stats();
    let of_books = region(&cache, "books");
    assert!(
        stats.refresh_statements * 50 <= of_books.refreshed,
        "a statement renews at least 50 entries on average: {stats:?}"
    );
    // No row has changed, so every reload was a revalidation.
    let reloads = of_books.refreshed + of_books.freshness_misses;
    assert_eq!(of_books.revalidated, reloads);
}

#[tokio::test]
async fn refreshing_stays_within_its_limit() {
    const STATEMENTS_PER_SECOND: u32 = 5;

    let library = Library::with_books(10).await;
    let began = Instant::now();
    let options = RegionOptions::new()
        .ttl_only(TTL)
        .refresh(Refresh::Recency(1000));
    let builder = long_bound()
        .region("first_on_shelf", options)
        .refresh_limit(STATEMENTS_PER_SECOND);
    let cache = library.cache(builder).await;

    // Each result of a query takes a statement to renew, so these want far more than the limit.
    eventually("some are renewed", async || {
        for shelf in 0..200 {
            first_on_shelf(&cache, shelf).await;
        }
        cache.stats().refresh_statements >= 8
    })
    .await;

    let sent = cache.stats().refresh_statements as f64;
    let allowed = f64::from(STATEMENTS_PER_SECOND) * began.elapsed().as_secs_f64();
    assert!(sent <= allowed, "{sent} statements, of {allowed} allowed");
}

#[tokio::test]
async fn options_that_cannot_work_are_refused_at_start() {
    let library = Library::with_books(1).await;
    let refresh_without_ttl = with_book_options(RegionOptions::new().refresh(Refresh::Recency(1)));
    let versioned_collection = long_bound().region("shelf", versioned_by("xmin"));
    let missing_column = with_book_options(versioned_by("revision"));

    for (builder, expected) in [
        (refresh_without_ttl, "has no TTL"),
        (versioned_collection, "only an entity class"),
        (missing_column, "revision does not exist"),
    ] {
        let message = library.build_error(builder).await;
        assert!(message.contains(expected), "{message}");
    }
}
