//! What the groups are packed from. It follows the catalog and the traffic only when they have
//! clearly changed, so that noise does not repack the cluster.

use super::packing::{self, Item};
use crate::policy::{Catalog, Group, TypeProfile, WorkingSet};

/// Shares are judged over at least this many requests.
const SAMPLE: u32 = 500;
/// A type turns busy above the first share of requests, and idle below the second.
const BUSY_SHARE: f32 = 0.02;
const IDLE_SHARE: f32 = 0.002;

/// How a type's working set is taken.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sizing {
    /// The whole of each declared class, as in the thesis.
    Tables,
    /// What the members' caches have seen it read.
    Measured,
}

impl Sizing {
    /// `docs/papers.md` has the comparison behind this.
    pub const DEFAULT: Self = Self::Tables;

    fn of(self, profile: &TypeProfile) -> &WorkingSet {
        if self == Self::Measured && !profile.measured.0.is_empty() {
            &profile.measured
        } else {
            &profile.tables
        }
    }
}

struct TypeDemand {
    name: String,
    working_set: WorkingSet,
    requests: u32,
    share: f32,
    is_busy: bool,
}

pub(super) struct Demand {
    sizing: Sizing,
    types: Vec<TypeDemand>,
    capacity: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Change {
    None,
    SizesOrTraffic,
    /// Positions in the catalog mean other types now.
    Types,
}

impl Demand {
    pub(super) fn new(sizing: Sizing) -> Self {
        Self {
            sizing,
            types: Vec::new(),
            capacity: 0,
        }
    }

    pub(super) fn count(&mut self, position: usize) {
        self.types
            .get_mut(position)
            .into_iter()
            .for_each(|demand| demand.requests = demand.requests.saturating_add(1));
    }

    pub(super) fn name(&self, position: usize) -> &str {
        &self.types[position].name
    }

    /// The share of recent requests that are of `types`.
    pub(super) fn share(&self, types: &[usize]) -> f32 {
        types
            .iter()
            .map(|&position| self.types[position].share)
            .sum()
    }

    pub(super) fn update(&mut self, catalog: &Catalog) -> Change {
        let mut change = Change::None;
        if !self
            .types
            .iter()
            .map(|demand| &demand.name)
            .eq(catalog.types.iter().map(|profile| &profile.name))
        {
            let fresh = |profile: &TypeProfile| {
                let (name, working_set) = (profile.name.clone(), WorkingSet::default());
                TypeDemand {
                    name,
                    working_set,
                    requests: 0,
                    share: 0.0,
                    is_busy: true,
                }
            };
            (self.types, change) = (catalog.types.iter().map(fresh).collect(), Change::Types);
        }
        let has_drifted =
            |old: u64, new: u64| old.abs_diff(new) > (old / 4).max(catalog.capacity / 20);
        let pairs = || {
            self.types
                .iter()
                .map(|demand| &demand.working_set)
                .zip(catalog.types.iter().map(|profile| self.sizing.of(profile)))
        };
        let sizes_changed = self.capacity.abs_diff(catalog.capacity) > self.capacity / 20
            || pairs().any(|(old, new)| {
                old.0.is_empty() != new.0.is_empty()
                    || has_drifted(old.shared_with(new), old.bytes_with(new))
            });
        if sizes_changed {
            self.capacity = catalog.capacity;
            for (demand, profile) in self.types.iter_mut().zip(&catalog.types) {
                demand.working_set = self.sizing.of(profile).clone();
            }
        }
        let traffic_changed = self.update_shares();
        if change == Change::None && (sizes_changed || traffic_changed) {
            Change::SizesOrTraffic
        } else {
            change
        }
    }

    /// Returns whether a type turned busy or idle.
    fn update_shares(&mut self) -> bool {
        let requests: u64 = self
            .types
            .iter()
            .map(|demand| u64::from(demand.requests))
            .sum();
        if requests < SAMPLE.into() {
            return false;
        }
        let weight = if self.types.iter().all(|demand| demand.share == 0.0) {
            1.0
        } else {
            0.25
        };
        let mut changed = false;
        for demand in &mut self.types {
            demand.share += weight
                * (std::mem::take(&mut demand.requests) as f32 / requests as f32 - demand.share);
            let is_busy = demand.share
                > if demand.is_busy {
                    IDLE_SHARE
                } else {
                    BUSY_SHARE
                };
            changed |= std::mem::replace(&mut demand.is_busy, is_busy) != is_busy;
        }
        changed
    }

    /// A type that reads nothing is in no group.
    pub(super) fn plan(&self, servers: usize) -> Vec<Group> {
        let items = |is_busy: bool| -> Vec<Item> {
            let types = self.types.iter().enumerate();
            let types = types.filter(|(_, demand)| {
                demand.is_busy == is_busy && !demand.working_set.0.is_empty()
            });
            types
                .map(|(position, demand)| (position, demand.working_set.clone()))
                .collect()
        };
        packing::plan(&items(true), &items(false), self.capacity, servers)
    }
}
