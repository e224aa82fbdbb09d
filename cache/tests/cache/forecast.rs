//! The rules by which the simulator counts, against the counts of a real cache.

use std::collections::HashSet;

use calb_cache::__internals::Forecast;
use calb_cache::Cache;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::library::{Book, LOANS, Library, SHELF, long_bound};

// The positions of the regions, in the order in which `library.rs` declares them.
const BOOKS: usize = 0;
const SHELVES: usize = 2;
const LOANS_OF_BOOK: usize = 3;

const BOOK_COUNT: i32 = 40;

/// Which keys the cache holds, by region. Its budget is so large that it evicts none.
#[derive(Default)]
struct Held(HashSet<(usize, i32)>);

impl Held {
    /// Counts a read of distinct `keys`, which are all held afterwards.
    fn read(&mut self, forecast: &mut Forecast, region: usize, keys: &[i32]) {
        let mut misses = 0;
        for &key in keys {
            let was_missing = self.0.insert((region, key));
            misses += u64::from(was_missing);
        }
        let hits = keys.len() as u64 - misses;
        let element_region = (region == SHELVES).then_some(BOOKS);
        forecast.add_read(region, element_region, hits, misses);
    }
}

/// The hits, misses and statements of all regions so far.
fn counts(cache: &Cache) -> [u64; 3] {
    let stats = cache.stats();
    let hits = stats.regions.iter().map(|region| region.hits).sum();
    let misses = stats.regions.iter().map(|region| region.misses).sum();
    [hits, misses, stats.statements]
}

#[tokio::test]
async fn the_forecast_counts_what_a_session_does() {
    let library = Library::with_books(BOOK_COUNT.unsigned_abs()).await;
    let cache = library.cache(long_bound()).await;
    let mut rng = StdRng::seed_from_u64(2011);
    let mut held = Held::default();
    let mut expected = [0; 3];

    for request in 0..200 {
        if request % 25 == 0 {
            cache.clear();
            held = Held::default();
        }
        let session = cache.session();
        let mut forecast = Forecast::default();

        // A page shows a shelf or three books, and then the loans of those books.
        let ids: Vec<i32> = if rng.random_bool(0.4) {
            let shelf = rng.random_range(0..10);
            held.read(&mut forecast, SHELVES, &[shelf]);
            let books = session.collection(&SHELF, shelf).await.unwrap();
            books.iter().map(|book| book.id).collect()
        } else {
            let first = rng.random_range(1..BOOK_COUNT - 1);
            let ids = vec![first, first + 1, first + 2];
            session.get_many::<Book>(&ids).await.unwrap();
            ids
        };
        held.read(&mut forecast, BOOKS, &ids);
        session.embedded_many(&LOANS, &ids).await.unwrap();
        held.read(&mut forecast, LOANS_OF_BOOK, &ids);

        expected[0] += forecast.hits;
        expected[1] += forecast.misses;
        expected[2] += forecast.statements;
        assert_eq!(counts(&cache), expected, "after request {request}");
    }
}
