//! Weighted round robin that spreads a heavy server's turns out, in the way nginx made known.

use super::{Policy, Request, Server, eligible};

#[derive(Default)]
pub(super) struct RoundRobin {
    /// How many turns each server is owed.
    credit: Vec<i64>,
}

impl Policy for RoundRobin {
    fn pick(&mut self, _: &Request<'_>, servers: &[Server]) -> Option<usize> {
        self.credit.resize(servers.len(), 0);
        let (mut chosen, mut most, mut total) = (None, i64::MIN, 0);
        for (position, server) in eligible(servers) {
            self.credit[position] += i64::from(server.weight);
            total += i64::from(server.weight);
            if self.credit[position] > most {
                (chosen, most) = (Some(position), self.credit[position]);
            }
        }
        self.credit[chosen?] -= total;
        chosen
    }
}
