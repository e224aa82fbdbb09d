//! Consistent hashing of the URL with bounded loads (Mirrokni, Thorup and Zadimoghaddam, 2018).

use std::time::Duration;

use super::rendezvous::Homes;
use super::{Catalog, Move, Policy, Request, Server, eligible};

/// No server holds more than this percentage of its fair share of the requests in flight.
const BOUND_PERCENT: u64 = 150;

pub(super) struct BoundedHash(pub(super) Homes);

impl Policy for BoundedHash {
    fn pick(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<usize> {
        let (in_flight, weight) =
            eligible(servers).fold((1, 0), |(in_flight, weight), (_, server)| {
                (
                    in_flight + u64::from(server.in_flight),
                    weight + u64::from(server.weight),
                )
            });
        let has_room = |_, server: &Server| {
            u64::from(server.in_flight) * weight * 100
                < in_flight * u64::from(server.weight) * BOUND_PERCENT
        };
        self.0.first(request.url_hash(), servers, has_room)
    }

    fn review(&mut self, servers: &[Server], _: &Catalog, _: Duration) -> Vec<Move> {
        self.0.review(servers);
        Vec::new()
    }
}
