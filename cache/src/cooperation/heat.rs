//! A home's aged count of how often its entries are read anywhere, in a fixed 128 KiB.

use std::sync::atomic::{AtomicU8, AtomicU32, Ordering::Relaxed};

const COUNTERS: usize = 1 << 17;
/// All counts are halved after this many reads. By the clock, load alone would make everything hot.
const HALF_LIFE: u32 = 1 << 15;
/// About one read in 5,000.
const HOT: u8 = 10;

/// A count-min sketch of two rows. Racing updates may lose a read, which is harmless.
pub(super) struct Heat {
    counters: Box<[AtomicU8]>,
    reads: AtomicU32,
}

impl Heat {
    pub(super) fn new() -> Self {
        Self {
            counters: (0..COUNTERS).map(|_| AtomicU8::new(0)).collect(),
            reads: 0.into(),
        }
    }

    /// Returns whether the entry is hot now.
    pub(super) fn add(&self, hash: u64, reads: u32) -> bool {
        let pair = [hash, hash >> 32].map(|bits| &self.counters[bits as usize % COUNTERS]);
        let before = pair[0].load(Relaxed).min(pair[1].load(Relaxed));
        let count = before.saturating_add(reads.try_into().unwrap_or(u8::MAX));
        pair.iter()
            .for_each(|counter| _ = counter.fetch_max(count, Relaxed));
        // Reads of a full counter do not age the rest, or a few very hot entries would hide all others.
        let counted = u32::from(count - before);
        let earlier = self.reads.fetch_add(counted, Relaxed);
        if earlier / HALF_LIFE != earlier.wrapping_add(counted) / HALF_LIFE {
            self.counters
                .iter()
                .for_each(|counter| counter.store(counter.load(Relaxed) / 2, Relaxed));
        }
        count >= HOT
    }
}

#[cfg(test)]
mod tests {
    use xxhash_rust::xxh3::xxh3_64;

    use super::*;

    #[test]
    fn an_entry_turns_hot_by_everyones_reads_and_cools_without_them() {
        let (heat, hash) = (Heat::new(), |key: u32| xxh3_64(&key.to_le_bytes()));
        assert_eq!(
            [4, 5, 1].map(|reads| heat.add(hash(0), reads)),
            [false, false, true]
        );
        assert!((1..=HALF_LIFE).all(|key| !heat.add(hash(key), 1)));
        assert!(!heat.add(hash(0), 0));
    }
}
