//! Loads that overlap with changes, or with each other.
//!
//! To make a load slow, a test holds back the database's reply at the link. The load has then read
//! the old row, but the cache gets it only after the test has made its change.

use tokio::task::JoinSet;

use crate::library::{Book, Library, first_on_shelf, long_bound, region, statements, title};

#[tokio::test]
async fn a_slow_reader_does_not_put_an_old_value_back() {
    let library = Library::with_books(9).await;
    let (cache, link) = library.linked_cache(long_bound()).await;
    let cases = [
        (1, "UPDATE books SET name = 'new' WHERE id = 1", Some("new")),
        (2, "DELETE FROM books WHERE id = 2", None),
        (3, "TRUNCATE books", None),
    ];

    for (id, change, expected) in cases {
        let old_title = format!("title {id}");
        link.hold_next(&old_title);
        let change_and_read = async {
            link.until_holding().await;
            library.change(&cache, change).await;
            // This read would hang if it joined the held load.
            let found = title(&cache, id).await;
            link.resume();
            found
        };

        let (slow_read, later_read) = tokio::join!(title(&cache, id), change_and_read);

        assert_eq!(slow_read, Some(old_title));
        assert_eq!(later_read.as_deref(), expected, "{change}");
        assert_eq!(title(&cache, id).await.as_deref(), expected, "{change}");
    }
}

#[tokio::test]
async fn a_slow_query_stores_neither_old_ids_nor_old_entities() {
    let library = Library::with_books(30).await;
    let (cache, link) = library.linked_cache(long_bound()).await;
    link.hold_next("title 11");
    let change_both_books = async {
        link.until_holding().await;
        let change = "DELETE FROM books WHERE id = 1; UPDATE books SET name = 'new' WHERE id = 11";
        library.change(&cache, change).await;
        link.resume();
    };

    let (slow_read, ()) = tokio::join!(first_on_shelf(&cache, 1), change_both_books);

    assert_eq!(slow_read, [1, 11]);
    assert_eq!(title(&cache, 11).await.as_deref(), Some("new"));
    assert_eq!(first_on_shelf(&cache, 1).await, [11, 21]);
}

#[tokio::test]
async fn clearing_voids_a_load_under_way() {
    let library = Library::with_books(3).await;
    let (cache, link) = library.linked_cache(long_bound()).await;
    title(&cache, 2).await;
    link.hold_next("title 1");
    let clear = async {
        link.until_holding().await;
        cache.clear();
        link.resume();
    };

    tokio::join!(title(&cache, 1), clear);

    let of_books = region(&cache, "books");
    assert_eq!(of_books.entries, 0);
    assert_eq!(of_books.bytes, 0);
}

#[tokio::test]
async fn a_read_that_spans_its_sessions_commit_is_not_remembered() {
    let library = Library::with_books(3).await;
    let (cache, link) = library.linked_cache(long_bound()).await;
    let session = cache.session();
    link.hold_next("title 1");
    let delete = async {
        link.until_holding().await;
        let mut transaction = session.begin().await.unwrap();
        transaction.delete::<Book>(1).await.unwrap();
        transaction.commit().await.unwrap();
        link.resume();
    };

    let (slow_read, ()) = tokio::join!(session.get::<Book>(1), delete);

    assert!(slow_read.unwrap().is_some());
    assert_eq!(session.get::<Book>(1).await.unwrap(), None);
}

#[tokio::test(flavor = "multi_thread")]
async fn five_hundred_readers_of_one_entry_cause_one_statement() {
    let library = Library::with_books(3).await;
    let cache = library.cache(long_bound()).await;
    let read_500_times = async |expected: &str| {
        let mut readers = JoinSet::new();
        for _ in 0..500 {
            let cache = cache.clone();
            readers.spawn(async move { title(&cache, 1).await });
        }
        for found in readers.join_all().await {
            assert_eq!(found.as_deref(), Some(expected));
        }
    };

    // First on an empty cache, and then after a change has dropped the entry.
    assert_eq!(statements(&cache, read_500_times("title 1")).await, 1);

    let update = "UPDATE books SET name = 'new' WHERE id = 1";
    library.change(&cache, update).await;
    assert_eq!(statements(&cache, read_500_times("new")).await, 1);
}
