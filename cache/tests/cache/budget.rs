//! How regions share the memory budget, and what each policy evicts.

use std::ops::RangeInclusive;

use calb_cache::{Budget, Eviction, RegionOptions};

use crate::library::{
    LOANS, Library, books, loan_days, long_bound, region, shelf, statements, title,
};

const BUDGET: u64 = 100_000;
const LOANS_CAP: u64 = 10_000;

/// What a store holds once many loans have passed through a cache that was full of books.
struct Shares {
    loan_bytes: RangeInclusive<u64>,
    least_book_bytes: u64,
}

#[tokio::test]
async fn regions_share_the_budget_up_to_their_caps() {
    let library = Library::with_books(2000).await;

    // Every new entry is kept, so the loans fill their cap and the books have the rest.
    let lru = Shares {
        loan_bytes: 9_000..=LOANS_CAP,
        least_book_bytes: 88_000,
    };
    check_sharing(&library, Eviction::Lru, lru).await;

    // The books came first, and have the 97 % of the budget that is for hot entries. Loans that are
    // read once pass through the other 3 %, so they never reach their cap.
    let clock_pro = Shares {
        loan_bytes: 2_500..=5_000,
        least_book_bytes: 94_000,
    };
    check_sharing(&library, Eviction::ClockPro, clock_pro).await;

    // The loans fill their cap. But each of the store's shards evicts for itself, so a loan may
    // push a book out of one shard while the cap frees room in another.
    for eviction in [Eviction::LfuAging, Eviction::WeightedLfu] {
        let lfu = Shares {
            loan_bytes: 9_000..=LOANS_CAP,
            least_book_bytes: 70_000,
        };
        check_sharing(&library, eviction, lfu).await;
    }
}

async fn check_sharing(library: &Library, eviction: Eviction, expected: Shares) {
    let builder = long_bound()
        .budget(Budget::Bytes(BUDGET))
        .region("loans_of_book", RegionOptions::new().cap(LOANS_CAP))
        .eviction(eviction);
    let cache = library.cache(builder).await;
    let ids: Vec<_> = (1..=1000).collect();

    // While no loans are read, the books may fill the whole budget.
    for batch in ids.chunks(10) {
        books(&cache, batch).await;
    }
    let book_bytes = region(&cache, "books").bytes;
    assert!(
        (95_000..=BUDGET).contains(&book_bytes),
        "an unused cap reserves nothing, but the books take {book_bytes} under {eviction}"
    );

    // Far more loans pass through than their cap holds. Those of book 1 are read again and again.
    for batch in ids.chunks(10) {
        loan_days(&cache, 1).await;
        cache.session().embedded_many(&LOANS, batch).await.unwrap();
    }
    let of_books = region(&cache, "books");
    let of_loans = region(&cache, "loans_of_book");
    let figures = format!("{eviction}: {of_loans:?}, {of_books:?}");
    assert!(expected.loan_bytes.contains(&of_loans.bytes), "{figures}");
    assert!(of_loans.evictions > 900, "{figures}");
    assert!(of_books.bytes >= expected.least_book_bytes, "{figures}");
    assert!(of_books.bytes + of_loans.bytes <= BUDGET, "{figures}");

    // Under the other evictions, the store itself may have chosen book 1's loans for a victim.
    if eviction == Eviction::Lru {
        let reloads = statements(&cache, loan_days(&cache, 1)).await;
        assert_eq!(reloads, 0, "the cap drops the least recent");
    }
}

#[tokio::test]
async fn a_favourite_outlasts_a_scan_except_under_lru() {
    const FAVOURITE: i32 = 1;

    let library = Library::with_books(1000).await;
    let cases = [
        (Eviction::Lru, 1),
        (Eviction::TinyLfu, 0),
        (Eviction::ClockPro, 0),
    ];
    for (eviction, expected_reloads) in cases {
        let builder = long_bound().budget(Budget::Bytes(40_000));
        let cache = library.cache(builder.eviction(eviction)).await;

        let warm_up = 2..100;
        let scan = 100..400;
        for id in warm_up.chain([FAVOURITE; 12]).chain(scan) {
            title(&cache, id).await;
            // This makes a store that evicts in batches catch up after each read.
            cache.stats();
        }

        let reloads = statements(&cache, title(&cache, FAVOURITE)).await;
        assert_eq!(reloads, expected_reloads, "{eviction}");
    }
}

#[tokio::test]
async fn estimates_match_what_the_regions_hold_when_full() {
    let library = Library::with_books(5000).await;
    let builder = long_bound().budget(Budget::Percent(200.0));
    let cache = library.cache(builder).await;

    // The ten shelves bring all books along, and only book 1 has loans.
    for number in 0..10 {
        shelf(&cache, number).await;
    }
    loan_days(&cache, 1).await;

    for name in ["books", "shelf", "loans_of_book"] {
        let full = region(&cache, name);
        let error = full.bytes.abs_diff(full.full_bytes);
        let two_percent = full.bytes / 50;
        assert!(error <= two_percent, "{full:?}");
    }
    let stats = cache.stats();
    let estimated: u64 = stats.regions.iter().map(|region| region.full_bytes).sum();
    assert_eq!(stats.budget, 2 * estimated);
}
