//! Keeping the entries of a region with a TTL fresh: by a conditional fetch when one is found
//! expired, and by loading those with credit again before they expire.

pub(crate) mod conditional;
mod credits;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use self::conditional::Version;
use self::credits::Credits;
pub use self::credits::Refresh;
use crate::RegionOptions;
use crate::cache::Core;
use crate::fetch::Reason;
use crate::key::{KeyValue, StoreKey};
use crate::size::{HeapSize, allocation};
use crate::source::Lookup;
use crate::store::Store;

/// An entry is renewed within this last part of its life.
const LEAD: f64 = 0.2;
const KEYS_PER_STATEMENT: usize = 512;
/// A schedule is weeded when it is this much longer than twice its region.
const SLACK: usize = 256;

/// What an entry needs in order to be renewed.
pub(crate) struct Renewal {
    version: Version,
    value_bytes: usize,
    credits: Mutex<Credits>,
}

impl Renewal {
    /// For a load that follows `earlier`. None if the region renews nothing.
    pub(crate) fn next(
        options: &RegionOptions,
        earlier: Option<&Self>,
        was_asked_for: bool,
        version: Version,
        value_bytes: usize,
    ) -> Option<Box<Self>> {
        if options.refresh.is_none() && options.version_column.is_none() {
            return None;
        }
        let mut credits = earlier.map_or_else(Credits::none, |earlier| *earlier.credits.lock());
        if let Some(policy) = options.refresh.filter(|_| was_asked_for) {
            credits.miss(policy, earlier.is_some());
        }
        Some(Box::new(Self {
            version,
            value_bytes,
            credits: credits.into(),
        }))
    }

    /// For an entity that a list's statement brought along. It keeps the credit it had.
    pub(crate) fn brought(store: &Store, key: &StoreKey, value_bytes: usize) -> Option<Box<Self>> {
        let options = &store.regions[key.region].options;
        let earlier = options.refresh.and_then(|_| store.peek_at_any_age(key));
        Self::next(
            options,
            earlier.as_ref().and_then(|entry| entry.renewal()),
            false,
            None,
            value_bytes,
        )
    }

    pub(crate) fn hit(&self, policy: Refresh) {
        self.credits.lock().hit(policy);
    }

    /// With its place in the schedule.
    pub(crate) fn bytes(&self) -> usize {
        allocation(size_of::<Self>()) + self.version.heap_bytes() + size_of::<(Instant, KeyValue)>()
    }
}

/// One region's entries by when they expire. All live as long, so that is the order they came in.
#[derive(Default)]
pub(crate) struct Schedule(Mutex<VecDeque<(Instant, KeyValue)>>);

impl Schedule {
    pub(crate) fn add(&self, expires: Instant, key: &KeyValue) {
        self.0.lock().push_back((expires, key.clone()));
    }
}

/// Drops the places of entries that were evicted or replaced, which are outside the budget.
fn weed(store: &Store, region: usize) {
    let (schedule, entries) = (
        &store.schedules[region].0,
        store.regions[region].counters.entries.load(Relaxed),
    );
    if schedule.lock().len() > 2 * usize::try_from(entries).unwrap_or(0) + SLACK {
        let mut kept = std::mem::take(&mut *schedule.lock());
        kept.retain(|(expires, value)| {
            store
                .peek(&StoreKey {
                    region,
                    value: value.clone(),
                })
                .is_some_and(|entry| entry.expires() == Some(*expires))
        });
        let mut newer = schedule.lock();
        kept.append(&mut newer);
        kept.shrink_to_fit();
        *newer = kept;
    }
}

/// Takes up to `limit` entries that are about to expire and can pay for a renewal. Those that have
/// expired already are passed over, also with a limit of 0.
fn take_due(store: &Store, region: usize, limit: usize) -> Vec<KeyValue> {
    let (declared, now, mut due) = (&store.regions[region], Instant::now(), Vec::new());
    let Some((policy, ttl)) = declared.options.refresh.zip(declared.options.ttl) else {
        return due;
    };
    let lead = ttl.mul_f64(LEAD);
    weed(store, region);
    loop {
        let is_next = |(expires, _): &mut (Instant, _)| {
            *expires <= now || due.len() < limit && *expires - now <= lead
        };
        let Some((expires, value)) = store.schedules[region].0.lock().pop_front_if(is_next) else {
            return due;
        };
        let key = StoreKey { region, value };
        let is_paid_for = |entry: crate::store::Entry| {
            entry.expires() == Some(expires)
                && entry
                    .renewal()
                    .is_some_and(|renewal| renewal.credits.lock().spend(policy, ttl))
        };
        if expires > now && !due.contains(&key.value) && store.peek(&key).is_some_and(is_paid_for) {
            due.push(key.value);
        }
    }
}

/// Renews what is due, one statement at a time. Returns at once if no region has a policy.
pub(crate) async fn run(core: Arc<Core>, statements_per_second: u32) {
    let (regions, limit) = (&core.store.regions, f64::from(statements_per_second));
    let ttls = regions
        .iter()
        .filter_map(|region| region.options.refresh.and(region.options.ttl));
    let Some(shortest) = ttls.min() else { return };
    let pause = shortest
        .mul_f64(LEAD / 2.0)
        .clamp(Duration::from_millis(1), Duration::from_secs(1));
    // A query takes a statement for each key, so the batches go first.
    let mut batch_sizes: Vec<_> = (0..regions.len())
        .map(|at| {
            (
                at,
                if let Lookup::Query { .. } = regions[at].source.lookup {
                    1
                } else {
                    KEYS_PER_STATEMENT
                },
            )
        })
        .collect();
    batch_sizes.sort_by_key(|(_, size)| std::cmp::Reverse(*size));
    let (mut allowance, mut last, mut was_failing) = (0.0, Instant::now(), false);
    loop {
        tokio::time::sleep_until(last + pause).await;
        let elapsed = Instant::now() - last;
        (allowance, last) = (
            (allowance + limit * elapsed.as_secs_f64()).min(limit),
            last + elapsed,
        );
        for &(region, size) in &batch_sizes {
            loop {
                let keys = take_due(&core.store, region, if allowance >= 1.0 { size } else { 0 });
                if keys.is_empty() {
                    break;
                }
                allowance -= 1.0;
                let tickets = core.tickets(region, &keys);
                let result = core.fetch(region, &keys, &tickets, Reason::Refresh).await;
                match &result {
                    Ok(loaded) => core.keep(loaded, &tickets),
                    Err(error) if !was_failing => tracing::warn!(%error, "refreshing failed"),
                    Err(_) => {}
                }
                was_failing = result.is_err();
            }
        }
    }
}
