//! The read path against a real PostgreSQL server.

use std::sync::Arc;
use std::time::Duration;

use calb_cache::{Budget, Cache, Dependency, Entity, Error, Eviction, Query, RegionOptions};
use calb_testkit::eventually;
use futures_util::future::join_all;

use crate::library::*;

#[tokio::test]
async fn each_kind_of_lookup_costs_one_statement_and_then_none() {
    let library = Library::with_books(30).await;
    let cache = library.cache(patient()).await;
    for expected in [1, 0] {
        let by_id = async { assert_eq!(title(&cache, 7).await.as_deref(), Some("title 7")) };
        let absent = async { assert_eq!(title(&cache, 99).await, None) };
        let by_key = async {
            assert_eq!(
                cache
                    .session()
                    .find(&BY_ISBN, "isbn 8")
                    .await
                    .unwrap()
                    .unwrap()
                    .id,
                8
            )
        };
        let collection = async { assert_eq!(shelf(&cache, 3).await, [3, 23, 13]) };
        let query = async {
            assert_eq!(
                cache
                    .session()
                    .query(&FIRST_ON_SHELF, (4, 2))
                    .await
                    .unwrap()[1]
                    .id,
                14
            )
        };
        let embedded = async {
            let loans = cache
                .session()
                .embedded_many(&LOANS, &[2, 1])
                .await
                .unwrap();
            assert!(loans[0].is_empty());
            assert_eq!(
                loans[1].iter().map(|loan| loan.days).collect::<Vec<_>>(),
                [Some(7), None, Some(14)]
            );
        };
        assert_eq!(statements(&cache, by_id).await, expected);
        assert_eq!(statements(&cache, absent).await, expected);
        assert_eq!(statements(&cache, by_key).await, expected);
        assert_eq!(statements(&cache, collection).await, expected);
        assert_eq!(statements(&cache, query).await, expected);
        assert_eq!(statements(&cache, embedded).await, expected);
    }
    assert_eq!(
        statements(&cache, title(&cache, 23)).await,
        0,
        "a collection's entities are cached by id"
    );
}

#[tokio::test]
async fn a_batch_fetches_only_its_misses_in_one_statement() {
    let library = Library::with_books(30).await;
    let cache = library.cache(patient()).await;
    title(&cache, 2).await;
    let books = cache
        .session()
        .get_many::<Book>(&[3, 2, 99, 3, 1])
        .await
        .unwrap();
    let ids: Vec<_> = books
        .iter()
        .map(|book| book.as_ref().map(|book| book.id))
        .collect();
    assert_eq!(ids, [Some(3), Some(2), None, Some(3), Some(1)]);
    let (stats, books) = (cache.stats(), region(&cache, "books"));
    assert_eq!((stats.statements, stats.rows), (2, 3));
    assert_eq!((books.hits, books.misses, books.entries), (1, 4, 4));
}

#[tokio::test]
async fn the_first_level_works_with_the_second_turned_off() {
    let library = Library::with_books(3).await;
    let cache = library.cache(patient().budget(Budget::Bytes(0))).await;
    let session = cache.session();
    let first = session.get::<Book>(1).await.unwrap().unwrap();
    library
        .change(&cache, "UPDATE books SET name = 'new'")
        .await;
    assert!(Arc::ptr_eq(
        &first,
        &session.get::<Book>(1).await.unwrap().unwrap()
    ));
    assert_eq!(title(&cache, 1).await.as_deref(), Some("new"));
    assert_eq!(
        (cache.stats().statements, region(&cache, "books").entries),
        (2, 0)
    );
}

#[tokio::test]
async fn a_load_outlives_the_caller_that_started_it() {
    let library = Library::with_books(3).await;
    let (cache, link) = library.linked_cache(patient()).await;
    link.hold_next("title 1");
    let read = |cache: Cache| tokio::spawn(async move { title(&cache, 1).await });
    let starter = read(cache.clone());
    link.until_holding().await;
    let joiners: Vec<_> = (0..20).map(|_| read(cache.clone())).collect();
    eventually("all have joined", async || {
        region(&cache, "books").coalesced == 20
    })
    .await;
    starter.abort();
    assert!(starter.await.is_err());
    link.resume();
    assert!(
        join_all(joiners)
            .await
            .into_iter()
            .all(|title| title.unwrap().as_deref() == Some("title 1"))
    );
    assert_eq!(cache.stats().statements, 1);
}

#[tokio::test]
async fn a_load_that_hangs_times_out_and_is_not_remembered() {
    let library = Library::with_books(3).await;
    let (cache, link) = library
        .linked_cache(patient().load_timeout(Duration::from_secs(2)))
        .await;
    link.hold_next("title 1");
    assert!(matches!(
        cache.session().get::<Book>(1).await,
        Err(Error::Timeout(_))
    ));
    link.resume();
    assert_eq!(title(&cache, 1).await.as_deref(), Some("title 1"));
}

#[tokio::test]
async fn regions_share_the_budget_up_to_their_caps() {
    for eviction in [Eviction::Lru, Eviction::ClockPro, Eviction::LfuAging] {
        share_the_budget(eviction).await;
    }
}

async fn share_the_budget(eviction: Eviction) {
    let library = Library::with_books(2000).await;
    let capped = patient()
        .budget(Budget::Bytes(100_000))
        .region("loans_of_book", RegionOptions::new().cap(10_000));
    let cache = library.cache(capped.eviction(eviction)).await;
    let ids: Vec<_> = (1..=1000).collect();
    for chunk in ids.chunks(10) {
        cache.session().get_many::<Book>(chunk).await.unwrap();
    }
    assert!(
        (95_000..=100_000).contains(&region(&cache, "books").bytes),
        "an unused cap reserves nothing"
    );
    for chunk in ids.chunks(10) {
        cache.session().embedded(&LOANS, 1).await.unwrap();
        cache.session().embedded_many(&LOANS, chunk).await.unwrap();
    }
    let (books, loans) = (region(&cache, "books"), region(&cache, "loans_of_book"));
    assert!(
        (1..=10_000).contains(&loans.bytes) && loans.evictions > 800,
        "{loans:?}"
    );
    // LFU takes its victims at random among equals, so each loan that passes through may cost a book.
    let least = if eviction == Eviction::LfuAging {
        60_000
    } else {
        80_000
    };
    assert!(
        books.bytes + loans.bytes <= 100_000 && books.bytes > least,
        "{eviction}: {books:?}"
    );
    let reloads = statements(&cache, cache.session().embedded(&LOANS, 1)).await;
    assert!(
        reloads == 0 || eviction != Eviction::Lru,
        "the cap drops the least recent"
    );
}

#[tokio::test]
async fn a_favourite_outlasts_a_scan_except_under_lru() {
    let library = Library::with_books(1000).await;
    for (eviction, expected) in [
        (Eviction::Lru, 1),
        (Eviction::TinyLfu, 0),
        (Eviction::ClockPro, 0),
    ] {
        let cache = library
            .cache(patient().budget(Budget::Bytes(40_000)).eviction(eviction))
            .await;
        for id in (2..100).chain([1; 12]).chain(100..400) {
            title(&cache, id).await;
            cache.stats();
        }
        assert_eq!(
            statements(&cache, title(&cache, 1)).await,
            expected,
            "{eviction}"
        );
    }
}

#[tokio::test]
async fn entries_expire_by_ttl_and_by_a_querys_own_deadline() {
    static DUE: Query<Book, ()> =
        Query::new("due", "WHERE id = 2").valid_until("now() + interval '1 hour'");
    let library = Library::with_books(3).await;
    let ttl_only = RegionOptions::new().ttl_only(Duration::from_secs(600));
    let builder = Cache::builder()
        .entity::<Book>()
        .declare(&DUE)
        .region("books", ttl_only);
    let builder = builder.region("due", RegionOptions::new().read_only());
    let cache = builder
        .build(library.pool.clone())
        .await
        .expect("no triggers are needed");
    let read = async || {
        (
            title(&cache, 1).await,
            cache.session().query_ids(&DUE, ()).await.unwrap(),
        )
    };
    for (minutes, expected) in [(0, 2), (9, 0), (2, 1), (50, 2)] {
        tokio::time::pause();
        tokio::time::advance(Duration::from_secs(60 * minutes)).await;
        tokio::time::resume();
        assert_eq!(
            statements(&cache, read()).await,
            expected,
            "after {minutes} more minutes"
        );
    }
}

#[tokio::test]
async fn estimates_match_what_the_regions_hold_when_full() {
    let library = Library::with_books(5000).await;
    let cache = library
        .cache(patient().budget(Budget::Percent(200.0)))
        .await;
    for number in 0..10 {
        shelf(&cache, number).await;
    }
    cache.session().embedded(&LOANS, 1).await.unwrap();
    for name in ["books", "shelf", "loans_of_book"] {
        let region = region(&cache, name);
        assert!(
            region.bytes.abs_diff(region.full_bytes) <= region.bytes / 50,
            "{region:?}"
        );
    }
    let stats = cache.stats();
    assert_eq!(
        stats.budget,
        2 * stats
            .regions
            .iter()
            .map(|region| region.full_bytes)
            .sum::<u64>()
    );
}

#[tokio::test]
async fn text_and_uuid_keys_stay_data() {
    #[derive(Entity)]
    #[entity(table = "wiki.Pages", region = "pages")]
    struct Page {
        #[entity(id)]
        slug: String,
        r#ref: uuid::Uuid,
    }
    static BY_REF: calb_cache::NaturalKey<Page, uuid::Uuid> =
        calb_cache::NaturalKey::new("by_ref", "ref");
    let library = Library::with_books(0).await;
    library
        .database
        .psql(r#"CREATE SCHEMA wiki; CREATE TABLE wiki."Pages" (slug text PRIMARY KEY, ref uuid)"#);
    let cache = library
        .cache(Cache::builder().entity::<Page>().declare(&BY_REF))
        .await;
    let (slug, reference) = ("a:b'; --\"{日本}".to_owned(), uuid::Uuid::from_u128(0xABC));
    assert!(cache.session().get::<Page>(&slug).await.unwrap().is_none());
    assert!(
        cache
            .session()
            .find(&BY_REF, reference)
            .await
            .unwrap()
            .is_none()
    );

    library
        .change(
            &cache,
            &format!(r#"INSERT INTO wiki."Pages" VALUES ($${slug}$$, '{reference}')"#),
        )
        .await;
    let pages = cache
        .session()
        .get_many::<Page>(&["nul\0".to_owned(), slug.clone()])
        .await
        .unwrap();
    assert!(pages[0].is_none());
    assert_eq!(pages[1].as_ref().unwrap().r#ref, reference);
    assert_eq!(
        cache
            .session()
            .find(&BY_REF, reference)
            .await
            .unwrap()
            .unwrap()
            .slug,
        slug
    );
}

#[tokio::test]
async fn mistakes_in_declarations_are_named() {
    static BAD: Query<Book, ()> =
        Query::new("bad", "").depends_on(&[Dependency::on("books").key("shelf", 1)]);
    let library = Library::with_books(1).await;
    for (builder, expected) in [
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
    ] {
        let error = builder
            .build(library.pool.clone())
            .await
            .unwrap_err()
            .to_string();
        assert!(error.contains(expected), "{error}");
    }
    let cache = library.cache(declarations()).await;
    assert!(matches!(
        cache.session().get::<Loan>(1).await,
        Err(Error::Undeclared("loans"))
    ));
}
