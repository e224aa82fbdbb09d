//! The server with the fewest requests in flight for its weight.

use super::{Policy, Request, Server, cheapest, eligible};

pub(super) struct LeastConnections;

impl Policy for LeastConnections {
    fn pick(&mut self, _: &Request<'_>, servers: &[Server]) -> Option<usize> {
        cheapest(eligible(servers), |_, server| {
            server.in_flight as f32 / server.weight as f32
        })
    }
}
