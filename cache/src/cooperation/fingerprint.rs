//! The number by which peers know a region.
//!
//! It is a hash of the region's name, statement, field types and triggers, and of the triggers of
//! its elements' region. So two releases share a region only if they read it alike, and also follow its
//! changes alike.

use xxhash_rust::xxh3::xxh3_64;

use crate::region::{Consistency, Region};

/// The fingerprint of `region`, which is one of `regions`, or `None` if it stays on this server.
pub(super) fn fingerprint(region: &Region, regions: &[Region]) -> Option<u64> {
    if region.source.packer.is_err() || is_ttl_only(region) {
        return None;
    }
    let mut watches = region.watches();

    // An answer for a list brings its elements along, so they must be fit to share too.
    if let Some(elements) = region.elements {
        let elements = &regions[elements];
        if is_ttl_only(elements) {
            return None;
        }
        watches.extend(elements.watches());
    }

    let triggers: String = watches.iter().map(|watch| watch.tag(None)).collect();
    let definition = format!("{}|{triggers}", region.source.definition());
    Some(xxh3_64(definition.as_bytes()))
}

/// Such a region cannot be shared, because nothing would tell its home of a write made here.
fn is_ttl_only(region: &Region) -> bool {
    region.options.consistency == Consistency::TtlOnly
}
