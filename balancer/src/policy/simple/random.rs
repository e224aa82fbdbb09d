//! `random`: any server, with a chance in proportion to its weight.
//!
//! The weights are laid end to end, a point is drawn on that line, and the server under it is
//! chosen.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use crate::policy::shared::{Choice, Policy, Reason, Request, Server, eligible};

pub(crate) struct Random {
    rng: Pcg32,
}

impl Random {
    pub(crate) fn new(seed: u64) -> Self {
        // The router draws from `seed` itself for slow starts. The two must not draw alike.
        let rng = Pcg32::seed_from_u64(!seed);
        Self { rng }
    }
}

impl Policy for Random {
    fn choose(&mut self, _: &Request<'_>, servers: &[Server]) -> Option<Choice> {
        let mut point = draw_point(&mut self.rng.clone(), servers);
        for (position, server) in eligible(servers) {
            if point < server.weight {
                return Some(Reason::Balance.to_choose(position));
            }
            point -= server.weight;
        }
        None
    }

    /// Uses up the draw that `choose` only looked at.
    fn record(&mut self, _: &Request<'_>, _: usize, servers: &[Server]) {
        draw_point(&mut self.rng, servers);
    }
}

fn draw_point(rng: &mut Pcg32, servers: &[Server]) -> u32 {
    let total_weight: u32 = eligible(servers).map(|(_, server)| server.weight).sum();
    // With no eligible server the range would be empty, and drawing from that panics.
    rng.random_range(0..total_weight.max(1))
}
