//! How balancers come to agree on where an entity lives, and how a new one finds that out.
//!
//! An entity is *settled* once its own page has been requested. Until then it is only in the caches
//! that have listed it, and any of those is as good a home as another. From then on, the rest of
//! what its page reads is cached at one server, and a different home would cost misses.
//!
//! Balancers do not know of each other, and keep nothing on disk. So the members remember for them.
//! A balancer sends an entity's [`Settlement`] along with each request for its page. The member
//! passes on those that are new to it with its next report to each balancer, and all that it has to
//! a balancer whose directory is new.
//!
//! Two balancers may settle one entity differently within a heartbeat. Each then hears of the
//! other's choice, and both keep the lower anchor.

use serde::{Deserialize, Serialize};

use super::placement::Anchor;

/// With more, a report could exceed the 1 MiB that a balancer accepts.
pub const MAX_SETTLEMENTS_PER_REPORT: usize = 16_384;

/// An entity and its anchor, as one number. The entity is known by the low 32 bits of its hash.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Settlement(pub u64);

impl Settlement {
    /// The settlement of the entity that has this hash.
    pub fn new(entity: u64, anchor: Anchor) -> Self {
        let low_bits = u64::from(entity as u32);
        Self(low_bits << u16::BITS | u64::from(anchor.0))
    }

    /// The low 32 bits of the entity's hash.
    pub fn entity(self) -> u64 {
        u64::from((self.0 >> u16::BITS) as u32)
    }

    /// What its page is placed by.
    pub fn anchor(self) -> Anchor {
        Anchor(self.0 as u16)
    }
}

/// The settlements that a member has not yet told one balancer.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct SettlementNews {
    /// The directory that the balancer named in its last answer, or 0 if it named none.
    pub directory: u64,
    /// The oldest first.
    pub settlements: Vec<Settlement>,
    /// Whether some did not fit. The next report then follows at once.
    pub has_more: bool,
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(calb_testkit::seeded(200))]

        #[test]
        fn a_settlement_keeps_its_entity_and_its_anchor(entity: u64, page: u64) {
            let settlement = Settlement::new(entity, Anchor::of(page));

            prop_assert_eq!(settlement.entity(), entity & 0xffff_ffff);
            prop_assert_eq!(settlement.anchor(), Anchor::of(page));
        }
    }
}
