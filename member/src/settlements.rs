//! The settlements that balancers have sent, kept for other balancers and for later ones.
//!
//! `wire/src/entities/settlement.rs` says why. They are kept as a log, so that each balancer can
//! be told whatever has come since its own last report.

use std::collections::{HashSet, VecDeque};
use std::time::{Duration, Instant};

use calb_wire::{MAX_SETTLEMENTS_PER_REPORT, Settlement, SettlementNews};
use parking_lot::Mutex;

/// The log keeps this many of the latest. With the set beside it, that takes under 4 MB.
const CAPACITY: usize = 100_000;

/// A settlement that is still in use is logged again after this long. So it stays in the log, and
/// reaches a balancer that has forgotten it.
const REPEAT_AFTER: Duration = Duration::from_secs(600);

#[derive(Default)]
pub(crate) struct Settlements(Mutex<Log>);

#[derive(Default)]
struct Log {
    oldest_first: VecDeque<Settlement>,
    /// How many have been dropped from the front.
    dropped: u64,
    /// Those that need not be logged again.
    recent: HashSet<Settlement>,
    recent_since: Option<Instant>,
}

/// How much one balancer has been told.
#[derive(Clone, Copy, Default)]
pub(crate) struct Cursor {
    /// The directory that it last named, or 0 if it has named none.
    directory: u64,
    /// The position in the log, counted from the very first settlement.
    position: u64,
}

impl Cursor {
    /// Takes note of the `directory` that the balancer has named. Returns whether that is a new
    /// one, which must be told everything.
    pub(crate) fn start_over_if_new(&mut self, directory: u64) -> bool {
        if directory == self.directory {
            return false;
        }
        *self = Self {
            directory,
            position: 0,
        };
        directory != 0
    }
}

#[cfg_attr(
    not(feature = "cache"),
    allow(dead_code, reason = "only a member with a cache is sent any")
)]
impl Settlements {
    pub(crate) fn note(&self, settlement: Settlement) {
        let mut log = self.0.lock();
        if !log.recent.insert(settlement) {
            return;
        }
        log.oldest_first.push_back(settlement);
        if log.oldest_first.len() > CAPACITY
            && let Some(oldest) = log.oldest_first.pop_front()
        {
            log.recent.remove(&oldest);
            log.dropped += 1;
        }
    }

    /// What has come since `cursor`, and the cursor to keep once the balancer has it.
    pub(crate) fn since(&self, cursor: Cursor) -> (SettlementNews, Cursor) {
        let mut log = self.0.lock();
        // The clock is read here, and not for each request.
        if log
            .recent_since
            .is_none_or(|since| since.elapsed() > REPEAT_AFTER)
        {
            log.recent.clear();
            log.recent_since = Some(Instant::now());
        }
        if cursor.directory == 0 {
            return (SettlementNews::default(), cursor);
        }

        let start = cursor.position.saturating_sub(log.dropped) as usize;
        let end = (start + MAX_SETTLEMENTS_PER_REPORT).min(log.oldest_first.len());
        let news = SettlementNews {
            directory: cursor.directory,
            settlements: log.oldest_first.range(start..end).copied().collect(),
            has_more: end < log.oldest_first.len(),
        };
        let next = Cursor {
            position: log.dropped + end as u64,
            ..cursor
        };
        (news, next)
    }

    pub(crate) fn clear(&self) {
        let mut log = self.0.lock();
        log.dropped += log.oldest_first.len() as u64;
        log.oldest_first.clear();
        log.recent.clear();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Reports until there is no more, and returns all that was told.
    fn tell(settlements: &Settlements, cursor: &mut Cursor) -> Vec<u64> {
        let mut told = Vec::new();
        loop {
            let (news, next) = settlements.since(*cursor);
            *cursor = next;
            told.extend(news.settlements.iter().map(|settlement| settlement.0));
            if !news.has_more {
                return told;
            }
        }
    }

    #[test]
    fn a_balancer_is_told_each_settlement_once_and_a_new_directory_all() {
        let settlements = Settlements::default();
        let mut cursor = Cursor::default();
        settlements.note(Settlement(1));
        assert!(tell(&settlements, &mut cursor).is_empty());

        assert!(cursor.start_over_if_new(7));
        assert_eq!(tell(&settlements, &mut cursor), [1]);

        settlements.note(Settlement(2));
        settlements.note(Settlement(2));
        assert!(!cursor.start_over_if_new(7));
        assert_eq!(tell(&settlements, &mut cursor), [2]);

        assert!(cursor.start_over_if_new(8));
        assert_eq!(tell(&settlements, &mut cursor), [1, 2]);
    }

    #[test]
    fn only_the_latest_are_kept() {
        let settlements = Settlements::default();
        let mut cursor = Cursor::default();
        cursor.start_over_if_new(7);
        let count = CAPACITY as u64 + 10;
        for number in 0..count {
            settlements.note(Settlement(number));
        }

        let latest: Vec<_> = (10..count).collect();
        assert_eq!(settlements.0.lock().recent.len(), CAPACITY);
        assert_eq!(tell(&settlements, &mut cursor), latest);
    }
}
