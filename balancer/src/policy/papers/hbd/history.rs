//! HBD's history table: how often each target has entered at this balancer, and so which targets
//! are served locally.
//!
//! The balancer cannot see into the server's cache. It limits the local copies there by what it
//! routes there: the responses of the *local* targets must fit a budget. A target becomes local
//! when it has been requested often enough, its size is known, and it fits. To make it fit, local
//! targets with lower counts are evicted. One with an equal count is not, or two equally popular
//! targets would keep evicting each other.

use std::collections::BTreeSet;

use foldhash::fast::RandomState;
use hashlink::LinkedHashMap;

/// A target must have more requests than this to become local. A copy costs a miss, which a rare
/// target would not repay. This is the paper's `FET_VALVE`, for which it gives no value.
const LOCAL_THRESHOLD: u32 = 4;

/// Clients choose the URLs, so without a bound they could fill the balancer's memory. Beyond it,
/// the least recently requested target is forgotten.
const MAX_TARGETS: usize = 100_000;

/// All counts are halved after this many requests. Otherwise a target that was once popular would
/// stay local for ever.
const REQUESTS_PER_HALVING: u32 = 200_000;

/// At most this many targets are evicted for one. Without a limit, each request for a very large
/// target would walk through all the local ones.
const MAX_EVICTIONS: usize = 64;

/// What is known of one target.
#[derive(Default)]
struct Entry {
    count: u32,
    /// The size of its response, once one has been seen.
    bytes: Option<u32>,
    is_local: bool,
}

/// A local target. The count comes first, so that the least frequent sorts first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct LocalTarget {
    count: u32,
    target: u64,
    bytes: u32,
}

#[derive(Default)]
pub(super) struct History {
    /// By the target's hash, with the least recently requested at the front.
    entries: LinkedHashMap<u64, Entry, RandomState>,
    /// Exactly the entries that are marked as local, each with the same count and size.
    local: BTreeSet<LocalTarget>,
    /// The sum of the sizes in `local`.
    local_bytes: u64,
    /// No target becomes local if that would take `local_bytes` above this.
    pub(super) local_budget: u64,
    requests_since_halving: u32,
}

impl History {
    /// Whether `target` is local, or would become so with its next request.
    pub(super) fn is_served_locally(&self, target: u64) -> bool {
        let Some(entry) = self.entries.get(&target) else {
            return false;
        };
        if entry.is_local {
            return true;
        }
        let Some(bytes) = entry.bytes else {
            return false;
        };
        let candidate = LocalTarget {
            count: entry.count + 1,
            target,
            bytes,
        };
        self.victims_for(&candidate).is_some()
    }

    /// Counts a request for `target`, which may make it local.
    pub(super) fn count_request(&mut self, target: u64) {
        // This also moves an existing entry to the back.
        let entry = self.entries.entry(target).or_insert_with(Entry::default);
        entry.count += 1;
        if let Some(bytes) = entry.bytes {
            let counted = LocalTarget {
                count: entry.count,
                target,
                bytes,
            };
            if entry.is_local {
                self.local.remove(&LocalTarget {
                    count: counted.count - 1,
                    ..counted
                });
                self.local.insert(counted);
            } else {
                self.try_to_make_local(counted);
            }
        }

        self.forget_oldest_if_full();
        self.halve_counts_if_due();
    }

    /// Notes the size of the response for `target`. A local target keeps the size that it had when
    /// it became local, since that is what `local` and `local_bytes` hold.
    pub(super) fn set_size(&mut self, target: u64, bytes: u64) {
        if let Some(entry) = self.entries.get_mut(&target)
            && !entry.is_local
        {
            entry.bytes = Some(bytes.try_into().unwrap_or(u32::MAX));
        }
    }

    /// If `candidate` cannot become local, nothing is evicted.
    fn try_to_make_local(&mut self, candidate: LocalTarget) {
        let Some(victims) = self.victims_for(&candidate) else {
            return;
        };
        for victim in victims {
            self.evict(victim);
        }

        if let Some(entry) = self.entries.get_mut(&candidate.target) {
            entry.is_local = true;
        }
        self.local_bytes += u64::from(candidate.bytes);
        self.local.insert(candidate);
    }

    /// The targets to evict so that `candidate` fits, or `None` if it is too rare or the less
    /// frequent ones do not free enough.
    fn victims_for(&self, candidate: &LocalTarget) -> Option<Vec<u64>> {
        if candidate.count <= LOCAL_THRESHOLD {
            return None;
        }
        let mut less_frequent = self
            .local
            .iter()
            .take_while(|local| local.count < candidate.count)
            .take(MAX_EVICTIONS);

        let mut needed = self.local_bytes + u64::from(candidate.bytes);
        let mut victims = Vec::new();
        while needed > self.local_budget {
            let victim = less_frequent.next()?;
            needed -= u64::from(victim.bytes);
            victims.push(victim.target);
        }
        Some(victims)
    }

    /// Stops serving `target` locally, if it is local. Its count is kept.
    fn evict(&mut self, target: u64) {
        if let Some(entry) = self.entries.get_mut(&target)
            && entry.is_local
            && let Some(bytes) = entry.bytes
        {
            entry.is_local = false;
            self.local.remove(&LocalTarget {
                count: entry.count,
                target,
                bytes,
            });
            self.local_bytes -= u64::from(bytes);
        }
    }

    fn forget_oldest_if_full(&mut self) {
        if self.entries.len() >= MAX_TARGETS
            && let Some((&oldest, _)) = self.entries.front()
        {
            self.evict(oldest);
            self.entries.pop_front();
        }
    }

    fn halve_counts_if_due(&mut self) {
        self.requests_since_halving += 1;
        if self.requests_since_halving < REQUESTS_PER_HALVING {
            return;
        }
        self.requests_since_halving = 0;

        for entry in self.entries.values_mut() {
            entry.count /= 2;
        }
        let halved = self.local.iter().map(|local| LocalTarget {
            count: local.count / 2,
            ..*local
        });
        self.local = halved.collect();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RESPONSE_BYTES: u64 = 1000;

    /// Requests `target`, and returns whether it was served locally.
    fn request(history: &mut History, target: u64) -> bool {
        let is_local = history.is_served_locally(target);
        history.count_request(target);
        history.set_size(target, RESPONSE_BYTES);
        is_local
    }

    #[test]
    fn the_most_frequent_targets_that_fit_are_local_and_the_table_is_bounded() {
        let room_for_three = 3 * RESPONSE_BYTES;
        let mut history = History {
            local_budget: room_for_three,
            ..History::default()
        };

        for round in 0..60_000 {
            // Target 4 is requested in every round, target 3 in every second one, and so on.
            for period in 1..=5 {
                if round % period == 0 {
                    request(&mut history, 5 - period);
                }
            }
            // These are requested only once, and there are enough of them to overfill the table.
            for rare_target in [10 + 2 * round, 11 + 2 * round] {
                assert!(!request(&mut history, rare_target));
            }
        }

        let are_local = [0, 1, 2, 3, 4].map(|target| request(&mut history, target));
        assert_eq!(are_local, [false, false, true, true, true]);
        assert!(history.entries.len() <= MAX_TARGETS);
        assert_eq!(history.local_bytes, room_for_three);
    }
}
