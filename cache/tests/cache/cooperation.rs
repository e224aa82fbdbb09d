//! Two caches that ask each other by direct calls. The end-to-end tests have the real transport.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use calb_cache::__internals::{Peers, SharedKey, answer_peer, cooperate};
use calb_cache::{Budget, Builder, Cache, Entity};
use calb_testkit::eventually;
use futures_util::future::BoxFuture;
use tokio::time::timeout;

use crate::library::{
    Library, books, first_on_shelf, id_by_isbn, ids_of, loan_days, long_bound, region, shelf, title,
};

#[derive(Entity)]
#[entity(table = "books", region = "secrets", private)]
struct Secret {
    id: i32,
    name: String,
}

/// The keys that a peer is home to.
#[derive(Clone, Copy)]
enum HomeTo {
    Everything,
    Nothing,
    EvenHashes,
    OddHashes,
}

/// A cache's only peer.
struct Peer {
    cache: Cache,
    home_to: HomeTo,
    /// While this is set, the peer's answers are lost.
    is_down: AtomicBool,
    /// All bytes that it has answered.
    answers: Mutex<Vec<u8>>,
}

impl Peers for Peer {
    fn home(&self, key: &SharedKey<'_>) -> Option<u64> {
        const PEER_ID: u64 = 0;

        let is_home = match self.home_to {
            HomeTo::Everything => true,
            HomeTo::Nothing => false,
            HomeTo::EvenHashes => key.hash.is_multiple_of(2),
            HomeTo::OddHashes => !key.hash.is_multiple_of(2),
        };
        is_home.then_some(PEER_ID)
    }

    fn ask(&self, _: u64, question: Vec<u8>) -> BoxFuture<'_, Option<Vec<u8>>> {
        Box::pin(async move {
            let answer = answer_peer(&self.cache, &question).await;
            self.answers.lock().unwrap().extend(&answer);
            if self.is_down.load(SeqCst) {
                return None;
            }
            Some(answer)
        })
    }
}

/// Makes `other` the peer of `cache`, in that direction only.
fn give_peer(cache: &Cache, other: &Cache, home_to: HomeTo) -> Arc<Peer> {
    let peer = Arc::new(Peer {
        cache: other.clone(),
        home_to,
        is_down: AtomicBool::new(false),
        answers: Mutex::default(),
    });
    cooperate(cache, peer.clone());
    peer
}

/// Makes `home` the home of every key, and returns it as `asker` sees it.
fn connect(asker: &Cache, home: &Cache) -> Arc<Peer> {
    // Only a cache that cooperates answers questions.
    give_peer(home, asker, HomeTo::Nothing);
    give_peer(asker, home, HomeTo::Everything)
}

fn builder() -> Builder {
    long_bound().entity::<Secret>().check_interval(None)
}

#[tokio::test]
async fn each_entity_is_loaded_once_by_its_home_in_one_batch() {
    let library = Library::with_books(100).await;
    let even = library.cache(builder()).await;
    let odd = library.cache(builder()).await;
    give_peer(&even, &odd, HomeTo::OddHashes);
    give_peer(&odd, &even, HomeTo::EvenHashes);
    let ids: Vec<_> = (1..=101).collect();

    // Both read at the same time, so that each is asked while it asks.
    let both = async { tokio::join!(books(&even, &ids), books(&odd, &ids)) };
    let (from_even, from_odd) = timeout(Duration::from_secs(30), both)
        .await
        .expect("neither waits for the other");

    let expected: Vec<_> = (1..=100).map(Some).chain([None]).collect();
    assert_eq!(ids_of(&from_even), expected);
    assert_eq!(ids_of(&from_odd), expected);
    for cache in [&even, &odd] {
        assert_eq!(cache.stats().statements, 1);
        assert_eq!(cache.stats().peer_calls, 1);
    }
    let entries = region(&even, "books").entries + region(&odd, "books").entries;
    assert_eq!(entries, 101, "only its home keeps an entry");
}

#[tokio::test]
async fn every_kind_of_region_travels_but_a_private_one() {
    let library = Library::with_books(30).await;
    let home = library.cache(builder()).await;
    let asker = library.cache(builder()).await;
    let peer = connect(&asker, &home);

    let secret = asker.session().get::<Secret>(1).await.unwrap().unwrap();
    assert_eq!(secret.name, "title 1");
    assert_eq!(asker.stats().statements, 1);
    assert!(peer.answers.lock().unwrap().is_empty());

    for _ in 0..2 {
        assert_eq!(shelf(&asker, 3).await, [3, 23, 13]);
        assert_eq!(first_on_shelf(&asker, 4).await, [4, 14]);
        assert_eq!(id_by_isbn(&asker, "isbn 5").await, Some(5));
        assert_eq!(loan_days(&asker, 1).await, [Some(7), None, Some(14)]);
    }
    assert_eq!(asker.stats().statements, 1, "only the secret");
    assert_eq!(home.stats().statements, 4, "each kind once");
    assert_eq!(asker.stats().peer_calls, 8, "each kind twice");
}

#[tokio::test]
async fn a_hot_entity_is_kept_where_it_is_read_and_dropped_when_it_changes() {
    const READS_UNTIL_HOT: u64 = 10;

    let library = Library::with_books(1).await;
    let home = library.cache(builder()).await;
    let asker = library.cache(builder()).await;
    connect(&asker, &home);

    for _ in 0..50 {
        title(&asker, 1).await;
    }
    assert_eq!(asker.stats().peer_calls, READS_UNTIL_HOT);
    assert!(asker.stats().copy_bytes > 0);

    let update = "UPDATE books SET name = 'new'";
    library.change(&asker, update).await;
    assert_eq!(title(&asker, 1).await.unwrap(), "new");
}

#[tokio::test]
async fn a_home_that_is_behind_catches_up_or_is_not_used() {
    let library = Library::with_books(1).await;
    let rarely_polling = builder().poll_interval(Duration::from_secs(50));
    let (home, link) = library.linked_cache(rarely_polling).await;
    let asker = library.cache(builder()).await;
    connect(&asker, &home);
    title(&home, 1).await;

    // The asker has seen a change that the home has not, so its question makes the home poll.
    let update = "UPDATE books SET name = 'second'";
    library.change(&asker, update).await;
    assert_eq!(title(&asker, 1).await.unwrap(), "second");
    eventually("the home has polled", async || {
        title(&home, 1).await.unwrap() == "second"
    })
    .await;

    // This time the home's poll is held up. It is recognised by a setting that it makes.
    link.hold_next("enable_bitmapscan");
    let update = "UPDATE books SET name = 'third'";
    library.change(&asker, update).await;
    let failures_before = asker.stats().peer_failures;

    assert_eq!(title(&asker, 1).await.unwrap(), "third");
    assert_eq!(title(&home, 1).await.unwrap(), "second");
    assert_eq!(asker.stats().peer_failures, failures_before + 1);
}

#[tokio::test]
async fn a_home_on_another_database_or_of_another_release_is_not_used() {
    #[derive(Entity)]
    #[entity(table = "books")]
    struct EarlierBook {
        id: i32,
        name: String,
    }

    let library = Library::with_books(1).await;
    let other_library = Library::with_books(0).await;
    let on_another_database = other_library.cache(builder()).await;
    let earlier_declarations = Cache::builder().entity::<EarlierBook>();
    let of_another_release = library.cache(earlier_declarations).await;

    for home in [on_another_database, of_another_release] {
        let asker = library.cache(builder()).await;
        connect(&asker, &home);

        assert_eq!(title(&asker, 1).await.unwrap(), "title 1");
        assert_eq!(asker.stats().peer_failures, 1);
    }
}

#[tokio::test]
async fn copies_are_evicted_before_the_last_one() {
    let library = Library::with_books(5000).await;
    let home = library.cache(builder()).await;
    let small = builder().budget(Budget::Bytes(1 << 20));
    let asker = library.cache(small).await;
    let peer = connect(&asker, &home);
    let ids: Vec<_> = (1..=5000).collect();

    // A private entity is never a copy. These take half of the budget.
    let half = &ids[..2500];
    asker.session().get_many::<Secret>(half).await.unwrap();

    // While the home is down, the asker loads the books itself, and keeps them as copies.
    peer.is_down.store(true, SeqCst);
    for _ in 0..3 {
        for batch in ids.chunks(100) {
            let found = books(&asker, batch).await;
            assert!(found.iter().all(Option::is_some));
        }
    }

    let own = region(&asker, "secrets");
    let copies = region(&asker, "books");
    assert!(copies.evictions > 5000, "{copies:?}");
    assert!(own.entries > 2400, "{own:?}");
}
