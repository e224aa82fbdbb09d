//! `least-connections`: the server with the fewest requests in flight for its weight.
//!
//! A slow server holds its requests for longer, and so gets fewer new ones. This needs no reports,
//! so it works for plain backends too.

use super::interface::Policy;
use super::request::Request;
use super::server::{Server, cheapest, eligible};

pub(super) struct LeastConnections;

impl Policy for LeastConnections {
    fn pick(&mut self, _: &Request<'_>, servers: &[Server]) -> Option<usize> {
        cheapest(eligible(servers), |_, server| {
            server.in_flight as f32 / server.weight as f32
        })
    }
}
