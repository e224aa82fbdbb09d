//! What each kind of read returns, and how many statements it costs.

use std::sync::Arc;
use std::time::Duration;

use calb_cache::{Budget, Cache, Dependency, Entity, Error, NaturalKey, Query, RegionOptions};
use calb_testkit::eventually;
use tokio::task::JoinHandle;
use uuid::Uuid;

use crate::library::{
    Book, FIRST_ON_SHELF, LOANS, Library, Loan, SHELF, books, days_of, declarations, id_by_isbn,
    ids_of, long_bound, region, shelf, statements, title,
};

#[tokio::test]
async fn each_kind_of_lookup_costs_one_statement_and_then_none() {
    let library = Library::with_books(30).await;
    let cache = library.cache(long_bound()).await;

    let by_id = async || assert_eq!(title(&cache, 7).await.as_deref(), Some("title 7"));
    let absent = async || assert_eq!(title(&cache, 99).await, None);
    let by_key = async || assert_eq!(id_by_isbn(&cache, "isbn 8").await, Some(8));
    let collection = async || assert_eq!(shelf(&cache, 3).await, [3, 23, 13]);
    let query = async || {
        let session = cache.session();
        let found = session.query(&FIRST_ON_SHELF, (4, 2)).await.unwrap();
        assert_eq!(found[1].id, 14);
    };
    let embedded = async || {
        let session = cache.session();
        let loans = session.embedded_many(&LOANS, &[2, 1]).await.unwrap();
        assert!(loans[0].is_empty());
        assert_eq!(days_of(&loans[1]), [Some(7), None, Some(14)]);
    };

    for expected in [1, 0] {
        assert_eq!(statements(&cache, by_id()).await, expected);
        assert_eq!(statements(&cache, absent()).await, expected);
        assert_eq!(statements(&cache, by_key()).await, expected);
        assert_eq!(statements(&cache, collection()).await, expected);
        assert_eq!(statements(&cache, query()).await, expected);
        assert_eq!(statements(&cache, embedded()).await, expected);
    }

    let sent = statements(&cache, title(&cache, 23)).await;
    assert_eq!(sent, 0, "a collection's entities are cached by id");
}

#[tokio::test]
async fn a_batch_fetches_only_its_misses_in_one_statement() {
    let library = Library::with_books(30).await;
    let cache = library.cache(long_bound()).await;
    title(&cache, 2).await;

    let found = books(&cache, &[3, 2, 99, 3, 1]).await;

    assert_eq!(ids_of(&found), [Some(3), Some(2), None, Some(3), Some(1)]);
    // The figures include the first read of book 2. The absence of book 99 is an entry too.
    let stats = cache.stats();
    assert_eq!(stats.statements, 2);
    assert_eq!(stats.rows, 3);
    let of_books = region(&cache, "books");
    assert_eq!(of_books.hits, 1);
    assert_eq!(of_books.misses, 4);
    assert_eq!(of_books.entries, 4);
}

#[tokio::test]
async fn the_first_level_works_with_the_second_turned_off() {
    let library = Library::with_books(3).await;
    let cache = library.cache(long_bound().budget(Budget::Bytes(0))).await;
    let session = cache.session();
    let first = session.get::<Book>(1).await.unwrap().unwrap();

    let update = "UPDATE books SET name = 'new'";
    library.change(&cache, update).await;

    let again = session.get::<Book>(1).await.unwrap().unwrap();
    assert!(Arc::ptr_eq(&first, &again));
    assert_eq!(title(&cache, 1).await.as_deref(), Some("new"));
    assert_eq!(cache.stats().statements, 2);
    assert_eq!(region(&cache, "books").entries, 0);
}

fn spawn_read(cache: &Cache, id: i32) -> JoinHandle<Option<String>> {
    let cache = cache.clone();
    tokio::spawn(async move { title(&cache, id).await })
}

#[tokio::test]
async fn a_load_outlives_the_caller_that_started_it() {
    let library = Library::with_books(3).await;
    let (cache, link) = library.linked_cache(long_bound()).await;
    link.hold_next("title 1");
    let starter = spawn_read(&cache, 1);
    link.until_holding().await;
    let joiners: Vec<_> = (0..20).map(|_| spawn_read(&cache, 1)).collect();
    eventually("all have joined", async || {
        region(&cache, "books").coalesced == 20
    })
    .await;

    starter.abort();
    assert!(starter.await.is_err());
    link.resume();

    for joiner in joiners {
        assert_eq!(joiner.await.unwrap().as_deref(), Some("title 1"));
    }
    assert_eq!(cache.stats().statements, 1);
}

#[tokio::test]
async fn a_load_that_hangs_times_out_and_is_not_remembered() {
    let library = Library::with_books(3).await;
    let builder = long_bound().load_timeout(Duration::from_secs(2));
    let (cache, link) = library.linked_cache(builder).await;

    link.hold_next("title 1");
    let held = cache.session().get::<Book>(1).await;
    assert!(matches!(held, Err(Error::Timeout(_))), "{held:?}");

    link.resume();
    assert_eq!(title(&cache, 1).await.as_deref(), Some("title 1"));
}

#[tokio::test]
async fn text_and_uuid_keys_stay_data() {
    #[derive(Entity)]
    #[entity(table = "wiki.Pages", region = "pages")]
    struct Page {
        #[entity(id)]
        slug: String,
        r#ref: Uuid,
    }
    static BY_REF: NaturalKey<Page, Uuid> = NaturalKey::new("by_ref", "ref");

    let library = Library::with_books(0).await;
    library.database.psql(
        r#"CREATE SCHEMA wiki;
        CREATE TABLE wiki."Pages" (slug text PRIMARY KEY, ref uuid)"#,
    );
    let builder = Cache::builder().entity::<Page>().declare(&BY_REF);
    let cache = library.cache(builder).await;
    // These characters mean something in SQL, in an array literal or in the feed's tags.
    let slug = "a:b'; --\"{日本}".to_owned();
    let reference = Uuid::from_u128(0xABC);
    let find_by_reference = async || cache.session().find(&BY_REF, reference).await.unwrap();

    // Both absences are cached, so the insert shows only if its tags match these keys.
    assert!(cache.session().get::<Page>(&slug).await.unwrap().is_none());
    assert!(find_by_reference().await.is_none());
    let insert = format!(r#"INSERT INTO wiki."Pages" VALUES ($${slug}$$, '{reference}')"#);
    library.change(&cache, &insert).await;

    // PostgreSQL refuses text with a zero byte, which must not fail the rest of the batch.
    let slugs = ["nul\0".to_owned(), slug.clone()];
    let pages = cache.session().get_many::<Page>(&slugs).await.unwrap();
    assert!(pages[0].is_none());
    assert_eq!(pages[1].as_ref().unwrap().r#ref, reference);
    assert_eq!(find_by_reference().await.unwrap().slug, slug);
}

#[tokio::test]
async fn mistakes_in_declarations_are_named() {
    static BAD: Query<Book, ()> =
        Query::new("bad", "").depends_on(&[Dependency::on("books").key("shelf", 1)]);

    let library = Library::with_books(1).await;
    let mistakes = [
        (
            declarations(),
            "the change feed is not installed for books, loans",
        ),
        (Cache::builder().declare(&SHELF), "`books` was not declared"),
        (
            declarations().entity::<Book>(),
            "two regions are named `books`",
        ),
        (
            declarations().region("boks", RegionOptions::new()),
            "options were given for `boks`",
        ),
        (
            declarations().declare(&BAD),
            "query `bad` depends on $1, but has 0 parameters",
        ),
        (
            declarations().poll_interval(Duration::from_secs(5)),
            "below the staleness bound",
        ),
    ];
    for (builder, expected) in mistakes {
        let message = library.build_error(builder).await;
        assert!(message.contains(expected), "{message}");
    }

    // Loans are declared only as embedded rows, and not as an entity class.
    let cache = library.cache(declarations()).await;
    let loan = cache.session().get::<Loan>(1).await;
    assert!(matches!(loan, Err(Error::Undeclared("loans"))), "{loan:?}");
}
