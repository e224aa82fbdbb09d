//! A server at random, by weight.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::{Policy, Request, Server, eligible};

pub(super) struct Random(Pcg32);

impl Random {
    pub(super) fn new(seed: u64) -> Self {
        Self(Pcg32::seed_from_u64(!seed))
    }
}

impl Policy for Random {
    fn pick(&mut self, _: &Request<'_>, servers: &[Server]) -> Option<usize> {
        let total: u32 = eligible(servers).map(|(_, server)| server.weight).sum();
        let mut left = self.0.random_range(0..total.max(1));
        let drawn = eligible(servers).find(|(_, server)| {
            left.checked_sub(server.weight)
                .map(|rest| left = rest)
                .is_none()
        });
        drawn.map(|(position, _)| position)
    }
}
