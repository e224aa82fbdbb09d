//! A list and its entities are from one moment.

use std::sync::Arc;
use std::time::Duration;

use calb_cache::{RegionOptions, Session};

use crate::library::{
    BY_ISBN, Book, FIRST_ON_SHELF, Library, SHELF, polling_on_demand, statements,
};

const GIVE_AWAY: &str = "UPDATE books SET shelf = 2, isbn = 'other', name = 'secret' WHERE id = 1";

/// The titles on the first shelf by each kind of list, and the title that has the first ISBN.
async fn titles(session: &Session) -> [Vec<String>; 3] {
    let titles = |books: Vec<Arc<Book>>| books.iter().map(|book| book.title.clone()).collect();
    [
        session.collection(&SHELF, 1).await.unwrap(),
        session.query(&FIRST_ON_SHELF, (1, 2)).await.unwrap(),
        Vec::from_iter(session.find(&BY_ISBN, "isbn 1").await.unwrap()),
    ]
    .map(titles)
}

#[tokio::test]
async fn an_old_list_never_shows_a_row_as_its_new_owner_has_it() {
    let hour = Duration::from_secs(3600);
    // The lists stay cached, and the books are loaded for each read.
    let no_room = RegionOptions::new().cap(0);
    for lists in [RegionOptions::new(), RegionOptions::new().ttl_only(hour)] {
        let library = Library::with_books(1).await;
        let builder = polling_on_demand().other_regions(lists);
        let cache = library.cache(builder.region("books", no_room)).await;
        assert_eq!(titles(&cache.session()).await, [["title 1"]; 3]);

        library.database.psql(GIVE_AWAY);

        let session = cache.session();
        for _ in 0..2 {
            assert_eq!(titles(&session).await, [[""; 0]; 3]);
        }
    }
}

#[tokio::test]
async fn a_new_list_never_shows_a_row_as_its_old_owner_had_it() {
    let library = Library::with_books(1).await;
    let cache = library.cache(polling_on_demand()).await;
    let session = cache.session();
    session.get::<Book>(1).await.unwrap();

    library.database.psql(GIVE_AWAY);

    let books = session.collection(&SHELF, 2).await.unwrap();
    assert_eq!(books[0].shelf, 2);
}

#[tokio::test]
async fn a_list_outlasts_a_change_that_leaves_it_as_it_is_and_a_session_keeps_its_answer() {
    let library = Library::with_books(1).await;
    let cache = library.cache(polling_on_demand()).await;
    let isbn_in = async |session: &Session| {
        let books = session.collection(&SHELF, 1).await.unwrap();
        books[0].isbn.clone()
    };
    let early = cache.session();
    assert_eq!(isbn_in(&early).await, "isbn 1");

    library.database.psql("UPDATE books SET isbn = 'new'");
    cache.session().catch_up().await.unwrap();

    let late = cache.session();
    assert_eq!(statements(&cache, isbn_in(&late)).await, 1);
    let polls = cache.stats().feed_polls;
    assert_eq!(statements(&cache, isbn_in(&cache.session())).await, 0);
    assert_eq!(isbn_in(&late).await, "new");
    assert_eq!(isbn_in(&early).await, "isbn 1");
    assert_eq!(cache.stats().feed_polls, polls);
}
