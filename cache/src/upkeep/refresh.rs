//! Refresh-ahead: loads entries that have credit again, shortly before they expire.
//!
//! One task does it for all regions, one statement at a time and within a limit of statements a
//! second. An entry that it does not get to simply expires.

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use crate::engine::{Reason, SecondLevel};
use crate::region::Region;
use crate::row::{KeyValue, StoreKey};
use crate::store::{Entry, Store};

/// An entry is renewed within this last share of its TTL.
const LEAD: f64 = 0.2;
/// The most entries that one statement renews, so that it does not hold up the others for long.
const KEYS_PER_STATEMENT: usize = 512;
/// A schedule is cleaned when it has this many more places than twice its region's entries.
/// Without the margin, that of a small region would be cleaned all the time.
const SCHEDULE_MARGIN: usize = 256;
/// The pause between rounds is kept from becoming a busy loop by a tiny TTL.
const MIN_PAUSE: Duration = Duration::from_millis(1);
/// The rate limit holds one second's statements, so a longer pause would waste some of the limit.
const MAX_PAUSE: Duration = Duration::from_secs(1);

/// A token bucket of statements, which holds one second's worth at most.
struct RateLimit {
    per_second: f64,
    statements: f64,
    refilled_at: Instant,
}

impl RateLimit {
    fn new(per_second: u32) -> Self {
        Self {
            per_second: per_second.into(),
            statements: 0.0,
            refilled_at: Instant::now(),
        }
    }

    fn refill(&mut self) {
        let now = Instant::now();
        let earned = self.per_second * (now - self.refilled_at).as_secs_f64();
        self.statements = (self.statements + earned).min(self.per_second);
        self.refilled_at = now;
    }

    fn has_one(&self) -> bool {
        self.statements >= 1.0
    }

    fn spend_one(&mut self) {
        self.statements -= 1.0;
    }
}

/// Renews what is due, for ever. Returns at once if no region has a refresh policy.
pub(crate) async fn run(second_level: Arc<SecondLevel>, statements_per_second: u32) {
    let store = &second_level.store;
    let Some(pause) = pause_between_rounds(&store.regions.declared) else {
        return;
    };
    // A query takes a statement for each key. The other regions go first, so that queries cannot
    // use up the rate limit while a single statement could renew hundreds of entries.
    let mut regions: Vec<_> = (0..store.regions.declared.len()).collect();
    regions.sort_by_key(|&region| Reverse(batch_size(&store.regions[region])));

    let mut rate_limit = RateLimit::new(statements_per_second);
    let mut was_failing = false;
    loop {
        sleep_until(rate_limit.refilled_at + pause).await;
        rate_limit.refill();

        for &region in &regions {
            while let Some(keys) = next_batch(store, region, &mut rate_limit) {
                let result = second_level
                    .load_ahead(region, &keys, Reason::Refresh)
                    .await;
                if let Err(error) = &result
                    && !was_failing
                {
                    tracing::warn!(%error, "refreshing failed");
                }
                was_failing = result.is_err();
            }
        }
    }
}

/// Half of the shortest lead, so that a round falls within the lead of every entry.
fn pause_between_rounds(regions: &[Region]) -> Option<Duration> {
    let shortest_ttl = regions
        .iter()
        .filter(|region| region.options.refresh.is_some())
        .filter_map(|region| region.options.ttl)
        .min()?;
    Some(shortest_ttl.mul_f64(LEAD / 2.0).clamp(MIN_PAUSE, MAX_PAUSE))
}

fn batch_size(region: &Region) -> usize {
    if region.is_query() {
        1
    } else {
        KEYS_PER_STATEMENT
    }
}

/// The keys for the region's next statement, if any are due and `rate_limit` can pay for it.
fn next_batch(store: &Store, region: usize, rate_limit: &mut RateLimit) -> Option<Vec<KeyValue>> {
    // Even if nothing may be renewed, the schedule must be rid of what has expired.
    let limit = if rate_limit.has_one() && store.regions[region].cacheability.is_cached.get() {
        batch_size(&store.regions[region])
    } else {
        0
    };
    let keys = take_due(store, region, limit);
    if keys.is_empty() {
        return None;
    }
    rate_limit.spend_one();
    Some(keys)
}

/// Takes up to `limit` entries that are about to expire, and makes each pay for its renewal. Those
/// that cannot pay, or have expired already, are dropped from the schedule.
fn take_due(store: &Store, region: usize, limit: usize) -> Vec<KeyValue> {
    let options = &store.regions[region].options;
    let Some((policy, ttl)) = options.refresh.zip(options.ttl) else {
        return Vec::new();
    };
    let now = Instant::now();
    let lead = ttl.mul_f64(LEAD);
    clean_schedule(store, region);

    let mut due = Vec::new();
    loop {
        // Once the batch is full, only what has expired is taken.
        let within = if due.len() < limit {
            lead
        } else {
            Duration::ZERO
        };
        let Some(next) = store.schedules[region].pop_expiring(now, within) else {
            return due;
        };
        if next.expires <= now || due.contains(&next.key) {
            continue;
        }

        let key = StoreKey::new(region, next.key);
        if let Some(entry) = scheduled_entry(store, &key, next.expires)
            && let Some(renewal) = entry.renewal()
        {
            let has_paid = renewal.try_spend(policy, ttl);
            if has_paid {
                due.push(key.value);
            }
        }
    }
}

/// The entry that a place in a schedule stands for, unless it has gone or been replaced since.
fn scheduled_entry(store: &Store, key: &StoreKey, expires: Instant) -> Option<Entry> {
    let entry = store.peek(key);
    entry.filter(|entry| entry.expires() == Some(expires))
}

/// Drops the places of entries that were evicted or replaced, once they are the majority. Nothing
/// charges those to the budget, and with a long TTL they could pile up.
fn clean_schedule(store: &Store, region: usize) {
    let schedule = &store.schedules[region];
    let entries = store.regions[region].counters.entries.get() as usize;
    if schedule.len() <= 2 * entries + SCHEDULE_MARGIN {
        return;
    }
    schedule.retain(|place| {
        let key = StoreKey::new(region, place.key.clone());
        scheduled_entry(store, &key, place.expires).is_some()
    });
}

/// The credits, on the real store and schedule under a paused clock.
#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio::time::advance;

    use super::take_due;
    use crate::region::{JoinValues, Region, Regions, Source};
    use crate::row::{Digest, KeyValue, StoreKey, Weighed};
    use crate::store::{Entry, EntryOptions, Renewal, Role, SlotSearch, Store};
    use crate::{Entity, Eviction, RegionOptions};

    const TTL: Duration = Duration::from_secs(10);
    const REGION: usize = 0;
    const KEY: StoreKey = StoreKey {
        region: REGION,
        value: KeyValue::Int(1),
    };

    #[derive(Entity)]
    #[entity(table = "things")]
    struct Thing {
        id: i32,
    }

    #[derive(PartialEq)]
    enum Cause {
        Miss,
        Renewal,
    }

    fn store_with(policy: &str) -> Store {
        let policy = policy.parse().unwrap();
        let options = RegionOptions::new().ttl_only(TTL).refresh(policy);
        let region = Region::new(Source::entity::<Thing>(), options, None);
        Store::new(Regions::new(vec![region]), 1 << 20, Eviction::ClockPro)
    }

    fn load(store: &Store, cause: Cause) {
        let start = store.start_load(REGION, None);
        let earlier_entry = store.peek_at_any_age(&KEY);
        let earlier = earlier_entry.as_ref().and_then(Entry::renewal);
        let region_options = &store.regions[REGION].options;
        let options = EntryOptions {
            valid_for: None,
            role: Role::Own,
            renewal: Renewal::next(region_options, earlier, cause == Cause::Miss, None, 0),
            joins: &JoinValues::default(),
        };
        let entry = store.new_entry(
            &KEY,
            Weighed::entity(Thing { id: 1 }, 0, Digest::NONE),
            &start,
            options,
        );
        store.put(&KEY, &entry, &start);
    }

    /// Reads one entry at each of `read_seconds`, over 400 s. Returns a letter for each miss (`M`),
    /// hit (`h`) and renewal (`r`), in their order.
    async fn events(policy: &str, read_seconds: &[u64]) -> String {
        let store = store_with(policy);
        let mut events = String::new();
        for second in 0..400 {
            let due = take_due(&store, REGION, 1);
            if !due.is_empty() {
                events.push('r');
                load(&store, Cause::Renewal);
            }
            if read_seconds.contains(&second) {
                let mut lookups = [SlotSearch::new(KEY.hashed(), true)];
                store.find_each(&mut lookups);
                let [found] = lookups;
                if found.slot.is_some_and(|slot| store.admit_read(&slot)) {
                    events.push('h');
                } else {
                    events.push('M');
                    load(&store, Cause::Miss);
                }
            }
            advance(Duration::from_secs(1)).await;
        }
        events
    }

    #[tokio::test(start_paused = true)]
    async fn recency_renews_k_times_after_the_last_read() {
        assert_eq!(events("recency:0", &[0, 5, 15]).await, "MhM");
        assert_eq!(events("recency:3", &[0]).await, "Mrrr");
        assert_eq!(
            events("recency:2", &[0, 1, 2, 20, 200]).await,
            "MhhrrhrrMrr"
        );
    }

    #[tokio::test(start_paused = true)]
    async fn freq_earns_j_by_a_freshness_miss_and_m_by_a_hit() {
        assert_eq!(
            events("freq:2:1", &[0]).await,
            "M",
            "a miss of an entry that was never there earns nothing"
        );
        assert_eq!(events("freq:2:1", &[0, 1, 2]).await, "Mhhr");
        assert_eq!(events("freq:3:1", &[0, 50]).await, "MMrrr");
        assert_eq!(
            events("freq:3:1", &[0, 50, 51]).await,
            "MMhrrr",
            "a hit does not lower the credit"
        );
        assert_eq!(events("freq:0:0", &[0, 5, 15]).await, "MhM");
    }

    #[tokio::test(start_paused = true)]
    async fn th_freq_renews_free_above_the_rate_and_on_credit_below() {
        assert_eq!(events("th-freq:1:2", &[0]).await, "M");

        // At one hit per TTL, three hits cover 30 s. The renewals at 8, 16 and 24 s fall in them.
        let three_hits = [0, 1, 2, 3];
        assert_eq!(events("th-freq:1:0", &three_hits).await, "Mhhhrrr");
        assert_eq!(events("th-freq:1:2", &three_hits).await, "Mhhhrrrrr");
        assert_eq!(events("th-freq:5:2", &three_hits).await, "Mhhhrr");
    }

    #[tokio::test(start_paused = true)]
    async fn replaced_entries_leave_the_schedule_long_before_their_time() {
        let store = store_with("recency:1");
        for _ in 0..1000 {
            load(&store, Cause::Miss);
            advance(Duration::from_millis(1)).await;
        }

        let due = take_due(&store, REGION, 1);

        assert!(due.is_empty());
        assert_eq!(store.schedules[REGION].len(), 1);
    }
}
