//! Which anchor first named each entity, in 8 bytes an entity.
//!
//! It is only a hint, so it may forget, and may confuse two entities whose hashes share 32 bits.

use std::time::Duration;

/// One cache line.
const WAYS: usize = 8;
const INITIAL_SETS: usize = 256;
/// An entry's age is counted in epochs, of which it lives this many.
const LIFETIME_EPOCHS: u8 = 16;

/// 24 bits of a request key's hash.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Anchor([u8; 3]);

impl Anchor {
    pub(super) fn of(hash: u64) -> Self {
        let [.., a, b, c] = hash.to_le_bytes();
        Self([a, b, c])
    }

    pub(super) fn seed(self) -> u64 {
        let [a, b, c] = self.0;
        u32::from_le_bytes([a, b, c, 0]).into()
    }
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Set {
    entities: [u32; WAYS],
    anchors: [Anchor; WAYS],
    /// Epochs left; 0 marks a free way.
    lives: [u8; WAYS],
}

impl Set {
    const EMPTY: Self = Self {
        entities: [0; WAYS],
        anchors: [Anchor([0; 3]); WAYS],
        lives: [0; WAYS],
    };
}

pub(super) struct Directory {
    /// A power of two of them. It doubles when a set is full, and so stays in the processor's cache if it can.
    sets: Vec<Set>,
    max_sets: usize,
    epoch: Duration,
    epoch_began: Option<Duration>,
}

impl Directory {
    pub(super) fn new(max_bytes: u64, max_age: Duration) -> Self {
        let max_sets = 1
            << (max_bytes / size_of::<Set>() as u64)
                .clamp(1, 1 << 26)
                .ilog2();
        // Reserved whole, so that growing never holds two copies. Untouched pages cost nothing.
        let mut sets = Vec::with_capacity(max_sets);
        sets.resize(INITIAL_SETS.min(max_sets), Set::EMPTY);
        Self {
            sets,
            max_sets,
            epoch: max_age / u32::from(LIFETIME_EPOCHS),
            epoch_began: None,
        }
    }

    /// The anchor of `entity`, which becomes `anchor` if it has none.
    pub(super) fn adopt(&mut self, entity: u64, anchor: Anchor) -> Anchor {
        let (entity, mask) = (entity as u32, self.sets.len() - 1);
        let set = &mut self.sets[entity as usize & mask];
        let matches = (0..WAYS).fold(0u8, |ways, way| {
            ways | u8::from(set.entities[way] == entity) << way
        });
        let way = matches.trailing_zeros() as usize;
        if way < WAYS && set.lives[way] > 0 {
            set.lives[way] = LIFETIME_EPOCHS;
            return set.anchors[way];
        }
        // Among equally old ways the entity's own bits choose, so that all of them turn over.
        let ways = (0..WAYS).map(|step| (step + (entity >> 29) as usize) % WAYS);
        let way = if way < WAYS {
            way
        } else {
            ways.min_by_key(|&way| set.lives[way]).unwrap_or(0)
        };
        if set.lives[way] > 0 && mask + 1 < self.max_sets {
            self.grow();
            return self.adopt(entity.into(), anchor);
        }
        (set.entities[way], set.anchors[way], set.lives[way]) = (entity, anchor, LIFETIME_EPOCHS);
        anchor
    }

    fn grow(&mut self) {
        let half = self.sets.len();
        self.sets.extend_from_within(..);
        for (position, set) in self.sets.iter_mut().enumerate() {
            for way in (0..WAYS).filter(|&way| (set.entities[way] as usize ^ position) & half != 0)
            {
                set.lives[way] = 0;
            }
        }
    }

    pub(super) fn age(&mut self, now: Duration) {
        let elapsed = now.saturating_sub(*self.epoch_began.get_or_insert(now));
        let epochs =
            (elapsed.as_nanos() / self.epoch.as_nanos().max(1)).min(LIFETIME_EPOCHS.into()) as u8;
        if epochs > 0 {
            self.epoch_began = Some(now);
            for life in self.sets.iter_mut().flat_map(|set| &mut set.lives) {
                *life = life.saturating_sub(epochs);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use xxhash_rust::xxh3::xxh3_64;

    use super::*;

    const FIRST: Anchor = Anchor([1; 3]);
    const LATER: Anchor = Anchor([2; 3]);
    const HOUR: Duration = Duration::from_secs(3600);

    fn entities(numbers: std::ops::Range<u64>) -> impl Iterator<Item = u64> {
        numbers.map(|number| xxh3_64(&number.to_le_bytes()))
    }

    #[test]
    fn the_first_to_name_an_entity_keeps_it_as_the_table_grows() {
        let mut directory = Directory::new(16 << 20, HOUR);
        entities(0..100_000).for_each(|entity| _ = directory.adopt(entity, FIRST));
        let kept = entities(0..100_000)
            .filter(|&entity| directory.adopt(entity, LATER) == FIRST)
            .count();
        assert!(kept == 100_000, "{kept}");
    }

    #[test]
    fn ten_million_keys_stay_within_the_cap() {
        let mut directory = Directory::new(3 << 20, HOUR);
        (0..10_000_000u64).for_each(|key| {
            _ = directory.adopt(key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 20, FIRST)
        });
        assert_eq!(directory.sets.capacity() * size_of::<Set>(), 2 << 20);
        assert!(
            directory
                .sets
                .iter()
                .all(|set| set.lives.iter().all(|life| *life > 0))
        );
    }

    #[test]
    fn an_entity_that_nobody_mentions_ages_out() {
        let mut directory = Directory::new(1 << 20, HOUR);
        directory.adopt(1, FIRST);
        directory.adopt(2, FIRST);
        for minute in 0..=70 {
            directory.age(Duration::from_secs(60 * minute));
            directory.adopt(1, LATER);
        }
        assert_eq!(
            [directory.adopt(1, LATER), directory.adopt(2, LATER)],
            [FIRST, LATER]
        );
    }
}
