//! The count of stale pages, which `compare` and `emulate` take from the pages themselves.

use crate::support::{number, runs_of};

/// The skew has many users meet at the same items.
const BIDDING: &str = "compare --scale tiny --mix bidding --skew 1 --servers 2 --clients 16 \
                       --cache-size 100% --rounds 1 --warm-up 0s --requests 1500 \
                       --database-cpu none";

#[test]
fn entries_that_only_expire_give_stale_pages() {
    let runs = runs_of(&format!("{BIDDING} --policies round-robin --ttl-only 1h"));

    let run = &runs[0];
    assert!(number(run, "stale_reads") > 0.0, "{run}");
    let oldest = number(run, "max_staleness_ms");
    assert!(
        oldest > 0.0 && oldest < 1e3 * number(run, "seconds"),
        "{run}"
    );
}

#[test]
fn no_page_is_stale_without_a_cache_and_none_of_ours_is_older_than_the_bound() {
    let runs = runs_of(&format!("{BIDDING} --policies no-cache,round-robin"));
    assert_eq!(runs[0]["stale_reads"], 0);
    assert!(number(&runs[1], "max_staleness_ms") <= 1000.0);

    let classic = runs_of(&format!("{BIDDING} --policies no-cache --classic"));
    assert_eq!(classic[0]["stale_reads"], 0);
}
