//! Weighted rendezvous hashing (Thaler and Ravishankar, 1998). Each key ranks all servers in its
//! own order, so a change of servers moves few keys, and overflow does not pile on one neighbour.

use super::Server;

/// The first of `candidates` in `key`'s order.
pub(super) fn first<'a>(key: u64, candidates: impl Iterator<Item = (usize, &'a Server)>) -> Option<usize> {
    let (mut best, mut least) = (None, f32::INFINITY);
    for (position, server) in candidates {
        let (draw, weight) = (uniform(key ^ server.key), server.weight as f32);
        // The score is -ln(1 - draw) / weight. That is at least draw / weight, which rules most
        // servers out without a logarithm.
        if draw < least * weight {
            let score = -(-draw).ln_1p() / weight;
            if score < least {
                (best, least) = (Some(position), score);
            }
        }
    }
    best
}

/// In `[0, 1)`.
fn uniform(seed: u64) -> f32 {
    let mixed = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mixed = (mixed ^ (mixed >> 32)).wrapping_mul(0xd6e8_feb8_6659_fd93);
    (mixed >> 40) as i32 as f32 / (1 << 24) as f32
}
