//! The sampling checker: compares entries that were just served with the database.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;

use crate::Error;
use crate::cache::Core;
use crate::database::Purpose;
use crate::key::StoreKey;
use crate::region::Consistency;
use crate::value::Value;

#[derive(Default)]
pub(crate) struct Audit {
    wants_sample: AtomicBool,
    sample: Mutex<Option<StoreKey>>,
    pub(crate) checked: AtomicU64,
    pub(crate) mismatches: AtomicU64,
}

impl Audit {
    /// Called for every hit.
    pub(crate) fn offer(&self, key: &StoreKey) {
        // By chance, or the sample would always be what a page reads first.
        if self.wants_sample.load(Relaxed) && rand::random_ratio(1, 16) {
            self.wants_sample.store(false, Relaxed);
            *self.sample.lock() = Some(key.clone());
        }
    }
}

/// Checks the sample taken since the last call, and asks for the next.
pub(crate) async fn check_sample(core: &Core) -> Result<(), Error> {
    let sample = core.audit.sample.lock().take();
    core.audit.wants_sample.store(true, Relaxed);
    let Some(key) = sample else { return Ok(()) };
    let region = &core.store.regions[key.region];
    let may_be_stale = region.options.consistency == Consistency::TtlOnly;
    let Some(cached) = core.store.peek(&key).filter(|_| !may_be_stale) else {
        return Ok(());
    };

    let keys = std::slice::from_ref(&key.value);
    let fetched = region
        .source
        .fetch(&core.database, keys, Purpose::Upkeep)
        .await?;
    core.audit.checked.fetch_add(1, Relaxed);
    if fetched
        .values
        .iter()
        .all(|stored| region.source.same(&cached.value, &stored.value))
    {
        return Ok(());
    }
    // A difference is a fault only if the feed, once past this moment, leaves the entry standing.
    if let Some(feed) = &core.feed
        && !feed.poll_now().await
    {
        return Ok(());
    }
    if core
        .store
        .peek(&key)
        .is_some_and(|entry| is_same_load(&entry.value, &cached.value))
    {
        core.audit.mismatches.fetch_add(1, Relaxed);
        core.store.invalidate(&key);
        tracing::warn!(
            region = region.source.name,
            "a cached entry differed from the database; dropped it"
        );
    }
    Ok(())
}

fn is_same_load(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::Object(left), Value::Object(right)) => std::sync::Arc::ptr_eq(left, right),
        (Value::Ids(left), Value::Ids(right)) => std::sync::Arc::ptr_eq(left, right),
        (left, right) => matches!((left, right), (Value::Nothing, Value::Nothing)),
    }
}
