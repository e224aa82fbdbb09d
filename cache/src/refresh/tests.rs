//! The credits, on the real store and schedule under a paused clock.

use super::*;
use crate::region::Region;
use crate::source::Source;
use crate::store::{Entry, Role, Terms};
use crate::value::Weighed;
use crate::{Entity, Eviction};

const TTL: Duration = Duration::from_secs(10);
const KEY: StoreKey = StoreKey {
    region: 0,
    value: KeyValue::Int(1),
};

#[derive(Entity)]
#[entity(table = "things")]
struct Thing {
    id: i32,
}

fn load(store: &Store, was_asked_for: bool) {
    let (ticket, earlier) = (store.ticket(0, None), store.peek_at_any_age(&KEY));
    let earlier = earlier.as_ref().and_then(Entry::renewal);
    let renewal = Renewal::next(&store.regions[0].options, earlier, was_asked_for, None, 0);
    let terms = Terms {
        valid_for: None,
        role: Role::Own,
        renewal,
    };
    store.put(
        &KEY,
        &store.entry(&KEY, Weighed::entity(Thing { id: 1 }), &ticket, terms),
        &ticket,
    );
}

fn store(policy: &str) -> Store {
    let options = RegionOptions::new()
        .ttl_only(TTL)
        .refresh(policy.parse().unwrap());
    Store::new(
        [Region::new(Source::entity::<Thing>(), options, None)].into(),
        1 << 20,
        Eviction::ClockPro,
    )
}

/// Reads at the given seconds. Tells of each miss (`M`), hit (`h`) and renewal (`r`), in order.
async fn story(policy: &str, reads: &[u64]) -> String {
    let (store, mut story) = (store(policy), String::new());
    for second in 0..400 {
        if !take_due(&store, 0, 1).is_empty() {
            story.push('r');
            load(&store, false);
        }
        if reads.contains(&second) {
            let is_hit = store.get(&KEY).is_some();
            story.push(if is_hit { 'h' } else { 'M' });
            if !is_hit {
                load(&store, true);
            }
        }
        tokio::time::advance(Duration::from_secs(1)).await;
    }
    story
}

#[tokio::test(start_paused = true)]
async fn recency_renews_k_times_after_the_last_read() {
    assert_eq!(story("recency:0", &[0, 5, 15]).await, "MhM");
    assert_eq!(story("recency:3", &[0]).await, "Mrrr");
    assert_eq!(story("recency:2", &[0, 1, 2, 20, 200]).await, "MhhrrhrrMrr");
}

#[tokio::test(start_paused = true)]
async fn freq_earns_j_by_a_freshness_miss_and_m_by_a_hit() {
    assert_eq!(
        story("freq:2:1", &[0]).await,
        "M",
        "a content miss earns nothing"
    );
    assert_eq!(story("freq:2:1", &[0, 1, 2]).await, "Mhhr");
    assert_eq!(story("freq:3:1", &[0, 50]).await, "MMrrr");
    assert_eq!(
        story("freq:3:1", &[0, 50, 51]).await,
        "MMhrrr",
        "a hit does not lower the credit"
    );
    assert_eq!(story("freq:0:0", &[0, 5, 15]).await, "MhM");
}

#[tokio::test(start_paused = true)]
async fn th_freq_renews_free_above_the_rate_and_on_credit_below() {
    assert_eq!(story("th-freq:1:2", &[0]).await, "M");
    // Three hits cover 30 s, in which the renewals at 8, 16 and 24 s fall.
    assert_eq!(story("th-freq:1:0", &[0, 1, 2, 3]).await, "Mhhhrrr");
    assert_eq!(story("th-freq:1:2", &[0, 1, 2, 3]).await, "Mhhhrrrrr");
    assert_eq!(story("th-freq:5:2", &[0, 1, 2, 3]).await, "Mhhhrr");
}

#[tokio::test(start_paused = true)]
async fn replaced_entries_leave_the_schedule_long_before_their_time() {
    let store = store("recency:1");
    for _ in 0..1000 {
        load(&store, true);
        tokio::time::advance(Duration::from_millis(1)).await;
    }
    assert!(take_due(&store, 0, 1).is_empty());
    assert_eq!(store.schedules[0].0.lock().len(), 1);
}
