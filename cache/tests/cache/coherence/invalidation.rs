//! A change drops the entries that it touches, and no others.

use std::time::Duration;

use calb_cache::{Cache, RegionOptions};
use calb_testkit::eventually;

use crate::library::{
    LOANS, Library, books, first_on_shelf, id_by_isbn, loan_days, long_bound, shelf, statements,
    title,
};

#[tokio::test]
async fn a_change_drops_only_what_it_touches() {
    let library = Library::with_books(30).await;
    let cache = library.cache(long_bound()).await;
    let read_all = async || {
        for number in 0..10 {
            shelf(&cache, number).await;
            first_on_shelf(&cache, number).await;
        }
        let session = cache.session();
        session.embedded_many(&LOANS, &[1, 2]).await.unwrap()
    };
    read_all().await;

    let new_isbn = "UPDATE books SET isbn = 'other' WHERE id = 1";
    library.change(&cache, new_isbn).await;
    let reloads = statements(&cache, read_all()).await;
    assert_eq!(reloads, 1, "the book alone");

    let new_title = "UPDATE books SET name = 'z' WHERE id = 11";
    library.change(&cache, new_title).await;
    let reloads = statements(&cache, read_all()).await;
    assert_eq!(reloads, 1, "the shelf, which is sorted by name");
    assert_eq!(shelf(&cache, 1).await, [11, 21, 1]);

    let new_days = "UPDATE loans SET days = 1 WHERE id = 2";
    library.change(&cache, new_days).await;
    let loans_of_book_1 = &read_all().await[0];
    assert_eq!(loans_of_book_1[1].days, Some(1));
}

/// Every entry that can hold book 1, under its old keys and under the keys that it moves to.
#[derive(Debug, Default, PartialEq)]
struct View {
    has_old_id: bool,
    has_new_id: bool,
    by_old_isbn: Option<i32>,
    by_new_isbn: Option<i32>,
    old_shelf: Vec<i32>,
    new_shelf: Vec<i32>,
    first_on_old_shelf: Vec<i32>,
    first_on_new_shelf: Vec<i32>,
}

impl View {
    async fn of(cache: &Cache) -> Self {
        Self {
            has_old_id: title(cache, 1).await.is_some(),
            has_new_id: title(cache, -1).await.is_some(),
            by_old_isbn: id_by_isbn(cache, "isbn 1").await,
            by_new_isbn: id_by_isbn(cache, "moved").await,
            old_shelf: shelf(cache, 1).await,
            new_shelf: shelf(cache, 2).await,
            first_on_old_shelf: first_on_shelf(cache, 1).await,
            first_on_new_shelf: first_on_shelf(cache, 2).await,
        }
    }
}

#[tokio::test]
async fn updating_a_key_drops_the_old_and_the_new() {
    let library = Library::with_books(12).await;
    let cache = library.cache(long_bound()).await;
    let at_first = View {
        has_old_id: true,
        has_new_id: false,
        by_old_isbn: Some(1),
        by_new_isbn: None,
        old_shelf: vec![11, 1],
        new_shelf: vec![2, 12],
        first_on_old_shelf: vec![1, 11],
        first_on_new_shelf: vec![2, 12],
    };
    assert_eq!(View::of(&cache).await, at_first);

    let update = "UPDATE books SET id = -1, isbn = 'moved', shelf = 2 WHERE id = 1";
    library.change(&cache, update).await;
    let moved = View {
        has_old_id: false,
        has_new_id: true,
        by_old_isbn: None,
        by_new_isbn: Some(-1),
        old_shelf: vec![11],
        new_shelf: vec![2, 12, -1],
        first_on_old_shelf: vec![11],
        first_on_new_shelf: vec![-1, 2],
    };
    assert_eq!(View::of(&cache).await, moved);

    let delete = "DELETE FROM books WHERE id = -1";
    library.change(&cache, delete).await;
    let deleted = View {
        has_new_id: false,
        by_new_isbn: None,
        new_shelf: vec![2, 12],
        first_on_new_shelf: vec![2, 12],
        ..moved
    };
    assert_eq!(View::of(&cache).await, deleted);

    library.change(&cache, "TRUNCATE books").await;
    assert_eq!(View::of(&cache).await, View::default());
}

#[tokio::test]
async fn an_update_of_100_000_rows_drops_its_regions_and_no_others() {
    let library = Library::with_books(100_000).await;
    let cache = library.cache(long_bound()).await;
    let ids = [1, 50_000, 100_000];
    books(&cache, &ids).await;
    loan_days(&cache, 1).await;

    let update = "UPDATE books SET name = 'all new'";
    library.change(&cache, update).await;

    for id in ids {
        assert_eq!(title(&cache, id).await.as_deref(), Some("all new"));
    }
    assert_eq!(statements(&cache, loan_days(&cache, 1)).await, 0);
}

#[tokio::test]
async fn other_roles_and_replication_write_the_feed_too() {
    let library = Library::with_books(3).await;
    let cache = library.cache(long_bound()).await;
    let create_role = "CREATE ROLE clerk; GRANT SELECT, UPDATE ON books TO clerk";
    library.database.psql(create_role);

    // The clerk has no rights on the feed's tables, and a replica skips ordinary triggers.
    for (setting, new_title) in [
        ("ROLE clerk", "a"),
        ("session_replication_role = replica", "b"),
    ] {
        title(&cache, 1).await;

        let update = format!(
            "SET {setting};
            SET search_path = '';
            UPDATE public.books SET name = '{new_title}'"
        );
        library.change(&cache, &update).await;

        assert_eq!(title(&cache, 1).await.as_deref(), Some(new_title));
    }
}

#[tokio::test]
async fn the_checker_finds_a_broken_promise_and_nothing_else() {
    let library = Library::with_books(3).await;
    let checking_often = || long_bound().check_interval(Some(Duration::from_millis(5)));
    let coherent = library.cache(checking_often()).await;
    // This cache is wrongly told that the books never change.
    let wrongly_declared = checking_often().region("books", RegionOptions::new().read_only());
    let stale = library.cache(wrongly_declared).await;
    title(&stale, 1).await;

    eventually("samples are checked amid changes", async || {
        let update = sqlx::query("UPDATE books SET name = random()::text");
        update.execute(&library.pool).await.unwrap();
        for _ in 0..20 {
            tokio::join!(title(&coherent, 1), title(&stale, 1));
        }
        coherent.stats().checked >= 20 && stale.stats().mismatches > 0
    })
    .await;

    assert_eq!(coherent.stats().mismatches, 0);
}
