//! What an entry carries from one load to the next: its version, and its credits for renewals.
//!
//! Reads earn an entry credit, as its region's [`Refresh`] policy says, and each renewal spends
//! one. So an entry that nobody reads any more runs out of credit, and is left to expire.

use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use crate::region::{Refresh, RegionOptions, Version};
use crate::row::{HeapSize, KeyValue, allocation};

pub(crate) struct Renewal {
    pub(crate) version: Version,
    /// The heap memory of the entry's value, for when a revalidation keeps that value.
    pub(crate) value_bytes: usize,
    credits: Mutex<Credits>,
}

impl Renewal {
    /// The state of a newly loaded entry, which inherits the credits of the `earlier` one.
    /// `was_missed` tells whether a read's miss caused the load.
    ///
    /// Returns `None` if the region neither refreshes nor revalidates.
    pub(crate) fn next(
        options: &RegionOptions,
        earlier: Option<&Self>,
        was_missed: bool,
        version: Version,
        value_bytes: usize,
    ) -> Option<Box<Self>> {
        if !options.renews_entries() {
            return None;
        }
        let mut credits = match earlier {
            Some(earlier) => *earlier.credits.lock(),
            None => Credits::none(),
        };
        if was_missed && let Some(policy) = options.refresh {
            credits.record_miss(policy, earlier.is_some());
        }
        Some(Box::new(Self {
            version,
            value_bytes,
            credits: Mutex::new(credits),
        }))
    }

    pub(super) fn record_hit(&self, policy: Refresh) {
        self.credits.lock().record_hit(policy);
    }

    /// Pays for one renewal, and returns whether the entry could.
    pub(crate) fn try_spend(&self, policy: Refresh, ttl: Duration) -> bool {
        self.credits.lock().try_spend(policy, ttl)
    }

    /// What this takes, with the entry's place in its region's schedule.
    pub(super) fn bytes(&self) -> usize {
        let place_in_schedule = size_of::<(Instant, KeyValue)>();
        allocation(size_of::<Self>()) + self.version.heap_bytes() + place_in_schedule
    }
}

#[derive(Clone, Copy)]
struct Credits {
    left: u32,
    /// The reads that found the entry, fresh or expired, since `first_loaded`.
    hits: u32,
    first_loaded: Instant,
}

impl Credits {
    /// Those of an entry that nobody has asked for.
    fn none() -> Self {
        Self {
            left: 0,
            hits: 0,
            first_loaded: Instant::now(),
        }
    }

    /// A read missed, because the entry `had_expired` or else because it was not there.
    fn record_miss(&mut self, policy: Refresh, had_expired: bool) {
        if had_expired {
            self.hits = self.hits.saturating_add(1);
        }
        match policy {
            Refresh::Recency(credit) => self.left = credit,
            Refresh::Frequency { per_miss, .. } if had_expired => {
                self.left = self.left.saturating_add(per_miss);
            }
            _ => {}
        }
    }

    fn record_hit(&mut self, policy: Refresh) {
        self.left = self.left.max(policy.credit_on_hit());
        self.hits = self.hits.saturating_add(1);
    }

    fn try_spend(&mut self, policy: Refresh, ttl: Duration) -> bool {
        if self.renews_for_free(policy, ttl) {
            return true;
        }
        if self.left == 0 {
            return false;
        }
        self.left -= 1;
        true
    }

    /// Whether the policy has a threshold, and the entry's rate of hits so far reaches it.
    fn renews_for_free(&self, policy: Refresh, ttl: Duration) -> bool {
        let Refresh::Threshold { hits_per_ttl, .. } = policy else {
            return false;
        };
        // The first renewal comes before a whole TTL has passed, and must not be easier for that.
        let lifetimes = self.first_loaded.elapsed().div_duration_f32(ttl).max(1.0);
        self.hits as f32 >= hits_per_ttl * lifetimes
    }
}
