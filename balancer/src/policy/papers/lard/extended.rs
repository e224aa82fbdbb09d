//! `lard-extended`: LARD for persistent connections, by section 4.2 of Aron, Druschel and
//! Zwaenepoel, "Efficient Support for P-HTTP in Cluster-Based Web Servers" (1999).
//!
//! The first request of a connection is routed by basic LARD, and its server becomes the
//! connection's *handler*. In the paper it costs extra to serve a later request anywhere else. So a
//! later request stays with the handler if the handler has served the URL before, or if a miss is
//! cheap there because few of its reads wait for the database. (The database stands in for the
//! paper's disk.)
//!
//! Otherwise the request goes to the cheapest of the handler and the servers that the URL is mapped
//! to. No other server is considered, because it would cost both a move and a miss.
//!
//! The paper's thresholds are absolute, and suit servers that each have dozens of requests in
//! progress. On a site whose visits all begin at one page, a cluster with fewer would send every
//! connection to that page's server. So the thresholds are fitted to the cluster's mean load.

use super::mapping::{LoadScale, Mapping};
use super::table::TargetTable;
use crate::policy::shared::{
    Choice, Policy, Reason, Request, Server, cheapest, eligible_among, is_eligible,
};

/// With fewer misses than this queued, one more costs less than moving the request. The value is
/// the paper's.
const SHORT_MISS_QUEUE: u32 = 5;

#[derive(Default)]
pub(crate) struct ExtendedLard {
    targets: TargetTable<Holders>,
}

impl Policy for ExtendedLard {
    fn choose(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<Choice> {
        let holders = self.targets.peek(request.url_hash());
        match request.handler {
            Some(handler) if is_eligible(servers, handler) => {
                let chosen = holders.choose_on_connection(handler, servers)?;
                let reason = if chosen == handler {
                    Reason::Connection
                } else {
                    holders.mapping.reason_for(chosen)
                };
                Some(reason.to_choose(chosen))
            }
            _ => holders
                .mapping
                .choose(servers, LoadScale::fitted_to(servers)),
        }
    }

    fn record(&mut self, request: &Request<'_>, chosen: usize, _: &[Server]) {
        self.targets.entry(request.url_hash()).add(chosen);
    }
}

/// The servers that have served one target.
#[derive(Default, Clone, Copy)]
struct Holders {
    mapping: Mapping,
    /// A bit for each server that has served the target. A popular target is soon on every server,
    /// which is more than `mapping` has room for.
    served_by: u128,
}

impl Holders {
    fn add(&mut self, server: usize) {
        self.mapping.add(server);
        self.served_by |= bit_of(server);
    }

    /// Chooses a server for a request whose connection has an eligible `handler`.
    fn choose_on_connection(&self, handler: usize, servers: &[Server]) -> Option<usize> {
        let has_served_it = self.served_by & bit_of(handler) != 0;
        if has_served_it {
            return Some(handler);
        }
        let scale = LoadScale::fitted_to(servers);
        if scale.apply(servers[handler].miss_queue) < SHORT_MISS_QUEUE {
            return Some(handler);
        }

        let candidates = eligible_among(servers, self.mapping.servers().chain([handler]));
        cheapest(candidates, |position, server| {
            self.mapping.cost(position, server, scale) as f32
        })
    }
}

/// Beyond 128 servers, some share a bit. A request may then stay with a handler that has never
/// served its URL, which costs a miss.
fn bit_of(server: usize) -> u128 {
    1 << (server % u128::BITS as usize)
}
