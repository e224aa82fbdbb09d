//! Weighted rendezvous hashing (Thaler and Ravishankar, 1998). Each key ranks all servers in its
//! own order, so a change of servers moves few keys, and overflow does not pile on one neighbour.

use super::{Server, eligible};

const BUCKETS: usize = 1 << 16;
const UNKNOWN: u16 = u16::MAX;

/// Keys fall into buckets, and each bucket's first server is remembered, so that a decision need
/// not rank them all.
pub(super) struct Homes {
    first: Box<[u16]>,
    /// Each server's key and weight when those were found. A weight of 0 if it was not up.
    among: Vec<(u64, u32)>,
}

impl Homes {
    pub(super) fn new() -> Self {
        Self {
            first: vec![UNKNOWN; BUCKETS].into(),
            among: Vec::new(),
        }
    }

    pub(super) fn review(&mut self, servers: &[Server]) {
        let now = servers
            .iter()
            .map(|server| (server.key, if server.is_up { server.weight } else { 0 }));
        if !now.clone().eq(self.among.iter().copied()) {
            self.among = now.collect();
            self.first.fill(UNKNOWN);
        }
    }

    /// The first eligible server in `key`'s order that `is_fit`.
    pub(super) fn first(
        &mut self,
        key: u64,
        servers: &[Server],
        is_fit: impl Fn(usize, &Server) -> bool,
    ) -> Option<usize> {
        let bucket = key as usize % BUCKETS;
        if self.first[bucket] == UNKNOWN {
            let up = servers
                .iter()
                .enumerate()
                .filter(|(_, server)| server.is_up);
            self.first[bucket] = first(bucket as u64, up)? as u16;
        }
        let home = usize::from(self.first[bucket]);
        match servers.get(home) {
            Some(server) if server.is_eligible() && is_fit(home, server) => Some(home),
            _ => first(
                bucket as u64,
                eligible(servers).filter(|(at, server)| is_fit(*at, server)),
            ),
        }
    }
}

/// The first of `candidates` in `key`'s order.
pub(super) fn first<'a>(
    key: u64,
    candidates: impl Iterator<Item = (usize, &'a Server)>,
) -> Option<usize> {
    let (mut best, mut least) = (None, f32::INFINITY);
    // Or neighbouring buckets would be alike.
    let key = key.wrapping_mul(0xbf58_476d_1ce4_e5b9);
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
