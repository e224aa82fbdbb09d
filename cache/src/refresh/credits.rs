//! Renewal credits, after Cohen and Kaplan, "Refreshment Policies for Web Content Caches" (2001).

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use tokio::time::Instant;

use crate::ParseError;

/// Which entries are loaded again just before their TTL ends. Each renewal spends one credit.
///
/// ```
/// # use calb_cache::Refresh;
/// assert_eq!("recency:2".parse(), Ok(Refresh::Recency(2)));
/// assert_eq!("freq:2:1".parse(), Ok(Refresh::Frequency { per_miss: 2, on_hit: 1 }));
/// assert_eq!("th-freq:0.5:1".parse(), Ok(Refresh::Threshold { hits_per_ttl: 0.5, on_hit: 1 }));
/// ```
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum Refresh {
    /// RECENCY(k): every read sets the credit to this.
    Recency(u32),
    /// FREQ(j, m): an entry earns credit by being found expired.
    Frequency {
        /// What each freshness miss adds.
        per_miss: u32,
        /// What a hit raises the credit to.
        on_hit: u32,
    },
    /// TH-FREQ(th, m): renewals are free while an entry is read often enough.
    Threshold {
        /// The rate, since the entry's first load, below which renewals cost credit.
        hits_per_ttl: f32,
        /// What a hit raises the credit to.
        on_hit: u32,
    },
}

/// What an entry carries from one load to the next.
#[derive(Clone, Copy)]
pub(super) struct Credits {
    left: u32,
    hits: u32,
    since: Instant,
}

impl Credits {
    /// Of an entry that nobody has asked for.
    pub(super) fn none() -> Self {
        Self {
            left: 0,
            hits: 0,
            since: Instant::now(),
        }
    }

    /// A read missed, and the entry had either expired or not been there.
    pub(super) fn miss(&mut self, policy: Refresh, had_expired: bool) {
        self.hits = self.hits.saturating_add(had_expired.into());
        match policy {
            Refresh::Recency(credit) => self.left = credit,
            Refresh::Frequency { per_miss, .. } if had_expired => {
                self.left = self.left.saturating_add(per_miss)
            }
            _ => {}
        }
    }

    pub(super) fn hit(&mut self, policy: Refresh) {
        let (Refresh::Recency(on_hit)
        | Refresh::Frequency { on_hit, .. }
        | Refresh::Threshold { on_hit, .. }) = policy;
        (self.left, self.hits) = (self.left.max(on_hit), self.hits.saturating_add(1));
    }

    /// Returns whether the entry gets another lifetime.
    pub(super) fn spend(&mut self, policy: Refresh, ttl: Duration) -> bool {
        let lifetimes = self.since.elapsed().div_duration_f32(ttl).max(1.0);
        let is_free = matches!(policy, Refresh::Threshold { hits_per_ttl, .. } if self.hits as f32 >= hits_per_ttl * lifetimes);
        is_free
            || self
                .left
                .checked_sub(1)
                .map(|left| self.left = left)
                .is_some()
    }
}

impl FromStr for Refresh {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let parse = || match text.split(':').collect::<Vec<_>>()[..] {
            ["recency", credit] => Some(Self::Recency(credit.parse().ok()?)),
            ["freq", per_miss, on_hit] => Some(Self::Frequency {
                per_miss: per_miss.parse().ok()?,
                on_hit: on_hit.parse().ok()?,
            }),
            ["th-freq", rate, on_hit] => {
                let hits_per_ttl = rate
                    .parse()
                    .ok()
                    .filter(|rate: &f32| rate.is_finite() && *rate > 0.0)?;
                Some(Self::Threshold {
                    hits_per_ttl,
                    on_hit: on_hit.parse().ok()?,
                })
            }
            _ => None,
        };
        parse().ok_or(ParseError {
            expected: "recency:K, freq:J:M or th-freq:TH:M, such as recency:2",
        })
    }
}

impl fmt::Display for Refresh {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Recency(credit) => write!(formatter, "recency:{credit}"),
            Self::Frequency { per_miss, on_hit } => write!(formatter, "freq:{per_miss}:{on_hit}"),
            Self::Threshold {
                hits_per_ttl,
                on_hit,
            } => write!(formatter, "th-freq:{hits_per_ttl}:{on_hit}"),
        }
    }
}
