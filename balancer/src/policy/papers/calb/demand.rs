//! What the groups are packed for: each type's working set, whether it has traffic, and the size of
//! a cache.
//!
//! All of these change a little all the time, and a small change can tip the packing into quite
//! different groups, which would leave many caches cold. So the packing works on a copy, and the
//! copy follows only clear changes:
//!
//! - The sizes are copied when one of them is far from its copy. They are compared with the copy
//!   and not with the last review, so slow growth adds up and is noticed in the end.
//! - A type turns busy at a much higher share of the requests than it turns idle at. So a type
//!   whose share hovers around either threshold stays as it is.

use std::collections::BTreeSet;

use super::packing::{self, Item};
use crate::policy::shared::{Catalog, Group, TypeProfile, WorkingSet};

/// Shares are judged over at least this many requests. In a smaller sample, a type with little
/// traffic would often seem to have none.
const SAMPLE_REQUESTS: u64 = 500;

/// How far one sample moves a share towards its own value. With 1, a single odd sample could make a
/// type idle.
const SAMPLE_WEIGHT: f32 = 0.25;

/// An idle type turns busy above this share of the requests.
const BUSY_SHARE: f32 = 0.02;

/// A busy type turns idle at or below this share of the requests. It then has no claim to a server.
const IDLE_SHARE: f32 = 0.002;

/// A working set has changed clearly if it differs from its copy by more than one part in this many
/// of what the two have in common.
const PARTS_OF_A_WORKING_SET: u64 = 4;

/// A change of up to one part in this many of a cache is ignored. Otherwise a tiny working set,
/// which easily doubles, would have all the sizes copied again and again.
const PARTS_OF_A_CACHE: u64 = 20;

/// Which estimate of a type's working set is used.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sizing {
    /// The whole of each class that it declares, as in the thesis.
    Tables,
    /// What the members' caches have seen it read, or the whole classes until they have seen any.
    Measured,
}

impl Sizing {
    fn working_set_of(self, profile: &TypeProfile) -> &WorkingSet {
        if self == Self::Measured && !profile.measured.is_empty() {
            &profile.measured
        } else {
            &profile.tables
        }
    }
}

/// What an update has changed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Change {
    None,
    SizesOrTraffic,
    /// The list of types has changed, so a position in the catalog may mean another type than it
    /// did.
    Types,
}

struct TypeDemand {
    name: String,
    working_set: WorkingSet,
    /// Its requests in the sample that is being taken.
    requests: u32,
    /// Its part of the requests, as a moving average over the samples.
    share: f32,
    is_busy: bool,
}

impl TypeDemand {
    /// A type counts as busy until a sample shows otherwise.
    fn new(profile: &TypeProfile) -> Self {
        Self {
            name: profile.name.clone(),
            working_set: WorkingSet::default(),
            requests: 0,
            share: 0.0,
            is_busy: true,
        }
    }

    /// Ends a sample of `all_requests` requests, which counts towards the share with `weight`.
    fn end_sample(&mut self, all_requests: u64, weight: f32) {
        let sampled_share = self.requests as f32 / all_requests as f32;
        self.requests = 0;
        self.share += weight * (sampled_share - self.share);

        let threshold = if self.is_busy { IDLE_SHARE } else { BUSY_SHARE };
        self.is_busy = self.share > threshold;
    }
}

pub(super) struct Demand {
    sizing: Sizing,
    /// In the order of the catalog at the last update.
    types: Vec<TypeDemand>,
    /// The size of a cache, in bytes.
    capacity: u64,
}

impl Demand {
    pub(super) fn new(sizing: Sizing) -> Self {
        Self {
            sizing,
            types: Vec::new(),
            capacity: 0,
        }
    }

    pub(super) fn count_request(&mut self, transaction_type: usize) {
        if let Some(demand) = self.types.get_mut(transaction_type) {
            demand.requests = demand.requests.saturating_add(1);
        }
    }

    /// The names of the types of each group.
    pub(super) fn names_by_group(&self, groups: &[Group]) -> Vec<BTreeSet<String>> {
        let name_of = |&position: &usize| self.types[position].name.clone();
        groups
            .iter()
            .map(|group| group.types.iter().map(name_of).collect())
            .collect()
    }

    /// The part of the recent requests that were of one of `types`.
    pub(super) fn share_of(&self, types: &[usize]) -> f32 {
        types
            .iter()
            .map(|&position| self.types[position].share)
            .sum()
    }

    /// Follows any clear change in `catalog` or in the traffic.
    pub(super) fn update(&mut self, catalog: &Catalog) -> Change {
        let types_changed = !self.has_same_types_as(catalog);
        if types_changed {
            self.types = catalog.types.iter().map(TypeDemand::new).collect();
        }

        let sizes_changed = self.have_sizes_changed(catalog);
        if sizes_changed {
            self.copy_sizes(catalog);
        }

        let traffic_changed = self.update_shares();

        if types_changed {
            Change::Types
        } else if sizes_changed || traffic_changed {
            Change::SizesOrTraffic
        } else {
            Change::None
        }
    }

    fn has_same_types_as(&self, catalog: &Catalog) -> bool {
        let own_names = self.types.iter().map(|demand| &demand.name);
        let catalog_names = catalog.types.iter().map(|profile| &profile.name);
        own_names.eq(catalog_names)
    }

    fn have_sizes_changed(&self, catalog: &Catalog) -> bool {
        if self.capacity.abs_diff(catalog.capacity) > self.capacity / PARTS_OF_A_CACHE {
            return true;
        }
        let mut pairs = self.types.iter().zip(&catalog.types);
        pairs.any(|(demand, profile)| {
            let current = self.sizing.working_set_of(profile);
            differs_clearly(&demand.working_set, current, catalog.capacity)
        })
    }

    fn copy_sizes(&mut self, catalog: &Catalog) {
        self.capacity = catalog.capacity;
        for (demand, profile) in self.types.iter_mut().zip(&catalog.types) {
            demand.working_set = self.sizing.working_set_of(profile).clone();
        }
    }

    /// Ends the sample if it is large enough. Returns whether a type turned busy or idle.
    fn update_shares(&mut self) -> bool {
        let all_requests: u64 = self
            .types
            .iter()
            .map(|demand| u64::from(demand.requests))
            .sum();
        if all_requests < SAMPLE_REQUESTS {
            return false;
        }

        // The first sample has no earlier one to be averaged with.
        let is_first_sample = self.types.iter().all(|demand| demand.share == 0.0);
        let weight = if is_first_sample { 1.0 } else { SAMPLE_WEIGHT };

        let mut has_changed = false;
        for demand in &mut self.types {
            let was_busy = demand.is_busy;
            demand.end_sample(all_requests, weight);
            if demand.is_busy != was_busy {
                has_changed = true;
            }
        }
        has_changed
    }

    /// Packs the types into at most `servers` groups. A type that reads nothing is in no group,
    /// since any server can answer it equally well.
    pub(super) fn plan(&self, servers: usize) -> Vec<Group> {
        let mut busy = Vec::<Item>::new();
        let mut idle = Vec::<Item>::new();
        for (position, demand) in self.types.iter().enumerate() {
            if demand.working_set.is_empty() {
                continue;
            }
            let item = (position, demand.working_set.clone());
            if demand.is_busy {
                busy.push(item);
            } else {
                idle.push(item);
            }
        }
        packing::plan(&busy, &idle, self.capacity, servers)
    }
}

/// Whether a type's `current` working set is far enough from the `copy` to plan again.
fn differs_clearly(copy: &WorkingSet, current: &WorkingSet, capacity: u64) -> bool {
    // This decides whether the type is in a group at all, however few bytes it reads.
    if copy.is_empty() != current.is_empty() {
        return true;
    }
    // Comparing totals would miss a type that reads as much as before, but of other classes.
    let in_both = copy.shared_with(current);
    let in_only_one = copy.bytes_with(current).abs_diff(in_both);
    let tolerance = (in_both / PARTS_OF_A_WORKING_SET).max(capacity / PARTS_OF_A_CACHE);
    in_only_one > tolerance
}
