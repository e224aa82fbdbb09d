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

pub(super) use self::extended::ExtendedLard;
use self::mapping::{LoadScale, Mapping};
use self::table::TargetTable;
use super::interface::Policy;
use super::least_loaded::least_loaded;
use super::request::Request;
use super::server::{Server, eligible};

/// What counts as a request's target.
pub(super) enum Target {
    Url,
    /// Its transaction type.
    Type,
}

pub(super) struct Lard {
    target: Target,
    mappings: TargetTable<Mapping>,
}

impl Lard {
    pub(super) fn new(target: Target) -> Self {
        Self {
            target,
            mappings: TargetTable::default(),
        }
    }
}

impl Policy for Lard {
    fn pick(&mut self, request: &Request<'_>, servers: &[Server]) -> Option<usize> {
        let target = match (&self.target, request.transaction_type) {
            (Target::Url, _) => request.url_hash(),
            (Target::Type, Some(position)) => position as u64,
            (Target::Type, None) => return least_loaded(eligible(servers)),
        };
        let mapping = self.mappings.entry(target);
        let chosen = mapping.choose(servers, LoadScale::ABSOLUTE)?;
        mapping.add(chosen);
        Some(chosen)
    }
}
