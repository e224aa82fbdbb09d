//! Weighted rendezvous hashing (Thaler and Ravishankar, 1998), which maps keys to servers.
//!
//! Each pair of a key and a server has a pseudo-random score, and the key prefers the servers in
//! ascending order of score. The first of them that is up is the key's *home*.
//!
//! A score depends on that one key and that one server alone, which has three consequences:
//!
//! - When a server joins or leaves, the others keep their order. So the only keys that move are
//!   those whose home it becomes or was.
//! - Each key has an order of its own. So the keys that a busy server cannot take spread over all
//!   the other servers, and do not pile up on one neighbour.
//! - Balancers that know the same servers agree, without talking to each other. So do cooperating
//!   members, which look for an entity at the server where its page goes.
//!
//! The score is `-ln(1 - draw) / weight`, where `draw` is uniform in `[0, 1)`. Such a score is
//! exponentially distributed with the weight as its rate. Among several of those, each is the
//! smallest with a chance in proportion to its rate, so servers get keys in proportion to weight.

use xxhash_rust::xxh3::xxh3_64;

/// Keys are hashed into this many buckets, and the keys of a bucket stay together. With few
/// buckets for each server, the servers' shares would be uneven.
pub const BUCKETS: usize = 1 << 16;

/// The bits of a draw: as many as an `f32` holds exactly, so that no draw is rounded up to 1.
const DRAW_BITS: u32 = 24;

/// What `calb-entity` places a request by: 16 bits of a hash. Requests with equal anchors share a
/// home.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Anchor(pub(crate) u16);

impl Anchor {
    /// The anchor of a request whose key has this `hash`, unless it follows another request.
    pub const fn of(hash: u64) -> Self {
        let [.., low, high, _] = hash.to_le_bytes();
        Self(u16::from_le_bytes([low, high]))
    }

    /// The bucket whose home is the anchor's.
    pub fn bucket(self) -> u16 {
        self.0
    }
}

/// A server that could be a key's home.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Candidate {
    /// The [`server_key`] of its name.
    pub key: u64,
    /// A server of weight 0 is never chosen.
    pub weight: u32,
}

/// The number from which the scores of the server with this name are made.
pub fn server_key(name: &str) -> u64 {
    xxh3_64(name.as_bytes())
}

/// The label of the candidate that `key` prefers.
pub fn preferred<T>(key: u64, candidates: impl Iterator<Item = (T, Candidate)>) -> Option<T> {
    // Buckets are small consecutive numbers. Unless their bits are spread over the whole word,
    // neighbouring buckets get similar draws.
    let spread_key = key.wrapping_mul(0xbf58_476d_1ce4_e5b9);

    let mut best = None;
    let mut best_score = f32::INFINITY;
    for (label, server) in candidates {
        let draw = uniform(spread_key ^ server.key);
        let weight = server.weight as f32;
        // The score is at least `draw / weight`, which rules most servers out without a logarithm.
        let could_be_best = draw < best_score * weight;
        if could_be_best {
            let score = -(-draw).ln_1p() / weight;
            if score < best_score {
                best = Some(label);
                best_score = score;
            }
        }
    }
    best
}

/// Hashes `seed` to a number in `[0, 1)`.
fn uniform(seed: u64) -> f32 {
    // A multiplication carries each bit upwards only. Folding the high half down between two of
    // them lets every bit of the seed reach the top bits.
    let mixed = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ (mixed >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93);
    let top_bits = (mixed >> (u64::BITS - DRAW_BITS)) as i32;
    top_bits as f32 / (1 << DRAW_BITS) as f32
}
