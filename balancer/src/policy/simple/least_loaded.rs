//! `least-loaded`: the server with the most capacity to spare. Other policies fall back on it.
//!
//! A server reports its load only once in each heartbeat. Going by that alone would send all the
//! requests of an interval to one server. So the cost of a server is the work that it would have,
//! divided by its spare capacity:
//!
//! ```text
//! (in_flight + 1 + 1 / age) / ((100 - load) * weight)
//! ```
//!
//! Under load, this keeps the requests in flight in proportion to the spare capacities.
//!
//! `age` is 1 for the candidate that was chosen last, and greater for one that was chosen longer
//! ago. So a recent choice counts as a part of a request even after it has ended. That matters in
//! a quiet cluster, where nothing is in flight: servers with similar loads then take turns.

use crate::policy::shared::{
    Choice, Policy, Reason, Request, Server, cheapest, eligible, is_eligible,
};

const FULL_LOAD: f32 = 100.0;

/// A server at full load is taken to have this much to spare. With none its cost would be infinite,
/// and in a saturated cluster the requests in flight would no longer count.
const LEAST_SPARE: f32 = 1.0;

pub(crate) struct LeastLoaded;

impl Policy for LeastLoaded {
    fn choose(&mut self, _: &Request<'_>, servers: &[Server]) -> Option<Choice> {
        let chosen = least_loaded(eligible(servers))?;
        Some(Reason::Balance.to_choose(chosen))
    }
}

/// The position of the candidate with the most to spare.
pub(crate) fn least_loaded<'a>(
    candidates: impl Iterator<Item = (usize, &'a Server)> + Clone,
) -> Option<usize> {
    let latest_choice = candidates
        .clone()
        .map(|(_, server)| server.last_chosen)
        .max()?;
    cheapest(candidates, |_, server| cost(server, latest_choice))
}

fn cost(server: &Server, latest_choice: u64) -> f32 {
    let age = (latest_choice - server.last_chosen) as f32 + 1.0;
    let spare = (FULL_LOAD - server.load).max(LEAST_SPARE) * server.weight as f32;
    let requests = server.in_flight as f32 + 1.0;
    // Both sides of the fraction are multiplied by `age`, which saves a division.
    (requests * age + 1.0) / (age * spare)
}

/// The choice for a request that has no home.
pub(crate) fn fall_back(servers: &[Server]) -> Option<Choice> {
    let chosen = least_loaded(eligible(servers))?;
    Some(Reason::Fallback.to_choose(chosen))
}

/// Where a decentralised policy sends a request that it does not forward: to the server beside this
/// balancer, or to the least loaded one if that cannot serve.
pub(crate) fn local_or_least_loaded(request: &Request<'_>, servers: &[Server]) -> Option<Choice> {
    match request.local {
        Some(local) if is_eligible(servers, local) => Some(Reason::Home.to_choose(local)),
        _ => fall_back(servers),
    }
}
