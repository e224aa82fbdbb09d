//! Consistent hashing of the URL with bounded loads (Mirrokni, Thorup and Zadimoghaddam, 2018).

use super::{Policy, Request, Server, eligible, rendezvous};

/// No server holds more than this percentage of its fair share of the requests in flight.
const BOUND_PERCENT: u64 = 150;

pub(super) struct BoundedHash;

impl Policy for BoundedHash {
    fn pick(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<usize> {
        let (in_flight, weight) = eligible(servers).fold((1, 0), |(in_flight, weight), (_, server)| {
            (in_flight + u64::from(server.in_flight), weight + u64::from(server.weight))
        });
        let has_room = |server: &Server| {
            u64::from(server.in_flight) * weight * 100 < in_flight * u64::from(server.weight) * BOUND_PERCENT
        };
        rendezvous::first(request.url_hash(), eligible(servers).filter(|(_, server)| has_room(server)))
    }
}
