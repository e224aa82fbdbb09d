//! The history table: how often each target entered here, and so which make up the local cache.

use std::collections::BTreeSet;

use hashlink::LinkedHashMap;

/// The paper's FET_VALVE, for which it gives no value.
const VALVE: u32 = 4;
/// The least recently seen beyond this are forgotten.
const MAX_TARGETS: usize = 100_000;
/// Counts are halved after this many requests, or yesterday's favourites would stay for ever.
const HALF_LIFE: u32 = 200_000;

#[derive(Default)]
struct Seen {
    count: u32,
    /// None until a response has told.
    bytes: Option<u32>,
    is_local: bool,
}

#[derive(Default)]
pub(super) struct History {
    targets: LinkedHashMap<u64, Seen, foldhash::fast::RandomState>,
    /// Each local target's count, hash and size.
    local: BTreeSet<(u32, u64, u32)>,
    local_bytes: u64,
    pub(super) room: u64,
    since_halving: u32,
}

impl History {
    /// Returns whether `target` is in the local cache.
    pub(super) fn count(&mut self, target: u64) -> bool {
        self.age();
        let seen = self.targets.entry(target).or_insert_with(Seen::default);
        let (count, bytes) = (seen.count + 1, seen.bytes);
        seen.count = count;
        let Some(bytes) = bytes.filter(|_| seen.is_local || count > VALVE) else {
            return false;
        };
        if seen.is_local {
            self.local.remove(&(count - 1, target, bytes));
        } else if self.make_room(count, bytes) {
            self.local_bytes += u64::from(bytes);
            self.targets
                .get_mut(&target)
                .into_iter()
                .for_each(|seen| seen.is_local = true);
        } else {
            return false;
        }
        self.local.insert((count, target, bytes))
    }

    pub(super) fn weigh(&mut self, target: u64, bytes: u64) {
        if let Some(seen) = self.targets.get_mut(&target).filter(|seen| !seen.is_local) {
            seen.bytes = Some(bytes.try_into().unwrap_or(u32::MAX));
        }
    }

    /// Evicts targets that are less frequent than `count`, if that makes enough.
    fn make_room(&mut self, count: u32, bytes: u32) -> bool {
        let (mut needed, mut victims) = (self.local_bytes + u64::from(bytes), Vec::new());
        for &(_, victim, size) in self
            .local
            .iter()
            .take_while(|(theirs, ..)| *theirs < count)
            .take(64)
        {
            if needed > self.room {
                needed -= u64::from(size);
                victims.push(victim);
            }
        }
        if needed <= self.room {
            victims.into_iter().for_each(|victim| self.evict(victim));
        }
        needed <= self.room
    }

    fn evict(&mut self, target: u64) {
        if let Some(Seen {
            count,
            bytes: Some(bytes),
            is_local: is_local @ true,
        }) = self.targets.get_mut(&target)
        {
            *is_local = false;
            self.local.remove(&(*count, target, *bytes));
            self.local_bytes -= u64::from(*bytes);
        }
    }

    fn age(&mut self) {
        if let Some((&oldest, _)) = self
            .targets
            .front()
            .filter(|_| self.targets.len() >= MAX_TARGETS)
        {
            self.evict(oldest);
            self.targets.pop_front();
        }
        self.since_halving += 1;
        if self.since_halving == HALF_LIFE {
            self.since_halving = 0;
            self.targets.values_mut().for_each(|seen| seen.count /= 2);
            self.local = self
                .local
                .iter()
                .map(|&(count, target, bytes)| (count / 2, target, bytes))
                .collect();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_frequent_targets_that_fit_are_local_and_the_table_is_bounded() {
        let mut history = History {
            room: 3000,
            ..History::default()
        };
        let mut ask = |target| (history.count(target), history.weigh(target, 1000)).0;
        for round in 0..60_000 {
            (0..5)
                .filter(|target| round % (target + 1) == 0)
                .for_each(|target| _ = ask(4 - target));
            (0..2).for_each(|once| assert!(!ask(10 + 2 * round + once)));
        }
        assert_eq!([0, 1, 2, 3, 4].map(ask), [false, false, true, true, true]);
        assert!(history.targets.len() <= MAX_TARGETS && history.local_bytes == 3000);
    }
}
