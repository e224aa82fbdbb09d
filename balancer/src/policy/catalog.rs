//! What the balancer knows of the application: its types, what they read, and the room for it.

use std::collections::BTreeMap;

use calb_wire::{self as wire, Sketch, TypeSpec};

/// Bytes by class.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct WorkingSet(pub BTreeMap<String, u64>);

impl WorkingSet {
    pub fn bytes(&self) -> u64 {
        self.0.values().copied().fold(0, u64::saturating_add)
    }

    /// Of two parts of one class, the smaller is taken to lie within the larger.
    pub fn shared_with(&self, other: &Self) -> u64 {
        let shared = self
            .0
            .iter()
            .filter_map(|(class, bytes)| Some(*other.0.get(class)?.min(bytes)));
        shared.fold(0, u64::saturating_add)
    }

    pub fn bytes_with(&self, other: &Self) -> u64 {
        (self.bytes() - self.shared_with(other)).saturating_add(other.bytes())
    }

    /// What the two share, as a part of what they hold together.
    pub fn overlap(&self, other: &Self) -> f64 {
        self.shared_with(other) as f64 / self.bytes_with(other).max(1) as f64
    }

    pub fn absorb(&mut self, other: &Self) {
        for (class, &bytes) in &other.0 {
            self.0
                .entry(class.clone())
                .and_modify(|own| *own = bytes.max(*own))
                .or_insert(bytes);
        }
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct TypeProfile {
    pub name: String,
    /// The whole of every class it declares.
    pub tables: WorkingSet,
    /// What members have seen it read. Empty until they have.
    pub measured: WorkingSet,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Catalog {
    pub types: Vec<TypeProfile>,
    /// The smallest cache in the cluster, in bytes.
    pub capacity: u64,
}

impl Catalog {
    /// `seen` holds every member's measurements.
    pub fn new<'a>(
        types: &[TypeSpec],
        class_bytes: &BTreeMap<String, u64>,
        seen: impl Iterator<Item = &'a wire::WorkingSet>,
        capacity: u64,
    ) -> Self {
        let mut merged = BTreeMap::<&str, BTreeMap<&str, (Sketch, f64, f64)>>::new();
        for set in seen {
            let (keys, bytes, reports) = merged
                .entry(&set.transaction_type)
                .or_default()
                .entry(&set.class)
                .or_default();
            keys.merge(&set.keys);
            (*bytes, *reports) = (*bytes + set.mean_entry_bytes, *reports + 1.0);
        }
        let profile = |declaration: &TypeSpec| {
            let whole =
                |class: &String| (class.clone(), class_bytes.get(class).copied().unwrap_or(0));
            let measured = merged.get(declaration.name.as_str()).into_iter().flatten();
            let measured = measured.map(|(class, (keys, bytes, reports))| {
                (
                    (*class).to_owned(),
                    (keys.estimate() * bytes / reports) as u64,
                )
            });
            TypeProfile {
                name: declaration.name.clone(),
                tables: WorkingSet(declaration.classes.iter().map(whole).collect()),
                measured: WorkingSet(measured.collect()),
            }
        };
        Self {
            types: types.iter().map(profile).collect(),
            capacity,
        }
    }
}
