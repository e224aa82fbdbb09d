//! `least-connections`: the server with the fewest requests in flight and open tunnels for its
//! weight.
//!
//! A slow server holds its requests for longer, and so gets fewer new ones. This needs no reports,
//! so it works for plain backends too.

use crate::policy::shared::{Choice, Policy, Reason, Request, Server, cheapest, eligible};

pub(crate) struct LeastConnections;

impl Policy for LeastConnections {
    fn choose(&mut self, _: &Request<'_>, servers: &[Server]) -> Option<Choice> {
        let chosen = cheapest(eligible(servers), |_, server| {
            (server.in_flight + server.tunnels) as f32 / server.weight as f32
        })?;
        Some(Reason::Balance.to_choose(chosen))
    }
}
