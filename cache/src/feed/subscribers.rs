//! Invalidates what a tag names.

use foldhash::HashMap;

use crate::region::{Lookup, Region};
use crate::row::StoreKey;
use crate::schema::Inspection;
use crate::store::Store;

/// The tag that stands for more changes than a poll reads.
pub(super) const EVERYTHING: &str = "*";

/// For the id of each watch, the regions that it concerns.
pub(super) struct Subscribers(HashMap<String, Vec<usize>>);

impl Subscribers {
    pub(super) fn among(regions: &[Region]) -> Self {
        let mut regions_by_watch = HashMap::<_, Vec<_>>::default();
        for (position, region) in regions.iter().enumerate() {
            for watch in region.watches() {
                let concerned = regions_by_watch.entry(watch.id.clone()).or_default();
                concerned.push(position);
            }
        }
        Self(regions_by_watch)
    }

    /// A tag is `watch:key` for a changed row, or just `watch` if any row may have changed.
    pub(super) fn apply(&self, tag: &str, inspection: &Inspection, store: &Store) {
        if tag == EVERYTHING {
            store.invalidate_all();
            return;
        }
        let Some((watch_id, key_text)) = tag.split_once(':') else {
            for &region in self.regions_of(tag) {
                store.invalidate_region(region);
            }
            return;
        };

        // This covers the results of all queries, whichever their regions.
        let had_query_results = store.invalidate_tag(tag);
        for &position in self.regions_of(watch_id) {
            if inspection.is_inexact(position, watch_id) {
                store.invalidate_region(position);
                continue;
            }
            let region = &store.regions[position];
            match &region.source.lookup {
                Lookup::Column(lookup) => {
                    if let Some(key) = lookup.watch.parse_key(key_text) {
                        store.invalidate(&StoreKey::new(position, key));
                    }
                }
                Lookup::Query(_) => {
                    if had_query_results {
                        region.counters.invalidations.add(1);
                    }
                }
            }
        }
    }

    /// The watch of another application, or of another release, concerns none of our regions.
    fn regions_of(&self, watch_id: &str) -> &[usize] {
        match self.0.get(watch_id) {
            Some(regions) => regions,
            None => &[],
        }
    }
}
