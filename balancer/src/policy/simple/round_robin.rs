//! `round-robin`: the servers take turns, in proportion to their weights.
//!
//! This is the smooth variant that nginx made known. At each request, every server earns its weight
//! in credit. The one with the most credit is chosen, and pays what all of them earned together.
//! Over as many requests as the weights add up to, a server earns enough for as many turns as its
//! weight. And since a server falls behind when it pays, a heavy server's turns are spread out
//! instead of coming in a row.

use crate::policy::shared::{Choice, Policy, Reason, Request, Server, eligible};

#[derive(Default)]
pub(crate) struct RoundRobin {
    /// By the server's position.
    credit: Vec<i64>,
}

impl Policy for RoundRobin {
    fn choose(&mut self, _: &Request<'_>, servers: &[Server]) -> Option<Choice> {
        self.credit.resize(servers.len(), 0);

        let mut richest = None;
        let mut most_credit = i64::MIN;
        for (position, server) in eligible(servers) {
            let credit = self.credit[position] + i64::from(server.weight);
            if credit > most_credit {
                richest = Some(position);
                most_credit = credit;
            }
        }
        Some(Reason::Balance.to_choose(richest?))
    }

    fn record(&mut self, _: &Request<'_>, chosen: usize, servers: &[Server]) {
        let mut total_weight = 0;
        for (position, server) in eligible(servers) {
            self.credit[position] += i64::from(server.weight);
            total_weight += i64::from(server.weight);
        }
        self.credit[chosen] -= total_weight;
    }
}
