//! `hash`: consistent hashing with bounded loads (Mirrokni, Thorup and Zadimoghaddam, 2018).
//!
//! A URL goes to its home by rendezvous hash, so that its data is cached on one server only. One
//! popular URL could overload that server, so each server has a bound on its requests in flight. A
//! request whose home is at its bound goes to the next server in its URL's order that has room.
//! A short queue is no overload, however idle the other servers are, so it always has room.
//!
//! The bounds add up to more than the requests in flight, so some server always has room. Nothing
//! is remembered about a detour: as soon as the home has room, the URL goes there again.

use std::time::Duration;

use crate::policy::shared::{Catalog, Choice, Homes, Move, Policy, Request, Server, eligible};

/// A server's bound, as a percentage of its fair share of the requests in flight. Near 100, chance
/// alone would send many requests away from home, and each of those risks a miss.
const BOUND_PERCENT: u64 = 150;

/// No server's bound is lower. In a quiet cluster, its share would be less than one request.
const LEAST_BOUND: u32 = 8;

#[derive(Default)]
pub(crate) struct BoundedHash {
    homes: Homes,
}

impl Policy for BoundedHash {
    fn choose(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<Choice> {
        // This request counts too.
        let mut total_in_flight = 1;
        let mut total_weight = 0;
        for (_, server) in eligible(servers) {
            total_in_flight += u64::from(server.in_flight);
            total_weight += u64::from(server.weight);
        }

        // The fair share is `total_in_flight * weight / total_weight`. The comparison is multiplied
        // out, so that nothing is rounded.
        let has_room = |_, server: &Server| {
            let held = u64::from(server.in_flight) * total_weight * 100;
            let bound = total_in_flight * u64::from(server.weight) * BOUND_PERCENT;
            server.in_flight < LEAST_BOUND || held < bound
        };
        self.homes.preferred(request.url_hash(), servers, has_room)
    }

    fn review(&mut self, servers: &[Server], _: &Catalog, _: Duration) -> Vec<Move> {
        self.homes.review(servers);
        Vec::new()
    }
}
