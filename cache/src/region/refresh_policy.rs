//! The choice of which entries are renewed before they expire. The policies are those of Cohen and
//! Kaplan, "Refreshment Policies for Web Content Caches" (2001). `store/renewal.rs` applies them.

use std::fmt;
use std::str::FromStr;

use crate::error::ParseError;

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

impl Refresh {
    /// What a hit raises an entry's credit to.
    pub(crate) fn credit_on_hit(self) -> u32 {
        match self {
            Self::Recency(credit) => credit,
            Self::Frequency { on_hit, .. } | Self::Threshold { on_hit, .. } => on_hit,
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let parts: Vec<_> = text.split(':').collect();
        match parts[..] {
            ["recency", credit] => Some(Self::Recency(credit.parse().ok()?)),
            ["freq", per_miss, on_hit] => Some(Self::Frequency {
                per_miss: per_miss.parse().ok()?,
                on_hit: on_hit.parse().ok()?,
            }),
            ["th-freq", rate, on_hit] => {
                let hits_per_ttl: f32 = rate.parse().ok()?;
                if !hits_per_ttl.is_finite() || hits_per_ttl <= 0.0 {
                    return None;
                }
                Some(Self::Threshold {
                    hits_per_ttl,
                    on_hit: on_hit.parse().ok()?,
                })
            }
            _ => None,
        }
    }
}

impl FromStr for Refresh {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        Self::parse(text).ok_or(ParseError {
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
