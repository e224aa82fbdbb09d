//! The servers that policies choose from.
//!
//! A policy gets them as a slice, and knows each by its position in that slice. A server keeps its
//! position while it is in the pool. After it has left, another may be given that position.

use calb_wire::placement::server_key;

/// A member or backend, as policies see it.
#[derive(Debug, Clone, Default)]
pub struct Server {
    /// A hash of its name, and so the same on every balancer and after a restart.
    pub key: u64,
    pub weight: u32,
    /// The load that it last reported, from 0 to 100.
    pub load: f32,
    /// How many of its reads were at the database, or waiting for it, when it last reported.
    pub miss_queue: u32,
    /// The requests that this router has sent it, and that have not ended.
    pub in_flight: u32,
    /// Its open tunnels, such as WebSockets. They are not among the requests in flight, because a
    /// tunnel may be idle for hours and so says little about its server's load.
    pub tunnels: u32,
    /// Whether it may be sent requests.
    pub is_up: bool,
    /// Whether it has left the pool, as opposed to being down for a while.
    pub has_left: bool,
    /// The share of requests that it is considered for. This is below 1 during a slow start.
    pub readiness: f32,
    /// Whether the router leaves it out of the decision that is being made.
    pub(crate) is_skipped: bool,
    /// How many decisions the router had made when it last chose this server.
    pub(crate) last_chosen: u64,
}

impl Server {
    /// A server that is up and idle.
    pub fn new(name: &str, weight: u32) -> Self {
        Self {
            key: server_key(name),
            weight: weight.max(1),
            is_up: true,
            readiness: 1.0,
            ..Self::default()
        }
    }

    /// Whether a policy may choose it in the decision that is being made.
    pub(crate) fn is_eligible(&self) -> bool {
        self.is_up && !self.is_skipped
    }
}

/// The servers that a policy may choose, each with its position.
pub(crate) fn eligible(servers: &[Server]) -> impl Iterator<Item = (usize, &Server)> + Clone {
    servers
        .iter()
        .enumerate()
        .filter(|(_, server)| server.is_eligible())
}

/// Those of the servers at `positions` that a policy may choose, each with its position.
pub(crate) fn eligible_among(
    servers: &[Server],
    positions: impl Iterator<Item = usize> + Clone,
) -> impl Iterator<Item = (usize, &Server)> + Clone {
    positions
        .filter_map(|position| Some((position, servers.get(position)?)))
        .filter(|(_, server)| server.is_eligible())
}

/// Whether a policy may choose the server at `position`. A position that was remembered may have
/// no server any more, and then the answer is no.
pub(crate) fn is_eligible(servers: &[Server], position: usize) -> bool {
    servers.get(position).is_some_and(Server::is_eligible)
}

/// The position of the candidate with the least `cost`.
///
/// A tie goes to the server that was chosen longest ago, so equal servers take turns. Otherwise an
/// idle cluster, where all costs are equal, would send everything to its first server.
pub(crate) fn cheapest<'a>(
    candidates: impl Iterator<Item = (usize, &'a Server)>,
    cost: impl Fn(usize, &Server) -> f32,
) -> Option<usize> {
    let mut best = None;
    let mut best_rank = (f32::INFINITY, u64::MAX);
    for (position, server) in candidates {
        let rank = (cost(position, server), server.last_chosen);
        if rank < best_rank {
            best = Some(position);
            best_rank = rank;
        }
    }
    best
}
