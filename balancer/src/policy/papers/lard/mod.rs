//! `lard` and `lard-type`: locality-aware request distribution.
//!
//! LARD remembers which servers it has sent each target to, and assumes that those have the target
//! cached. A request goes to the server where it costs least, counting both the wait behind other
//! requests and the price of a miss. So a target stays on one server while that server keeps up,
//! and spreads to another when waiting has become dearer than a miss.
//!
//! The costs are those of section 4.1 of Aron, Druschel and Zwaenepoel, "Efficient Support for
//! P-HTTP in Cluster-Based Web Servers" (1999).
//!
//! In reading order:
//!
//! - `mapping`: the servers of one target, and what a request costs at each server.
//! - `table`: a bounded table of what is known about each target.
//! - `extended`: the variant for persistent connections.
//! - This file: the basic policy.

mod extended;
mod mapping;
mod table;

pub(crate) use self::extended::ExtendedLard;
use self::mapping::{LoadScale, Mapping};
use self::table::TargetTable;
use crate::policy::shared::{Choice, Policy, Request, Server};
use crate::policy::simple::fall_back;

/// What counts as a request's target.
pub(crate) enum Target {
    Url,
    /// Its transaction type.
    Type,
}

impl Target {
    fn of(&self, request: &Request<'_>) -> Option<u64> {
        match self {
            Self::Url => Some(request.url_hash()),
            Self::Type => request.transaction_type.map(|position| position as u64),
        }
    }
}

pub(crate) struct Lard {
    target: Target,
    mappings: TargetTable<Mapping>,
}

impl Lard {
    pub(crate) fn new(target: Target) -> Self {
        Self {
            target,
            mappings: TargetTable::default(),
        }
    }
}

impl Policy for Lard {
    fn choose(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<Choice> {
        let Some(target) = self.target.of(request) else {
            return fall_back(servers);
        };
        let mapping = self.mappings.peek(target);
        mapping.choose(servers, LoadScale::ABSOLUTE)
    }

    fn record(&mut self, request: &Request<'_>, chosen: usize, _: &[Server]) {
        if let Some(target) = self.target.of(request) {
            self.mappings.entry(target).add(chosen);
        }
    }
}
