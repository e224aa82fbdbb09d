//! What the balancer knows of the application: its transaction types, what each of them reads, and
//! how much a cache holds.

use std::collections::BTreeMap;

use calb_wire::{self as wire, Sketch, TypeSpec};

use super::working_set::WorkingSet;

/// A transaction type, with two estimates of what it reads.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct TypeProfile {
    pub name: String,
    /// The whole of every class that it declares.
    pub tables: WorkingSet,
    /// What members have seen it read. This is empty until one of them has reported on the type.
    pub measured: WorkingSet,
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Catalog {
    /// Requests and groups refer to a type by its position in this list.
    pub types: Vec<TypeProfile>,
    /// The size of the smallest cache in the pool, in bytes, or 0 if none is known.
    pub capacity: u64,
}

impl Catalog {
    /// `class_bytes` has the size of each whole class, and `seen` has the measurements of all the
    /// members.
    pub fn new<'a>(
        types: &[TypeSpec],
        class_bytes: &BTreeMap<String, u64>,
        seen: impl Iterator<Item = &'a wire::WorkingSet>,
        capacity: u64,
    ) -> Self {
        let measurements = Measurements::merge(seen);
        let profile = |declaration: &TypeSpec| TypeProfile {
            name: declaration.name.clone(),
            tables: whole_classes(&declaration.classes, class_bytes),
            measured: measurements.working_set_of(&declaration.name),
        };
        Self {
            types: types.iter().map(profile).collect(),
            capacity,
        }
    }
}

fn whole_classes(classes: &[String], class_bytes: &BTreeMap<String, u64>) -> WorkingSet {
    let mut bytes_by_class = BTreeMap::new();
    for class in classes {
        let bytes = class_bytes.get(class).copied().unwrap_or(0);
        bytes_by_class.insert(class.clone(), bytes);
    }
    WorkingSet(bytes_by_class)
}

/// What all members together have seen, by transaction type and then by class.
struct Measurements<'a>(BTreeMap<&'a str, BTreeMap<&'a str, Measurement>>);

impl<'a> Measurements<'a> {
    fn merge(seen: impl Iterator<Item = &'a wire::WorkingSet>) -> Self {
        let mut by_type = BTreeMap::<&str, BTreeMap<&str, Measurement>>::new();
        for reported in seen {
            let by_class = by_type.entry(&reported.transaction_type).or_default();
            by_class.entry(&reported.class).or_default().add(reported);
        }
        Self(by_type)
    }

    fn working_set_of(&self, transaction_type: &str) -> WorkingSet {
        let Some(by_class) = self.0.get(transaction_type) else {
            return WorkingSet::default();
        };
        let bytes_by_class = by_class
            .iter()
            .map(|(&class, measurement)| (class.to_owned(), measurement.bytes()));
        WorkingSet(bytes_by_class.collect())
    }
}

/// What one transaction type has read of one class.
#[derive(Default)]
struct Measurement {
    /// Members report sketches and not counts, so that a key which several of them have read is
    /// counted once.
    keys: Sketch,
    sum_of_mean_entry_bytes: f64,
    reports: f64,
}

impl Measurement {
    fn add(&mut self, reported: &wire::WorkingSet) {
        self.keys.merge(&reported.keys);
        self.sum_of_mean_entry_bytes += reported.mean_entry_bytes;
        self.reports += 1.0;
    }

    /// The number of distinct keys, times the mean size of an entry.
    fn bytes(&self) -> u64 {
        (self.keys.estimate() * self.sum_of_mean_entry_bytes / self.reports) as u64
    }
}
