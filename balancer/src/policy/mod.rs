//! Routing policies: state machines with no socket and no clock. They are driven through a
//! [`Router`].

pub mod calb;
mod catalog;
mod entity;
mod hash;
mod hbd;
mod lard;
mod lard_extended;
mod least_connections;
mod least_loaded;
mod random;
mod rendezvous;
mod request;
mod round_robin;
mod router;
mod server;
#[cfg(test)]
mod tests;
mod tuning;
pub mod ward;

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use self::calb::Sizing;
pub use self::catalog::{Catalog, TypeProfile, WorkingSet};
pub use self::hbd::ZoneHandover;
pub use self::request::{Key, Request};
pub use self::router::Router;
pub use self::server::Server;
use self::server::{cheapest, eligible, is_eligible};
pub use self::tuning::Tuning;

type Make = fn(&Tuning) -> Box<dyn Policy>;

const POLICIES: &[PolicyKind] = &[
    PolicyKind::new("calb-entity", Reads::TypesAndHints, |tuning| {
        Box::new(entity::FollowEntities::new(tuning))
    }),
    PolicyKind::new("calb", Reads::Types, |tuning| {
        Box::new(calb::Calb::new(Sizing::DEFAULT, tuning))
    }),
    PolicyKind::new("calb-tables", Reads::Types, |tuning| {
        Box::new(calb::Calb::new(Sizing::Tables, tuning))
    }),
    PolicyKind::new("calb-measured", Reads::Types, |tuning| {
        Box::new(calb::Calb::new(Sizing::Measured, tuning))
    }),
    PolicyKind::new("round-robin", Reads::Url, |_| {
        Box::<round_robin::RoundRobin>::default()
    }),
    PolicyKind::new("random", Reads::Url, |tuning| {
        Box::new(random::Random::new(tuning.seed))
    }),
    PolicyKind::new("least-connections", Reads::Url, |_| {
        Box::new(least_connections::LeastConnections)
    }),
    PolicyKind::new("least-loaded", Reads::Url, |_| {
        Box::new(least_loaded::LeastLoaded)
    }),
    PolicyKind::new("hash", Reads::Url, |_| {
        Box::new(hash::BoundedHash(rendezvous::Homes::new()))
    }),
    PolicyKind::new("lard", Reads::Url, |_| {
        Box::new(lard::Lard::new(lard::Target::Url))
    }),
    PolicyKind::new("lard-type", Reads::Types, |_| {
        Box::new(lard::Lard::new(lard::Target::Type))
    }),
    PolicyKind::new("lard-extended", Reads::Url, |_| {
        Box::<lard_extended::ExtendedLard>::default()
    }),
    PolicyKind::new("ward", Reads::Url, |tuning| {
        Box::new(ward::Ward::new(tuning.ward_plan.clone()))
    })
    .decentralised(),
    PolicyKind::new("hbd", Reads::UrlAndSize, |tuning| {
        Box::new(hbd::Hbd::new(tuning))
    })
    .decentralised(),
];

/// Chooses a server for each request. Servers are known by their position in the slice.
trait Policy: Send {
    /// One of the eligible `servers`, or none if there is none.
    fn pick(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<usize>;

    /// A response named the entities that were read for `request`.
    fn observe(&mut self, _request: &Request<'_>, _hints: &[u8]) {}

    /// The response to `request` has a body of so many bytes.
    fn weigh(&mut self, _request: &Request<'_>, _bytes: u64) {}

    /// Called a few times a second, and after every change to the servers or the catalog.
    fn review(&mut self, _servers: &[Server], _catalog: &Catalog, _now: Duration) -> Vec<Move> {
        Vec::new()
    }

    fn groups(&self) -> &[Group] {
        &[]
    }
}

/// Transaction types, and the servers that answer them.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Group {
    /// Positions in the catalog.
    pub types: Vec<usize>,
    /// What the types with traffic read.
    pub working_set: WorkingSet,
    pub servers: Vec<usize>,
}

/// A server was given other transaction types.
#[derive(Debug, Clone, PartialEq)]
pub struct Move {
    pub server: usize,
    /// A position among the groups before the move.
    pub from: Option<usize>,
    pub to: usize,
    pub reason: &'static str,
}

/// What a policy needs to know of a request. The proxy works out no more than that.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reads {
    Url,
    UrlAndSize,
    Types,
    TypesAndHints,
}

/// A policy by name.
#[derive(Clone, Copy)]
pub struct PolicyKind {
    pub name: &'static str,
    pub reads: Reads,
    /// Meant for a balancer beside each server.
    pub is_decentralised: bool,
    make: Make,
}

impl PolicyKind {
    const fn new(name: &'static str, reads: Reads, make: Make) -> Self {
        Self {
            name,
            reads,
            is_decentralised: false,
            make,
        }
    }

    const fn decentralised(self) -> Self {
        Self {
            is_decentralised: true,
            ..self
        }
    }

    pub fn all() -> impl Iterator<Item = Self> {
        POLICIES.iter().copied()
    }
}

impl Default for PolicyKind {
    fn default() -> Self {
        POLICIES[0]
    }
}

impl FromStr for PolicyKind {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        Self::all().find(|kind| kind.name == name).ok_or_else(|| {
            let names: Vec<_> = Self::all().map(|kind| kind.name).collect();
            format!(
                "no policy is named {name:?}; there are {}",
                names.join(", ")
            )
        })
    }
}

impl PartialEq for PolicyKind {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl fmt::Debug for PolicyKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name)
    }
}
