//! The server with the most to spare, by its reported load and what we have sent it since.

use super::{Policy, Request, Server, cheapest, eligible};

pub(super) struct LeastLoaded;

impl Policy for LeastLoaded {
    fn pick(&mut self, _: &Request<'_>, servers: &[Server]) -> Option<usize> {
        least_loaded(eligible(servers))
    }
}

/// Reports are periodic, so going by them alone would send a whole interval's requests to one
/// server. Requests in flight count too, and a recent choice counts as part of one.
pub(super) fn least_loaded<'a>(
    candidates: impl Iterator<Item = (usize, &'a Server)> + Clone,
) -> Option<usize> {
    let latest = candidates
        .clone()
        .map(|(_, server)| server.last_chosen)
        .max()?;
    cheapest(candidates, |_, server| {
        let since = (latest - server.last_chosen) as f32 + 1.0;
        let spare = (100.0 - server.load).max(1.0) * server.weight as f32;
        ((server.in_flight as f32 + 1.0) * since + 1.0) / (since * spare)
    })
}
