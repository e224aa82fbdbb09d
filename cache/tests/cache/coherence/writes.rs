//! The cache's own transactions, and a client that reads its writes on another server.

use std::time::{Duration, Instant};

use calb_cache::{Cache, Commit, Error, RegionOptions, Transaction};
use calb_testkit::eventually;

use crate::library::{
    Book, FIRST_ON_SHELF, Library, advance_clock, first_on_shelf, long_bound, polling_on_demand,
    retitle, statements, title, wait_for_feed,
};

fn new_book_on_shelf_1(id: i32) -> Book {
    Book {
        id,
        isbn: format!("new {id}"),
        shelf: 1,
        title: "new".to_owned(),
    }
}

/// Returns a transaction that has inserted a book on shelf 1, and is still open.
async fn begin_insert(cache: &Cache, id: i32) -> Transaction {
    let mut transaction = cache.session().begin().await.unwrap();
    transaction.insert(&new_book_on_shelf_1(id)).await.unwrap();
    transaction
}

#[tokio::test]
async fn a_bulk_update_shows_inside_its_transaction_and_after_commit_alone() {
    let library = Library::with_books(3).await;
    let cache = library.cache(long_bound()).await;

    for (commits, expected) in [(false, "title 1"), (true, "bulk")] {
        let session = cache.session();
        session.get::<Book>(1).await.unwrap();
        let mut transaction = session.begin().await.unwrap();
        let update = sqlx::query("UPDATE books SET name = 'bulk'");
        transaction.run(update).await.unwrap();

        let inside = transaction.get::<Book>(1).await.unwrap().unwrap();
        assert_eq!(inside.title, "bulk");
        assert_eq!(title(&cache, 1).await.as_deref(), Some("title 1"));
        assert_eq!(title(&cache, 2).await.as_deref(), Some("title 2"));

        if commits {
            transaction.commit().await.unwrap();
        } else {
            drop(transaction);
        }

        let afterwards = session.get::<Book>(1).await.unwrap().unwrap();
        assert_eq!(afterwards.title, expected);
        assert_eq!(title(&cache, 1).await.as_deref(), Some(expected));
    }
}

#[tokio::test]
async fn a_client_reads_its_write_on_a_server_whose_clock_is_off() {
    let library = Library::with_books(3).await;
    let writer = library.cache(polling_on_demand()).await;
    advance_clock(Duration::from_secs(45)).await;
    let reader = library.cache(polling_on_demand()).await;
    assert_eq!(first_on_shelf(&reader, 1).await, [1]);

    let writing = writer.session();
    let mut transaction = writing.begin().await.unwrap();
    transaction.insert(&new_book_on_shelf_1(50)).await.unwrap();
    let was_found = transaction.delete::<Book>(1).await.unwrap();
    assert!(was_found);
    transaction.commit().await.unwrap();

    let without_cookie = first_on_shelf(&reader, 1).await;
    assert_eq!(without_cookie, [1], "the reader has not polled yet");

    let cookie = writing.last_commit().unwrap().to_string();
    let reading = reader.session_after(cookie.parse().unwrap()).await;
    let with_cookie = reading.query_ids(&FIRST_ON_SHELF, (1, 2)).await.unwrap();
    assert_eq!(with_cookie, [50]);
}

#[tokio::test]
async fn forged_commits_do_not_multiply_polls() {
    let library = Library::with_books(3).await;
    let cache = library.cache(polling_on_demand()).await;
    title(&cache, 1).await;
    let polls_before = cache.stats().feed_polls;
    let began = Instant::now();

    for number in 0..500 {
        let forged: Commit = (u64::MAX - number).to_string().parse().unwrap();
        cache.session_after(forged).await;
    }

    let polls = cache.stats().feed_polls - polls_before;
    let one_per_second = 1 + began.elapsed().as_secs();
    assert!(polls <= one_per_second, "{polls} polls");

    // A client with a real commit still reads its write.
    let writer = library.cache(polling_on_demand()).await;
    let commit = retitle(&writer, 1, "new").await;
    let session = cache.session_after(commit).await;
    let book = session.get::<Book>(1).await.unwrap().unwrap();
    assert_eq!(book.title, "new");
}

#[tokio::test]
async fn hits_resume_after_a_commit_a_rollback_and_a_cancelled_writer() {
    let library = Library::with_books(30).await;
    let (cache, link) = library.linked_cache(long_bound()).await;
    let is_a_hit = async || statements(&cache, first_on_shelf(&cache, 1)).await == 0;

    let committed = begin_insert(&cache, -1).await;
    committed.commit().await.unwrap();
    wait_for_feed(&cache).await;
    assert_eq!(first_on_shelf(&cache, 1).await, [-1, 1]);
    assert!(is_a_hit().await, "after a commit");

    let rolled_back = begin_insert(&cache, -2).await;
    drop(rolled_back);
    wait_for_feed(&cache).await;
    assert!(is_a_hit().await, "after a rollback");

    // The writer's future is dropped while its COMMIT is on the way to the database.
    let cancelled = begin_insert(&cache, -3).await;
    link.hold_next("COMMIT");
    tokio::select! {
        _ = cancelled.commit() => panic!("the commit is held back"),
        () = link.until_holding() => link.resume(),
    }
    eventually("the commit arrives all the same", async || {
        first_on_shelf(&cache, 1).await == [-3, -1]
    })
    .await;
    assert!(is_a_hit().await, "after a cancelled commit");
}

#[tokio::test]
async fn regions_off_the_feed_follow_their_own_rules() {
    let library = Library::with_books(3).await;
    let without_triggers = async |options| {
        let builder = Cache::builder().entity::<Book>().other_regions(options);
        builder.build(library.pool.clone()).await.unwrap()
    };
    let ten_minutes = Duration::from_secs(600);
    let ttl_only = without_triggers(RegionOptions::new().ttl_only(ten_minutes)).await;
    let read_only = without_triggers(RegionOptions::new().read_only()).await;

    // A `ttl_only` region drops what its own server writes.
    title(&ttl_only, 1).await;
    retitle(&ttl_only, 1, "own write").await;
    assert_eq!(title(&ttl_only, 1).await.as_deref(), Some("own write"));

    // A `read_only` region does not remember that a row is absent.
    assert_eq!(title(&read_only, 4).await, None);
    let insert = "INSERT INTO books VALUES (4, '', 0, 'added')";
    library.database.psql(insert);
    assert_eq!(title(&read_only, 4).await.as_deref(), Some("added"));

    // It also refuses writes.
    let mut transaction = read_only.session().begin().await.unwrap();
    let deleted = transaction.delete::<Book>(4).await;
    assert!(
        matches!(deleted, Err(Error::ReadOnly("books"))),
        "{deleted:?}"
    );
}
