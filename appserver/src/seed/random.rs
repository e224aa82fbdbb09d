//! A random generator of its own for each auction and each user.
//!
//! An auction has rows in several tables, and the tables are loaded one after another. With its own
//! generator, the same auction can be drawn again for each table, so none has to stay in memory.

use rand::SeedableRng;
use rand_pcg::Pcg32;

/// Spreads a seed over all 64 bits. Without it, two small seeds would differ only in the bits that
/// hold the id, and would give the same generators under other ids.
const GOLDEN_RATIO: u64 = 0x9e37_79b9_7f4a_7c15;

/// What a generator is for. It keeps an auction and a user with the same id from sharing one.
#[derive(Clone, Copy)]
pub(super) enum Subject {
    Auction = 0,
    User = 1,
}

pub(super) fn rng_for(seed: u64, subject: Subject, id: u32) -> Pcg32 {
    let subject_and_id = (subject as u64) << 32 | u64::from(id);
    Pcg32::seed_from_u64(seed.wrapping_mul(GOLDEN_RATIO) ^ subject_and_id)
}
