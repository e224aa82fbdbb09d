//! Regions with a TTL: revalidation and refresh-ahead, against PostgreSQL.

use std::time::{Duration, Instant};

use calb_cache::{Refresh, RegionOptions};
use calb_testkit::eventually;
use tokio::time::sleep;

use crate::library::*;

const TTL: Duration = Duration::from_millis(500);

fn books(options: RegionOptions) -> calb_cache::Builder {
    patient().check_interval(None).region("books", options)
}

#[tokio::test]
async fn an_expired_entity_is_sent_again_only_if_its_version_changed() {
    let library = Library::with_books(3).await;
    let cache = library
        .cache(books(
            RegionOptions::new().ttl_only(TTL).version_column("xmin"),
        ))
        .await;
    let before = cache
        .session()
        .get_many::<Book>(&[1, 2, 3, 4])
        .await
        .unwrap();
    library.database.psql(
        "UPDATE books SET name = 'new' WHERE id = 2; DELETE FROM books WHERE id = 3;
        INSERT INTO books VALUES (4, 'isbn 4', 4, 'added')",
    );
    sleep(TTL).await;
    let after = cache
        .session()
        .get_many::<Book>(&[1, 2, 3, 4])
        .await
        .unwrap();
    let titles: Vec<_> = after
        .iter()
        .map(|book| book.as_ref().map(|book| book.title.as_str()))
        .collect();
    assert_eq!(titles, [Some("title 1"), Some("new"), None, Some("added")]);
    assert!(std::sync::Arc::ptr_eq(
        before[0].as_ref().unwrap(),
        after[0].as_ref().unwrap()
    ));
    let stats = region(&cache, "books");
    assert_eq!(
        (
            stats.freshness_misses,
            stats.revalidated,
            cache.stats().statements
        ),
        (4, 1, 2)
    );
}

#[tokio::test]
async fn an_entry_with_credit_is_renewed_without_being_read() {
    let library = Library::with_books(100).await;
    let options = RegionOptions::new()
        .ttl_only(2 * TTL)
        .version_column("xmin")
        .refresh(Refresh::Recency(1));
    let cache = library.cache(books(options)).await;
    let ids: Vec<_> = (1..=100).collect();
    // A busy machine may sleep through the time for renewing, so they are read until one is seen.
    eventually("all are renewed", async || {
        cache.session().get_many::<Book>(&ids).await.unwrap();
        sleep(TTL).await;
        region(&cache, "books").refreshed >= 100
    })
    .await;
    let (all, stats) = (cache.stats(), region(&cache, "books"));
    assert!(
        all.refresh_statements * 50 <= stats.refreshed,
        "in batches: {all:?}"
    );
    assert_eq!(stats.revalidated, stats.refreshed + stats.freshness_misses);
}

#[tokio::test]
async fn refreshing_stays_within_its_limit() {
    let (library, began) = (Library::with_books(10).await, Instant::now());
    let options = RegionOptions::new()
        .ttl_only(TTL)
        .refresh(Refresh::Recency(1000));
    let cache = library
        .cache(patient().region("first_on_shelf", options).refresh_limit(5))
        .await;
    eventually("some are renewed", async || {
        for shelf in 0..200 {
            first_on_shelf(&cache, shelf).await;
        }
        cache.stats().refresh_statements >= 8
    })
    .await;
    assert!(cache.stats().refresh_statements as f64 <= 5.0 * began.elapsed().as_secs_f64());
}

#[tokio::test]
async fn options_that_cannot_work_are_refused_at_start() {
    let library = Library::with_books(1).await;
    let versioned = |column| RegionOptions::new().ttl_only(TTL).version_column(column);
    for (builder, expected) in [
        (
            books(RegionOptions::new().refresh(Refresh::Recency(1))),
            "has no TTL",
        ),
        (
            patient().region("shelf", versioned("xmin")),
            "only an entity class",
        ),
        (books(versioned("revision")), "revision does not exist"),
    ] {
        let error = builder
            .build(library.pool.clone())
            .await
            .unwrap_err()
            .to_string();
        assert!(error.contains(expected), "{error}");
    }
}
