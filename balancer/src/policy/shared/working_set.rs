//! How much data something reads, and how much of it two readers have in common.
//!
//! A working set has a size for each class, but does not say which entities it holds. So when two
//! sets each have a part of one class, the smaller part is taken to lie within the larger. That is
//! exact for whole classes, and optimistic for measured parts.
//!
//! The sizes come from members' reports and may be anything, so all sums saturate.

use std::collections::BTreeMap;

/// Bytes by class.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct WorkingSet(pub BTreeMap<String, u64>);

impl WorkingSet {
    /// Whether it names no class. A set that names classes of size 0 is not empty.
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether both name the same classes, whatever their sizes.
    pub(crate) fn has_same_classes(&self, other: &Self) -> bool {
        self.0.keys().eq(other.0.keys())
    }

    pub fn bytes(&self) -> u64 {
        self.0.values().copied().fold(0, u64::saturating_add)
    }

    /// The size of the intersection of the two sets, in bytes.
    pub fn shared_with(&self, other: &Self) -> u64 {
        let mut shared: u64 = 0;
        for (class, &own_bytes) in &self.0 {
            if let Some(&other_bytes) = other.0.get(class) {
                shared = shared.saturating_add(own_bytes.min(other_bytes));
            }
        }
        shared
    }

    /// The size of the union of the two sets, in bytes.
    pub fn bytes_with(&self, other: &Self) -> u64 {
        let only_own = self.bytes() - self.shared_with(other);
        only_own.saturating_add(other.bytes())
    }

    /// The intersection as a part of the union, from 0 to 1.
    pub fn overlap(&self, other: &Self) -> f64 {
        self.shared_with(other) as f64 / self.bytes_with(other).max(1) as f64
    }

    /// Makes this set the union of the two.
    pub fn absorb(&mut self, other: &Self) {
        for (class, &other_bytes) in &other.0 {
            let own_bytes = self.0.entry(class.clone()).or_default();
            *own_bytes = other_bytes.max(*own_bytes);
        }
    }
}
