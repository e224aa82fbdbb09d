//! The watches that share one trigger.
//!
//! Calling a trigger costs about as much as all that its function then does to an unchanged row. So
//! the watches of one table are reported by one function.

use std::collections::BTreeMap;

use crate::region::{Region, Watch, distinct_watches, id_of_definition};

/// Watches of one table that fire on the same events.
pub(super) struct Group {
    /// There is at least one. They are in the order of their ids.
    pub(super) watches: Vec<Watch>,
    /// Whether they are installed even under row-level security.
    pub(super) is_same_for_everyone: bool,
}

impl Group {
    pub(super) fn all_of(regions: &[Region]) -> Vec<Self> {
        let mut groups = BTreeMap::new();
        for watch in distinct_watches(regions) {
            let is_same_for_everyone = is_same_for_everyone(&watch, regions);
            let kind = (
                watch.table,
                watch.describes_rows,
                watch.updates_only,
                is_same_for_everyone,
            );
            let group = groups.entry(kind).or_insert(Self {
                watches: Vec::new(),
                is_same_for_everyone,
            });
            group.watches.push(watch);
        }
        groups.into_values().collect()
    }

    pub(super) fn table(&self) -> &'static str {
        self.watches[0].table
    }

    pub(super) fn updates_only(&self) -> bool {
        self.watches[0].updates_only
    }

    /// The name of its function and of its trigger for rows. On a table that already reports to
    /// another feed under this name, the name has a suffix.
    pub(super) fn name(&self) -> String {
        if let [only] = &self.watches[..] {
            return only.trigger_name();
        }
        let ids: Vec<_> = self.watches.iter().map(|watch| watch.id.as_str()).collect();
        format!("calb_{}", id_of_definition(&ids.join("+")))
    }
}

/// Whether one of the regions that need `watch` is cached even under row-level security.
fn is_same_for_everyone(watch: &Watch, regions: &[Region]) -> bool {
    regions.iter().any(|region| {
        let needs_it = region.watches().iter().any(|own| own.id == watch.id);
        needs_it && region.options.is_same_for_everyone
    })
}
