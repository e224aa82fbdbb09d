//! The directory: the anchor of each entity, in 8 bytes an entity.
//!
//! Every server can answer every request, so a wrong or missing entry costs a miss and never a
//! wrong page. The directory uses that freedom to be small and quick. It knows an entity only by a
//! *fingerprint*, the low 32 bits of its hash, so it confuses two entities with the same
//! fingerprint. And it forgets entities when it is full.
//!
//! It is laid out like a processor's cache. The low bits of a fingerprint select a *set*, and the
//! entity is in one of that set's eight *ways*. A set is one cache line, so a look-up touches
//! memory once. That matters because a single response may name hundreds of entities.
//!
//! **Ageing.** Time is cut into epochs, and an entry holds how many it has left to live. Each use
//! renews it, and a sweep counts all entries down once in each epoch. So an entry needs one byte
//! for its age, and a look-up needs no clock.
//!
//! **Growth.** The table starts small, so that a small site's directory stays in the processor's
//! cache. It doubles whenever a new entity finds its set full, so no live entry is lost until the
//! table has reached its greatest size. From then on, a new entity replaces the entry of its set
//! that has least time left.

use std::hint::black_box;
use std::time::Duration;

use calb_wire::Settlement;
use calb_wire::placement::Anchor;

/// Eight entries of 8 bytes fill one cache line.
const WAYS: usize = 8;

const INITIAL_SETS: usize = 256;

/// This many sets take 4 GiB. They are selected by 26 bits of a fingerprint, which leaves the top
/// bits free for choosing among a set's ways.
const MOST_SETS: u64 = 1 << 26;

/// How many epochs an entry lives without being used. With more, ages would be finer, but the whole
/// table would be swept more often.
const LIFETIME_EPOCHS: u8 = 16;

/// The entries whose fingerprints have the same low bits. Each array is indexed by way.
#[derive(Clone, Copy)]
#[repr(align(64))]
struct Set {
    fingerprints: [u32; WAYS],
    anchors: [Anchor; WAYS],
    /// Whether the entity's own page has been requested. `calb_wire` says why that matters.
    are_settled: [bool; WAYS],
    /// A way with none left is free.
    epochs_left: [u8; WAYS],
}

impl Set {
    const EMPTY: Self = Self {
        fingerprints: [0; WAYS],
        anchors: [Anchor::of(0); WAYS],
        are_settled: [false; WAYS],
        epochs_left: [0; WAYS],
    };

    fn is_live(&self, way: usize) -> bool {
        self.epochs_left[way] > 0
    }

    /// The first way that holds `fingerprint`, whether or not its entry is still live.
    fn way_with(&self, fingerprint: u32) -> Option<usize> {
        // Comparing all the ways, with no early exit, spares the processor a branch that it could
        // not predict.
        let mut matches = 0u8;
        for (way, &held) in self.fingerprints.iter().enumerate() {
            matches |= u8::from(held == fingerprint) << way;
        }
        if matches == 0 {
            return None;
        }
        Some(matches.trailing_zeros() as usize)
    }

    /// The way that has least time left, which is a free one if there is any.
    fn way_to_replace(&self, fingerprint: u32) -> usize {
        // In a busy table, most entries are equally young. If the search always began at way 0,
        // new entities would keep replacing each other there, and the other ways would never be
        // replaced. So the top bits of the fingerprint say where it begins.
        let first_way = (fingerprint >> (u32::BITS - WAYS.ilog2())) as usize;
        (0..WAYS)
            .map(|step| (first_way + step) % WAYS)
            .min_by_key(|&way| self.epochs_left[way])
            .unwrap_or(0)
    }
}

pub(super) struct Directory {
    /// Their number is a power of two.
    sets: Vec<Set>,
    max_sets: usize,
    epoch: Duration,
    /// This is `None` until the directory is first told the time.
    epoch_began: Option<Duration>,
}

impl Directory {
    pub(super) fn new(max_bytes: u64, max_age: Duration) -> Self {
        let sets_that_fit = (max_bytes / size_of::<Set>() as u64).clamp(1, MOST_SETS);
        // Rounded down to a power of two.
        let max_sets = 1 << sets_that_fit.ilog2();

        // All the room is reserved at once, so that growing never holds two copies of the table.
        // Pages that have not been touched take no memory.
        let mut sets = Vec::with_capacity(max_sets);
        sets.resize(INITIAL_SETS.min(max_sets), Set::EMPTY);
        Self {
            sets,
            max_sets,
            epoch: max_age / u32::from(LIFETIME_EPOCHS),
            epoch_began: None,
        }
    }

    /// Returns the anchor of `entity`, if it has one. This does not count as a use.
    pub(super) fn peek(&self, entity: u64) -> Option<Anchor> {
        let fingerprint = entity as u32;
        let set = &self.sets[self.position_of(fingerprint)];
        let way = set.way_with(fingerprint)?;
        set.is_live(way).then_some(set.anchors[way])
    }

    /// Makes the processor fetch the sets of all `entities`. In a loop this short, it waits for all
    /// of them at once, and not for one after the other.
    pub(super) fn prefetch(&self, entities: &[u64]) {
        for &entity in entities {
            black_box(self.sets[self.position_of(entity as u32)].fingerprints[0]);
        }
    }

    /// Returns the anchor of `entity`, which becomes `anchor` if it has none. In either case the
    /// entry gets a whole lifetime.
    pub(super) fn get_or_insert(&mut self, entity: u64, anchor: Anchor) -> Anchor {
        let (set, way) = self.renew_or_insert(entity, anchor);
        set.anchors[way]
    }

    /// Notes a request for the page of `entity`. If it has no anchor, it gets this one.
    pub(super) fn settle(&mut self, entity: u64, anchor: Anchor) {
        let (set, way) = self.renew_or_insert(entity, anchor);
        set.are_settled[way] = true;
    }

    /// Takes over what another directory has settled. Of two settlements the lower anchor wins, so
    /// directories that have heard of the same ones agree, whatever the order.
    pub(super) fn adopt(&mut self, settlement: Settlement) {
        let anchor = settlement.anchor();
        let (set, way) = self.renew_or_insert(settlement.entity(), anchor);
        if !set.are_settled[way] || anchor < set.anchors[way] {
            set.anchors[way] = anchor;
        }
        set.are_settled[way] = true;
    }

    pub(super) fn settlements(&self) -> Vec<Settlement> {
        let mut settlements = Vec::new();
        for set in &self.sets {
            for way in 0..WAYS {
                if set.is_live(way) && set.are_settled[way] {
                    settlements.push(Settlement::new(
                        set.fingerprints[way].into(),
                        set.anchors[way],
                    ));
                }
            }
        }
        settlements
    }

    /// Gives the entry of `entity` a whole lifetime, and returns its set and way. A new entry gets
    /// `anchor`.
    fn renew_or_insert(&mut self, entity: u64, anchor: Anchor) -> (&mut Set, usize) {
        let fingerprint = entity as u32;
        let position = self.position_of(fingerprint);
        let set = &self.sets[position];
        // An expired entry must be reused, or it could hide the new one from `way_with`.
        let own_way = set.way_with(fingerprint);
        let way = own_way.unwrap_or_else(|| set.way_to_replace(fingerprint));

        let is_set_full = own_way.is_none() && set.is_live(way);
        if is_set_full && self.sets.len() < self.max_sets {
            self.grow();
            return self.renew_or_insert(entity, anchor);
        }

        let set = &mut self.sets[position];
        if own_way.is_none() || !set.is_live(way) {
            set.fingerprints[way] = fingerprint;
            set.anchors[way] = anchor;
            set.are_settled[way] = false;
        }
        set.epochs_left[way] = LIFETIME_EPOCHS;
        (set, way)
    }

    /// The position of the set that `fingerprint` selects.
    fn position_of(&self, fingerprint: u32) -> usize {
        fingerprint as usize & (self.sets.len() - 1)
    }

    /// Doubles the table in place.
    ///
    /// One more bit of a fingerprint then selects its set. So an entry belongs either where it is,
    /// or at the same place in the new half. The new half starts as a copy of the old one, and each
    /// entry is then freed in the half where it does not belong.
    fn grow(&mut self) {
        let new_bit = self.sets.len();
        self.sets.extend_from_within(..);

        for (position, set) in self.sets.iter_mut().enumerate() {
            for (&fingerprint, epochs_left) in set.fingerprints.iter().zip(&mut set.epochs_left) {
                let belongs_here = fingerprint as usize & new_bit == position & new_bit;
                if !belongs_here {
                    *epochs_left = 0;
                }
            }
        }
    }

    /// Counts every entry down by the whole epochs that have passed since the last sweep.
    pub(super) fn age(&mut self, now: Duration) {
        let epoch_began = *self.epoch_began.get_or_insert(now);
        let elapsed = now.saturating_sub(epoch_began);
        let epochs = elapsed.as_nanos() / self.epoch.as_nanos().max(1);
        if epochs == 0 {
            return;
        }

        self.epoch_began = Some(now);
        let epochs = epochs.min(LIFETIME_EPOCHS.into()) as u8;
        for set in &mut self.sets {
            for epochs_left in &mut set.epochs_left {
                *epochs_left = epochs_left.saturating_sub(epochs);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use xxhash_rust::xxh3::xxh3_64;

    use super::*;

    const FIRST: Anchor = Anchor::of(1 << 40);
    const LATER: Anchor = Anchor::of(2 << 40);
    const MIB: u64 = 1 << 20;
    const HOUR: Duration = Duration::from_secs(3600);

    #[test]
    fn the_first_to_name_an_entity_keeps_it_as_the_table_grows() {
        let mut directory = Directory::new(16 * MIB, HOUR);
        let entities = (0..100_000u64).map(|number| xxh3_64(&number.to_le_bytes()));

        for entity in entities.clone() {
            directory.get_or_insert(entity, FIRST);
        }

        for entity in entities {
            assert_eq!(directory.get_or_insert(entity, LATER), FIRST, "{entity}");
        }
    }

    #[test]
    fn ten_million_keys_stay_within_the_cap() {
        let mut directory = Directory::new(3 * MIB, HOUR);

        for number in 0..10_000_000u64 {
            // A real hash would make this test slow in a debug build.
            let entity = number.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 20;
            directory.get_or_insert(entity, FIRST);
        }

        let reserved_bytes = directory.sets.capacity() * size_of::<Set>();
        let power_of_two_within_the_cap = 2 * MIB;
        assert_eq!(reserved_bytes as u64, power_of_two_within_the_cap);
        let is_full = |set: &Set| (0..WAYS).all(|way| set.is_live(way));
        assert!(directory.sets.iter().all(is_full));
    }

    #[test]
    fn a_settlement_from_elsewhere_outranks_a_mere_mention() {
        let mut directory = Directory::new(MIB, HOUR);
        directory.get_or_insert(1, FIRST);
        assert_eq!(directory.settlements(), []);

        directory.adopt(Settlement::new(1, LATER));

        assert_eq!(directory.peek(1), Some(LATER));
        assert_eq!(directory.settlements(), [Settlement::new(1, LATER)]);
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(200))]

        #[test]
        fn two_directories_agree_once_they_have_heard_of_each_other(
            visits in vec((0..2usize, 0..20u64, any::<u64>(), any::<bool>()), 0..60),
        ) {
            let mut directories = [Directory::new(MIB, HOUR), Directory::new(MIB, HOUR)];
            let mut settled = Vec::new();
            for (balancer, entity, listing, opens_page) in visits {
                directories[balancer].get_or_insert(entity, Anchor::of(listing));
                if opens_page {
                    directories[balancer].settle(entity, Anchor::of(entity));
                    settled.push(entity);
                }
            }

            let news = [directories[1].settlements(), directories[0].settlements()];
            for (directory, settlements) in directories.iter_mut().zip(news) {
                for settlement in settlements {
                    directory.adopt(settlement);
                }
            }

            for entity in settled {
                prop_assert!(directories[0].peek(entity).is_some());
                prop_assert_eq!(directories[0].peek(entity), directories[1].peek(entity));
            }
        }
    }

    #[test]
    fn an_entity_that_nobody_mentions_ages_out() {
        let mut directory = Directory::new(MIB, HOUR);
        let mentioned = 1;
        let unmentioned = 2;
        directory.get_or_insert(mentioned, FIRST);
        directory.get_or_insert(unmentioned, FIRST);

        for minute in 0..=70 {
            directory.age(Duration::from_secs(60 * minute));
            directory.get_or_insert(mentioned, LATER);
        }

        assert_eq!(directory.get_or_insert(mentioned, LATER), FIRST);
        assert_eq!(directory.get_or_insert(unmentioned, LATER), LATER);
    }
}
