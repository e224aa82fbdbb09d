//! Locality-aware request distribution, by the cost metrics in section 4.1 of Aron, Druschel and
//! Zwaenepoel, "Efficient Support for P-HTTP in Cluster-Based Web Servers" (1999).

use hashlink::LinkedHashMap;

use super::least_loaded::least_loaded;
use super::{Policy, Request, Server, cheapest, eligible};

/// The paper's settings.
const L_IDLE: u32 = 30;
const L_OVERLOAD: u32 = 130;
const MISS_COST: u32 = 50;
/// In place of infinity, so that a cluster which is overloaded throughout is still served.
const OVERLOAD_COST: u32 = 1 << 20;
/// The least recently used targets beyond this are forgotten. An entry takes about 50 bytes.
const MAX_TARGETS: usize = 500_000;

pub(super) enum Target {
    Url,
    Type,
}

/// The last servers a target was mapped to, newest first, each as its position plus one.
#[derive(Default, Clone, Copy)]
pub(super) struct Mapping([u16; 4]);

impl Mapping {
    pub(super) fn servers(self) -> impl Iterator<Item = usize> + Clone {
        self.0
            .into_iter()
            .filter_map(|entry| usize::from(entry).checked_sub(1))
    }

    fn contains(self, server: usize) -> bool {
        self.0.contains(&(server as u16 + 1))
    }

    pub(super) fn add(&mut self, server: usize) {
        if !self.contains(server) {
            self.0.rotate_right(1);
            self.0[0] = server as u16 + 1;
        }
    }

    /// Balancing, locality and replacement cost together.
    pub(super) fn cost(self, position: usize, server: &Server) -> u32 {
        let load = server.in_flight;
        let balancing = if load > L_OVERLOAD {
            OVERLOAD_COST + load
        } else {
            load.saturating_sub(L_IDLE)
        };
        match self.contains(position) {
            true => balancing + 1,
            false if load < L_IDLE => balancing + MISS_COST,
            false => balancing + 2 * MISS_COST,
        }
    }

    /// The server of least cost.
    pub(super) fn choose(self, servers: &[Server]) -> Option<usize> {
        let cost = |position, server: &Server| self.cost(position, server) as f32;
        let mapped = self
            .servers()
            .filter_map(|position| Some((position, servers.get(position)?)));
        // No other server can cost less than a miss.
        cheapest(mapped.filter(|(_, server)| server.is_eligible()), cost)
            .filter(|&position| self.cost(position, &servers[position]) <= MISS_COST)
            .or_else(|| cheapest(eligible(servers), cost))
    }
}

#[derive(Default)]
pub(super) struct Mappings<T = Mapping>(LinkedHashMap<u64, T, foldhash::fast::RandomState>);

impl<T: Default> Mappings<T> {
    pub(super) fn of(&mut self, target: u64) -> &mut T {
        if self.0.len() >= MAX_TARGETS {
            self.0.pop_front();
        }
        self.0.entry(target).or_insert_with(T::default)
    }
}

pub(super) struct Lard {
    target: Target,
    mappings: Mappings,
}

impl Lard {
    pub(super) fn new(target: Target) -> Self {
        Self {
            target,
            mappings: Mappings::default(),
        }
    }
}

impl Policy for Lard {
    fn pick(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<usize> {
        let mapping = self
            .mappings
            .of(match (&self.target, request.transaction_type) {
                (Target::Url, _) => request.url_hash(),
                (Target::Type, Some(position)) => position as u64,
                (Target::Type, None) => return least_loaded(eligible(servers)),
            });
        mapping
            .choose(servers)
            .inspect(|&chosen| mapping.add(chosen))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_forgets_the_least_recently_used_beyond_its_bound() {
        let mut mappings = <Mappings>::default();
        for target in 1..MAX_TARGETS as u64 + 100 {
            mappings.of(target).add(1);
            mappings.of(0).add(target as usize % 2);
        }
        assert!(mappings.0.len() <= MAX_TARGETS);
        assert_eq!(mappings.of(0).servers().count(), 2);
        assert_eq!(mappings.of(1).servers().count(), 0);
    }
}
