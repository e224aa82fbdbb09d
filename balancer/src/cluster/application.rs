//! What the settings and the members' reports say about the application, taken together.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use calb_wire::{CacheUsage, TypeSpec};

use super::registry::Registry;
use crate::config::Config;
use crate::policy::Catalog;

/// The members that declare the same transaction types. During an upgrade there are two releases.
struct Release<'a> {
    types: &'a [TypeSpec],
    members: usize,
}

/// The lists of transaction types, in order of precedence: the one in the settings, and then that
/// of each release, from the one that most members run.
pub(super) fn type_sources<'a>(registry: &'a Registry, config: &'a Config) -> Vec<&'a [TypeSpec]> {
    let mut releases = Vec::<Release<'a>>::new();
    for report in registry.reports() {
        let types = report.types.as_slice();
        if types.is_empty() {
            continue;
        }
        match releases.iter_mut().find(|release| release.types == types) {
            Some(release) => release.members += 1,
            None => releases.push(Release { types, members: 1 }),
        }
    }
    releases.sort_by_key(|release| Reverse(release.members));

    let mut sources = vec![config.types.as_slice()];
    sources.extend(releases.iter().map(|release| release.types));
    sources
}

/// The catalog of `types`, with the sizes that the settings and the members give.
pub(super) fn catalog(registry: &Registry, types: &[TypeSpec], config: &Config) -> Catalog {
    let class_bytes = class_bytes(registry, config);
    let measured = registry.reports().flat_map(|report| &report.working_sets);
    let capacity = smallest_cache(registry, config).unwrap_or(0);
    Catalog::new(types, &class_bytes, measured, capacity)
}

/// The size of each whole class. It is the one in the settings, or else the largest that a member
/// reports.
fn class_bytes(registry: &Registry, config: &Config) -> BTreeMap<String, u64> {
    let mut class_bytes = BTreeMap::<String, u64>::new();
    for region in caches(registry).flat_map(|cache| &cache.regions) {
        let bytes = class_bytes.entry(region.name.clone()).or_default();
        *bytes = region.full_bytes.max(*bytes);
    }
    for (class, size) in &config.cache.classes {
        class_bytes.insert(class.0.clone(), size.0);
    }
    class_bytes
}

/// Any server may be given any group, so groups must fit the smallest cache.
fn smallest_cache(registry: &Registry, config: &Config) -> Option<u64> {
    let reported = caches(registry).map(|cache| cache.budget);
    let configured = config.cache.size.map(|size| size.0);
    reported.chain(configured).min()
}

fn caches(registry: &Registry) -> impl Iterator<Item = &CacheUsage> {
    registry.present().filter_map(|(_, record)| record.cache())
}
