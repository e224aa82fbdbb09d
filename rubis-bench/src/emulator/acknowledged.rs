//! The writes that the site has acknowledged, by which a page is known to be stale.
//!
//! Writes only raise an item's figures, and the site makes them one after another. So each write
//! gives a *floor*, which every page that is asked for after its acknowledgement must show at least.
//!
//! An acknowledgement does not say which value the write gave. But a value that a page showed before
//! the write was sent cannot include that write. The floor is therefore such a value, plus the
//! acknowledged writes that were sent after it was shown. A write that failed, one that another
//! program made, or one that was under way meanwhile, can only make the true value higher. So a
//! fresh page never counts as stale, while a stale one may go unnoticed.

use std::collections::VecDeque;
use std::time::Duration;

use foldhash::HashMap;
use tokio::time::Instant;

use super::item_figures::Figure;

/// The oldest are forgotten beyond this many, which take some tens of megabytes at most.
const MAX_FLOORS: usize = 200_000;

pub(super) struct Write {
    pub(super) figure: Figure,
    pub(super) raise: i64,
    /// The figure's value on a page that had arrived before the write was `sent`.
    pub(super) seen_before: Option<i64>,
    pub(super) sent: Instant,
}

struct Floor {
    value: i64,
    since: Instant,
}

struct History {
    /// It is not empty. Both the values and the times rise.
    floors: VecDeque<Floor>,
    /// The last floor rests on a value that was shown before this time.
    counts_from: Instant,
}

#[derive(Default)]
pub(super) struct Acknowledged {
    histories: HashMap<Figure, History>,
    /// The figure of each floor, oldest first.
    order: VecDeque<Figure>,
}

impl Acknowledged {
    /// Whether there is nothing to judge a page by.
    pub(super) fn is_empty(&self) -> bool {
        self.order.is_empty()
    }

    /// Takes a `write` whose acknowledgement has arrived by `now`.
    pub(super) fn add(&mut self, write: &Write, now: Instant) {
        let history = self.histories.get(&write.figure);
        let last = history.and_then(|history| Some(history.floors.back()?.value));
        let (before, counts_from) = match history {
            _ if write.seen_before >= last => (write.seen_before, write.sent),
            Some(history) if write.sent >= history.counts_from => (last, history.counts_from),
            // The last floor may include this write already.
            _ => return,
        };
        let Some(before) = before else {
            return;
        };

        let history = self.histories.entry(write.figure).or_insert(History {
            floors: VecDeque::new(),
            counts_from,
        });
        history.counts_from = counts_from;
        history.floors.push_back(Floor {
            value: before.saturating_add(write.raise),
            since: now,
        });
        self.order.push_back(write.figure);
        if self.order.len() > MAX_FLOORS {
            self.forget_oldest();
        }
    }

    fn forget_oldest(&mut self) {
        if let Some(figure) = self.order.pop_front()
            && let Some(history) = self.histories.get_mut(&figure)
        {
            history.floors.pop_front();
            if history.floors.is_empty() {
                self.histories.remove(&figure);
            }
        }
    }

    /// If a page that shows this `value` lacks a write that was acknowledged before the page was
    /// `asked` for, returns how long before that the oldest such write was acknowledged.
    pub(super) fn staleness(&self, figure: Figure, value: i64, asked: Instant) -> Option<Duration> {
        let floors = &self.histories.get(&figure)?.floors;
        let oldest_unmet = floors.get(floors.partition_point(|floor| floor.value <= value))?;
        (oldest_unmet.since < asked).then(|| asked - oldest_unmet.since)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    const BIDS: Figure = Figure::Bids(1);

    fn bid(seen_before: Option<i64>, sent: Instant) -> Write {
        Write {
            figure: BIDS,
            raise: 1,
            seen_before,
            sent,
        }
    }

    #[test]
    fn a_page_is_as_stale_as_the_oldest_write_that_it_lacks() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let mut writes = Acknowledged::default();
        writes.add(&bid(Some(5), at(0)), at(2));
        // This bidder had the same page, and its bid was under way at the same time.
        writes.add(&bid(Some(5), at(1)), at(3));

        let age = |bids, asked| Some(writes.staleness(BIDS, bids, at(asked))?.as_secs());
        assert_eq!(age(5, 1), None);
        assert_eq!(age(5, 10), Some(8));
        assert_eq!(age(6, 10), Some(7));
        assert_eq!(age(7, 10), None);
    }

    #[test]
    fn the_oldest_writes_are_forgotten() {
        let now = Instant::now();
        let mut writes = Acknowledged::default();
        for item in 0..=MAX_FLOORS as i64 {
            let figure = Figure::Bids(item);
            let write = bid(Some(0), now);
            writes.add(&Write { figure, ..write }, now);
        }

        assert_eq!(writes.histories.len(), MAX_FLOORS);
        assert!(!writes.histories.contains_key(&Figure::Bids(0)));
    }

    #[derive(Clone, Copy)]
    enum Bidder {
        Idle,
        Sent(Option<i64>, Instant),
        Committed(Option<i64>, Instant),
    }

    proptest! {
        /// Each step moves one of four bidders on. A bidder's page may be stale, or it may have
        /// none, and its acknowledgement may be lost.
        #[test]
        fn a_fresh_page_is_never_stale(steps in vec((0..4_usize, 0..4_i64), 0..200)) {
            let mut now = Instant::now();
            let mut writes = Acknowledged::default();
            let mut bidders = [Bidder::Idle; 4];
            let mut bids = 10;
            for (bidder, luck) in steps {
                now += Duration::from_secs(1);
                bidders[bidder] = match bidders[bidder] {
                    Bidder::Idle => Bidder::Sent((luck < 3).then_some(bids - luck), now),
                    Bidder::Sent(seen, sent) => {
                        bids += 1;
                        Bidder::Committed(seen, sent)
                    }
                    Bidder::Committed(seen, sent) => {
                        if luck < 3 {
                            writes.add(&bid(seen, sent), now);
                        }
                        Bidder::Idle
                    }
                };
                let asked = now + Duration::from_millis(1);
                prop_assert_eq!(writes.staleness(BIDS, bids, asked), None);
            }
        }
    }
}
