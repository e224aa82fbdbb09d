//! Invalidates what a tag names.

use foldhash::{HashMap, HashSet};

use crate::region::{Filter, Layout, Lookup, Regions, RowChange};
use crate::row::StoreKey;
use crate::schema::Inspection;
use crate::store::Store;

/// The tag that stands for more changes than a poll reads.
pub(super) const EVERYTHING: &str = "*";
/// Each change to a named table is held against each kind of change that some statement minds. One
/// poll does so this many times at most, and then drops the regions concerned whole.
const MAX_FILTERINGS: usize = 200_000;

/// For the id of each watch, the regions that it concerns.
pub(super) struct Subscribers(HashMap<String, Audience>);

#[derive(Default)]
struct Audience {
    regions: Vec<usize>,
    /// For the watch of a named table, how to read its tags.
    layout: Option<Layout>,
    /// And the kinds of change that matter, each with the regions that it matters to.
    filters: HashMap<Filter, HashSet<usize>>,
}

impl Subscribers {
    /// They must be made anew whenever a region's verdict has changed, and before the next tag.
    pub(super) fn among(regions: &Regions) -> Self {
        let mut audiences = HashMap::<_, Audience>::default();
        for (position, region) in regions.iter().enumerate() {
            for watch in region.watches().iter().filter(|own| !own.describes_rows) {
                audiences
                    .entry(watch.id.clone())
                    .or_default()
                    .regions
                    .push(position);
            }
            for scan in region
                .cacheability
                .derived()
                .iter()
                .flat_map(|own| &own.scans)
            {
                let audience = audiences.entry(scan.watch_id.clone()).or_default();
                audience.regions.push(position);
                audience.layout.get_or_insert_with(|| scan.layout.clone());
                for filter in scan.filters() {
                    audience
                        .filters
                        .entry(filter.clone())
                        .or_default()
                        .insert(position);
                }
            }
        }
        Self(audiences)
    }

    /// A tag is `watch:key` for a changed row, or just `watch` if any row may have changed.
    pub(super) fn apply(&self, tags: &[String], inspection: &Inspection, store: &Store) {
        let mut filterings = 0;
        let mut emptied = HashSet::default();
        for tag in tags {
            if tag == EVERYTHING {
                return store.invalidate_all();
            }
            let (watch_id, row) = match tag.split_once(':') {
                Some((watch_id, row)) => (watch_id, Some(row)),
                None => (tag.as_str(), None),
            };
            // The watch of another application, or of another release, concerns none of our regions.
            let Some(audience) = self.0.get(watch_id).filter(|_| !emptied.contains(watch_id))
            else {
                continue;
            };

            filterings += audience.filters.len();
            if let (None, Some(key)) = (&audience.layout, row) {
                audience.apply_key(tag, watch_id, key, inspection, store);
            } else if let (Some(layout), Some(row)) = (&audience.layout, row)
                && let Some(change) = layout.read(row)
                && filterings <= MAX_FILTERINGS
            {
                audience.apply_change(&change, store);
            } else {
                for &region in &audience.regions {
                    store.invalidate_region(region);
                }
                emptied.insert(watch_id);
            }
        }
    }
}

impl Audience {
    fn apply_key(
        &self,
        tag: &str,
        watch_id: &str,
        key: &str,
        inspection: &Inspection,
        store: &Store,
    ) {
        // This covers the results of all queries, whichever their regions.
        let had_query_results = store.invalidate_tag(tag);
        for &position in &self.regions {
            if inspection.is_inexact(position, watch_id) {
                store.invalidate_region(position);
                continue;
            }
            let region = &store.regions[position];
            match &region.source.lookup {
                Lookup::Column(lookup) => {
                    if let Some(key) = lookup.watch.parse_key(key) {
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

    fn apply_change(&self, change: &RowChange<'_>, store: &Store) {
        for (filter, regions) in &self.filters {
            if store.invalidate_rows(filter, change) {
                for &region in regions {
                    store.regions[region].counters.invalidations.add(1);
                }
            }
        }
    }
}
