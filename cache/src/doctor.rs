//! The diagnosis of a region in a running cache.

use crate::catalog::findings;
use crate::diagnosis::Diagnosis;
use crate::region::Region;
use crate::second_level::SecondLevel;

/// What the catalog says of `region`, or else what keeps the whole cache from serving it.
pub(crate) fn diagnose(region: &Region, second_level: &SecondLevel) -> Diagnosis {
    let mut diagnosis = region.fitness.diagnosis();
    if diagnosis.read_through.is_some() {
        return diagnosis;
    }
    if second_level.store.budget == 0 {
        diagnosis.read_through = Some(findings::no_budget());
    } else if let Some(feed) = &second_level.feed
        && region.follows_feed()
        && !feed.is_fresh()
    {
        diagnosis.read_through = Some(findings::feed_is_late(feed.failure()));
    }
    diagnosis
}
