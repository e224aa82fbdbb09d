//! The servers that policies choose from.

/// A member or backend, as policies see it.
#[derive(Debug, Clone, Default)]
pub struct Server {
    /// A hash of its name: the same on every balancer, and after a restart.
    pub key: u64,
    pub weight: u32,
    /// As it last reported, from 0 to 100.
    pub load: f32,
    /// As it last reported: its reads that are at the database or waiting for it.
    pub miss_queue: u32,
    pub in_flight: u32,
    pub is_up: bool,
    /// Not just down, but no part of the cluster any more.
    pub has_left: bool,
    /// Below 1 during a slow start: the share of requests it is considered for.
    pub readiness: f32,
    /// Left out of the decision being made.
    pub(super) is_skipped: bool,
    /// The router's count of decisions when it was last chosen.
    pub(super) last_chosen: u64,
}

impl Server {
    pub fn new(name: &str, weight: u32) -> Self {
        let key = xxhash_rust::xxh3::xxh3_64(name.as_bytes());
        Self {
            key,
            weight: weight.max(1),
            is_up: true,
            readiness: 1.0,
            ..Self::default()
        }
    }

    pub(super) fn is_eligible(&self) -> bool {
        self.is_up && !self.is_skipped
    }
}

pub(super) fn eligible(servers: &[Server]) -> impl Iterator<Item = (usize, &Server)> + Clone {
    servers
        .iter()
        .enumerate()
        .filter(|(_, server)| server.is_eligible())
}

/// `position` may be out of date.
pub(super) fn is_eligible(servers: &[Server], position: usize) -> bool {
    servers.get(position).is_some_and(Server::is_eligible)
}

/// The candidate of least `cost`. Ties go to the one that has waited longest, so they go round.
pub(super) fn cheapest<'a>(
    candidates: impl Iterator<Item = (usize, &'a Server)>,
    cost: impl Fn(usize, &Server) -> f32,
) -> Option<usize> {
    let (mut best, mut least) = (None, (f32::INFINITY, u64::MAX));
    for (position, server) in candidates {
        let rank = (cost(position, server), server.last_chosen);
        if rank < least {
            (best, least) = (Some(position), rank);
        }
    }
    best
}
