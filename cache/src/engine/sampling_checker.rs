//! The sampling checker, which compares entries that were just served with the database.
//!
//! It finds what the feed cannot, such as a query that was vouched for by mistake.
//!
//! A difference alone is no fault, since the row may have changed a moment ago. But any change that
//! the checker's statement saw is also seen by a poll that begins after it. So if the very same
//! entry is still stored after such a poll, the feed will never invalidate it, and it is wrong.

use std::slice;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;

use super::load::{ValueReader, Wanted};
use crate::db::{Database, Purpose};
use crate::error::Error;
use crate::feed::Feed;
use crate::figure::Counter;
use crate::region::Consistency;
use crate::row::StoreKey;
use crate::store::Store;

/// While a sample is wanted, one in this many hits becomes it. If the first hit did, the sample
/// would always be what a page reads first.
const HITS_PER_SAMPLE: u32 = 16;

#[derive(Default)]
pub(crate) struct SamplingChecker {
    wants_sample: AtomicBool,
    sample: Mutex<Option<StoreKey>>,
    pub(crate) checked: Counter,
    pub(crate) mismatches: Counter,
}

impl SamplingChecker {
    /// Offers the key of a hit as the next sample. Nearly always, this is one atomic load.
    #[inline]
    pub(crate) fn offer(&self, key: &StoreKey) {
        if self.wants_sample.load(Relaxed) {
            self.draw_for(key);
        }
    }

    #[cold]
    fn draw_for(&self, key: &StoreKey) {
        if rand::random_ratio(1, HITS_PER_SAMPLE) {
            self.wants_sample.store(false, Relaxed);
            *self.sample.lock() = Some(key.clone());
        }
    }

    /// Checks the sample that was taken since the last call, and asks for the next.
    pub(crate) async fn check_sample(
        &self,
        store: &Store,
        database: &Database,
        feed: Option<&Feed>,
    ) -> Result<(), Error> {
        let Some(key) = self.take_sample() else {
            return Ok(());
        };
        let Some(cached) = store.peek(&key) else {
            return Ok(());
        };
        let region = &store.regions[key.region];
        let may_be_stale = region.options.consistency == Consistency::TtlOnly;
        if may_be_stale || !region.cacheability.is_cached.get() {
            return Ok(());
        }

        let source = &region.source;
        let wanted = Wanted {
            region,
            keys: slice::from_ref(&key.value),
            earlier: &[None],
            purpose: Purpose::Upkeep,
            is_shared: true,
            derived: None,
        };
        let fetched = database.read_values(wanted).await?;
        self.checked.add(1);
        let mut current = fetched.values.iter();
        if current.all(|current| source.are_equal(&cached.value, &current.value)) {
            return Ok(());
        }

        if let Some(feed) = feed {
            let has_polled = feed.poll_now().await;
            if !has_polled {
                return Ok(());
            }
        }
        let after_poll = store.peek(&key);
        if after_poll.is_some_and(|entry| entry.value.is_same_instance(&cached.value)) {
            self.mismatches.add(1);
            drop_what_is_in_doubt(store, key.region);
            database.followed.doubted.notify_one();
            tracing::warn!(
                region = source.name,
                "a cached entry differed from the database; emptied the regions in doubt"
            );
        }
        Ok(())
    }

    fn take_sample(&self) -> Option<StoreKey> {
        let sample = self.sample.lock().take();
        self.wants_sample.store(true, Relaxed);
        sample
    }
}

/// One wrong entry is seldom alone. A query's may be the fault of its own declaration. Any other
/// shows that a change to its table has gone unreported, which concerns all who watch that table.
fn drop_what_is_in_doubt(store: &Store, wrong_region: usize) {
    let wrong = &store.regions[wrong_region];
    for (position, region) in store.regions.iter().enumerate() {
        let shares_table = wrong
            .source
            .lookup
            .table()
            .is_some_and(|own| region.tables().contains(&own));
        if position == wrong_region || (shares_table && !wrong.is_query()) {
            store.invalidate_region(position);
        }
    }
}
