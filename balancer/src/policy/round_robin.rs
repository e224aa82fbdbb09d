//! `round-robin`: the servers take turns, in proportion to their weights.
//!
//! This is the smooth variant that nginx made known. At each request, every server earns its weight
//! in credit. The one with the most credit is chosen, and pays what all of them earned together.
//! Over as many requests as the weights add up to, a server earns enough for as many turns as its
//! weight. And since a server falls behind when it pays, a heavy server's turns are spread out
//! instead of coming in a row.

use super::interface::Policy;
use super::request::Request;
use super::server::{Server, eligible};

#[derive(Default)]
pub(super) struct RoundRobin {
    /// By the server's position.
    credit: Vec<i64>,
}

impl Policy for RoundRobin {
    fn pick(&mut self, _: &Request<'_>, servers: &[Server]) -> Option<usize> {
        self.credit.resize(servers.len(), 0);

        let mut richest = None;
        let mut most_credit = i64::MIN;
        let mut total_weight = 0;
        for (position, server) in eligible(servers) {
            let weight = i64::from(server.weight);
            self.credit[position] += weight;
            total_weight += weight;
            if self.credit[position] > most_credit {
                richest = Some(position);
                most_credit = self.credit[position];
            }
        }

        let chosen = richest?;
        self.credit[chosen] -= total_weight;
        Some(chosen)
    }
}
