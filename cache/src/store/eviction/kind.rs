//! The ways to evict, as the application names them.

use std::fmt;
use std::str::FromStr;

use crate::error::ParseError;

/// Which entry goes when the budget is spent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
#[non_exhaustive]
pub enum Eviction {
    /// The least recently used. Every new entry is kept.
    Lru,
    /// As LRU, but a new entry is kept only if it is asked for more often than its victims.
    TinyLfu,
    /// quick_cache's CLOCK-Pro: what is read again is kept through a scan. Compared with
    /// [`Lru`](Self::Lru), an entry needs half the bookkeeping, and a hit takes less time.
    ///
    /// It is the default because it suits routing by entity. [`WeightedLfu`](Self::WeightedLfu)
    /// misses less behind round robin, but more under `calb-entity` with cooperation.
    #[default]
    ClockPro,
    /// The least frequently used, by counts that are halved from time to time.
    LfuAging,
    /// As [`LfuAging`](Self::LfuAging), by count per byte: many small entries outweigh a large one.
    WeightedLfu,
}

impl Eviction {
    /// What the map of this kind allocates for one entry, key included. `tests/memory.rs` compares
    /// these figures with what the allocator counts.
    pub(crate) fn entry_overhead(self) -> usize {
        match self {
            Self::Lru | Self::TinyLfu => 296,
            Self::ClockPro | Self::LfuAging | Self::WeightedLfu => 160,
        }
    }
}

impl FromStr for Eviction {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text {
            "lru" => Ok(Self::Lru),
            "tinylfu" => Ok(Self::TinyLfu),
            "clock-pro" => Ok(Self::ClockPro),
            "lfu-aging" => Ok(Self::LfuAging),
            "weighted-lfu" => Ok(Self::WeightedLfu),
            _ => Err(ParseError {
                expected: "clock-pro, lru, tinylfu, lfu-aging or weighted-lfu",
            }),
        }
    }
}

impl fmt::Display for Eviction {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Lru => "lru",
            Self::TinyLfu => "tinylfu",
            Self::ClockPro => "clock-pro",
            Self::LfuAging => "lfu-aging",
            Self::WeightedLfu => "weighted-lfu",
        })
    }
}
