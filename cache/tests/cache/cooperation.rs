//! Two caches that ask each other. The end-to-end tests have the real transport.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use calb_cache::__internals::{Peers, answer_peer, cooperate};
use calb_cache::{Budget, Builder, Cache, Entity};
use calb_testkit::eventually;
use futures_util::future::BoxFuture;

use crate::library::*;

#[derive(Entity)]
#[entity(table = "books", region = "secrets", private)]
struct Secret {
    id: i32,
    name: String,
}

/// The other cache, which is home to every hash that leaves `remainder` when halved.
struct Other {
    cache: Cache,
    remainder: Option<u64>,
    is_down: AtomicBool,
    answers: Mutex<Vec<u8>>,
}

impl Peers for Other {
    fn home(&self, hash: u64) -> Option<u64> {
        self.remainder
            .is_none_or(|remainder| hash % 2 == remainder)
            .then_some(0)
    }

    fn ask(&self, _: u64, question: Vec<u8>) -> BoxFuture<'_, Option<Vec<u8>>> {
        Box::pin(async move {
            let answer = answer_peer(&self.cache, &question).await;
            self.answers.lock().unwrap().extend(&answer);
            (!self.is_down.load(SeqCst)).then_some(answer)
        })
    }
}

fn introduce(asker: &Cache, home: &Cache, remainder: Option<u64>) -> Arc<Other> {
    let other = Arc::new(Other {
        cache: home.clone(),
        remainder,
        is_down: false.into(),
        answers: Mutex::default(),
    });
    cooperate(&asker, other.clone());
    other
}

fn builder() -> Builder {
    patient().entity::<Secret>().check_interval(None)
}

/// An asker, and the home of everything.
async fn pair(library: &Library, asker: Builder, home: Builder) -> (Cache, Cache, Arc<Other>) {
    let (home, asker) = (library.cache(home).await, library.cache(asker).await);
    introduce(&home, &asker, Some(2));
    let link = introduce(&asker, &home, None);
    (asker, home, link)
}

#[tokio::test]
async fn each_entity_is_loaded_once_by_its_home_in_one_batch() {
    let library = Library::with_books(100).await;
    let caches = [
        library.cache(builder()).await,
        library.cache(builder()).await,
    ];
    introduce(&caches[0], &caches[1], Some(1));
    introduce(&caches[1], &caches[0], Some(0));
    let ids: Vec<_> = (1..=101).collect();
    // At the same time, so that each is asked while it asks.
    let read = async |cache: &Cache| {
        let books = cache.session().get_many::<Book>(&ids).await.unwrap();
        assert!(
            books
                .iter()
                .map(|book| book.as_ref().map(|book| book.id))
                .eq((1..=100).map(Some).chain([None]))
        );
    };
    let both = async { tokio::join!(read(&caches[0]), read(&caches[1])) };
    tokio::time::timeout(Duration::from_secs(30), both)
        .await
        .expect("neither waits for the other");
    let stats = caches.each_ref().map(Cache::stats);
    assert_eq!(
        stats
            .each_ref()
            .map(|stats| (stats.statements, stats.peer_calls)),
        [(1, 1); 2]
    );
    assert_eq!(
        stats[0].regions[0].entries + stats[1].regions[0].entries,
        101
    );
}

#[tokio::test]
async fn every_kind_of_region_travels_but_a_private_one() {
    let library = Library::with_books(30).await;
    let (asker, home, link) = pair(&library, builder(), builder()).await;
    let secret = asker.session().get::<Secret>(1).await.unwrap().unwrap();
    assert_eq!(
        (secret.name.as_str(), asker.stats().statements),
        ("title 1", 1)
    );
    assert!(link.answers.lock().unwrap().is_empty());

    for _ in 0..2 {
        assert_eq!(
            (shelf(&asker, 3).await, first_on_shelf(&asker, 4).await),
            (vec![3, 23, 13], vec![4, 14])
        );
        assert_eq!(
            asker
                .session()
                .find(&BY_ISBN, "isbn 5")
                .await
                .unwrap()
                .unwrap()
                .id,
            5
        );
        let loans = asker.session().embedded(&LOANS, 1).await.unwrap();
        assert!(
            loans
                .iter()
                .map(|loan| loan.days)
                .eq([Some(7), None, Some(14)])
        );
    }
    assert_eq!(
        (
            asker.stats().statements,
            home.stats().statements,
            asker.stats().peer_calls
        ),
        (1, 4, 8)
    );
}

#[tokio::test]
async fn a_hot_entity_is_kept_where_it_is_read_and_dropped_when_it_changes() {
    let library = Library::with_books(1).await;
    let (asker, _home, _) = pair(&library, builder(), builder()).await;
    for _ in 0..50 {
        title(&asker, 1).await;
    }
    assert_eq!(asker.stats().peer_calls, 10);
    assert!(asker.stats().copy_bytes > 0);
    library
        .change(&asker, "UPDATE books SET name = 'new'")
        .await;
    assert_eq!(title(&asker, 1).await.unwrap(), "new");
}

#[tokio::test]
async fn a_home_that_is_behind_catches_up_or_is_not_used() {
    let library = Library::with_books(1).await;
    let (home, link) = library
        .linked_cache(builder().poll_interval(Duration::from_secs(50)))
        .await;
    let asker = library.cache(builder()).await;
    introduce(&home, &asker, Some(2));
    introduce(&asker, &home, None);
    title(&home, 1).await;
    library
        .change(&asker, "UPDATE books SET name = 'second'")
        .await;
    assert_eq!(title(&asker, 1).await.unwrap(), "second");
    eventually("the home has polled", async || {
        title(&home, 1).await.unwrap() == "second"
    })
    .await;

    link.hold_next("_truncate");
    library
        .change(&asker, "UPDATE books SET name = 'third'")
        .await;
    let failures = asker.stats().peer_failures;
    assert_eq!(title(&asker, 1).await.unwrap(), "third");
    assert_eq!(
        (
            title(&home, 1).await.unwrap().as_str(),
            asker.stats().peer_failures
        ),
        ("second", failures + 1)
    );
}

#[tokio::test]
async fn a_home_on_another_database_or_of_another_release_is_not_used() {
    #[derive(Entity)]
    #[entity(table = "books")]
    struct Earlier {
        id: i32,
        name: String,
    }
    let (library, other) = (Library::with_books(1).await, Library::with_books(0).await);
    for home in [
        other.cache(builder()).await,
        library.cache(Cache::builder().entity::<Earlier>()).await,
    ] {
        let asker = library.cache(builder()).await;
        introduce(&home, &asker, Some(2));
        introduce(&asker, &home, None);
        assert_eq!(
            (
                title(&asker, 1).await.unwrap().as_str(),
                asker.stats().peer_failures
            ),
            ("title 1", 1)
        );
    }
}

#[tokio::test]
async fn copies_are_evicted_before_the_last_one() {
    let library = Library::with_books(5000).await;
    let (asker, _home, link) = pair(
        &library,
        builder().budget(Budget::Bytes(1 << 20)),
        builder(),
    )
    .await;
    let ids: Vec<_> = (1..=5000).collect();
    // Private entities are always the last copy. These take half the budget.
    asker
        .session()
        .get_many::<Secret>(&ids[..2500])
        .await
        .unwrap();
    link.is_down.store(true, SeqCst);
    for batch in ids.chunks(100).cycle().take(150) {
        assert!(
            asker
                .session()
                .get_many::<Book>(batch)
                .await
                .unwrap()
                .iter()
                .all(Option::is_some)
        );
    }
    let (own, copies) = (region(&asker, "secrets"), region(&asker, "books"));
    assert!(
        copies.evictions > 5000 && own.entries > 2400,
        "{own:?} {copies:?}"
    );
}
