//! The table of all policies: their names, what each needs to know, and how each is started.

use std::fmt;
use std::str::FromStr;

use super::entity::FollowEntities;
use super::papers::calb::{BalancedCalb, Sizing, ThesisCalb};
use super::papers::hbd::Hbd;
use super::papers::lard::{ExtendedLard, Lard, Target};
use super::papers::ward::Ward;
use super::shared::{Policy, Tuning};
use super::simple::{BoundedHash, LeastConnections, LeastLoaded, Random, RoundRobin};

/// Every policy. The first is the default.
const POLICIES: &[PolicyKind] = &[
    PolicyKind::new("calb-entity", Reads::TypesAndHints, |tuning| {
        Box::new(FollowEntities::new(tuning))
    }),
    PolicyKind::new("calb", Reads::Types, |tuning| {
        Box::new(BalancedCalb::new(tuning))
    }),
    PolicyKind::new("calb-tables", Reads::Types, |tuning| {
        Box::new(ThesisCalb::new(Sizing::Tables, tuning))
    }),
    PolicyKind::new("calb-measured", Reads::Types, |tuning| {
        Box::new(ThesisCalb::new(Sizing::Measured, tuning))
    })
    .with_working_sets(),
    PolicyKind::new("round-robin", Reads::Url, |_| {
        Box::new(RoundRobin::default())
    }),
    PolicyKind::new("random", Reads::Url, |tuning| {
        Box::new(Random::new(tuning.seed))
    }),
    PolicyKind::new("least-connections", Reads::Url, |_| {
        Box::new(LeastConnections)
    }),
    PolicyKind::new("least-loaded", Reads::Url, |_| Box::new(LeastLoaded)),
    PolicyKind::new("hash", Reads::Url, |_| Box::new(BoundedHash::default())),
    PolicyKind::new("lard", Reads::Url, |_| Box::new(Lard::new(Target::Url))),
    PolicyKind::new("lard-type", Reads::Types, |_| {
        Box::new(Lard::new(Target::Type))
    }),
    PolicyKind::new("lard-extended", Reads::Url, |_| {
        Box::new(ExtendedLard::default())
    }),
    PolicyKind::new("ward", Reads::Url, |tuning| {
        Box::new(Ward::new(tuning.ward_plan.clone()))
    })
    .decentralised(),
    PolicyKind::new("hbd", Reads::UrlAndSize, |tuning| {
        Box::new(Hbd::new(tuning))
    })
    .decentralised(),
];

/// What a policy needs to know of a request. The proxy saves the work of finding out more.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Reads {
    /// At most its URL.
    Url,
    /// Its URL, and afterwards the size of the response.
    UrlAndSize,
    /// Its transaction type.
    Types,
    /// Its transaction type and its key, and afterwards the entities that the response names.
    TypesAndHints,
}

type Constructor = fn(&Tuning) -> Box<dyn Policy>;

/// A policy that can be chosen by its name.
#[derive(Clone, Copy)]
pub struct PolicyKind {
    pub name: &'static str,
    pub reads: Reads,
    /// Whether it is meant for a balancer beside each server, instead of one in front of them all.
    pub is_decentralised: bool,
    /// Whether members are to measure what each transaction type reads.
    pub(crate) wants_working_sets: bool,
    constructor: Constructor,
}

impl PolicyKind {
    const fn new(name: &'static str, reads: Reads, constructor: Constructor) -> Self {
        Self {
            name,
            reads,
            is_decentralised: false,
            wants_working_sets: false,
            constructor,
        }
    }

    const fn decentralised(mut self) -> Self {
        self.is_decentralised = true;
        self
    }

    const fn with_working_sets(mut self) -> Self {
        self.wants_working_sets = true;
        self
    }

    pub fn all() -> impl Iterator<Item = Self> {
        POLICIES.iter().copied()
    }

    /// A policy of this kind that has learned nothing yet.
    pub(super) fn start(self, tuning: &Tuning) -> Box<dyn Policy> {
        (self.constructor)(tuning)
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
        if let Some(kind) = Self::all().find(|kind| kind.name == name) {
            return Ok(kind);
        }
        let names: Vec<_> = Self::all().map(|kind| kind.name).collect();
        let names = names.join(", ");
        Err(format!("no policy is named {name:?}; there are {names}"))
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
