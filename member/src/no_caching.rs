//! Stands in for `caching/` in a build without the feature `cache`. No member has a cache there.

use calb_wire::client::AdminClient;
use calb_wire::metrics::Page;
use calb_wire::{Acknowledgement, CacheUsage, Classifier, LearntRoute, Report, Token, WorkingSet};
use tokio::task::JoinSet;

use crate::error::Error;
use crate::settings::Settings;
use crate::settlements::Settlements;

pub(crate) async fn start(
    _: &Settings,
    _: &Report,
    _: &Token,
    _: &AdminClient,
    _: impl Future<Output = Vec<String>>,
    _: &mut JoinSet<()>,
) -> Result<Option<MemberCache>, Error> {
    Ok(None)
}

pub(crate) struct MemberCache {
    pub(crate) settlements: Settlements,
}

impl MemberCache {
    pub(crate) fn check_types(&self, _: &Classifier) -> Result<(), Error> {
        Ok(())
    }

    pub(crate) fn usage(&self) -> CacheUsage {
        CacheUsage::default()
    }

    pub(crate) fn add_metrics(&self, _: &mut Page) {}

    pub(crate) fn working_sets(&self) -> Vec<WorkingSet> {
        Vec::new()
    }

    pub(crate) fn learnt_routes(&self) -> Vec<LearntRoute> {
        Vec::new()
    }

    pub(crate) fn take_answer(&self, _: &str, _: &Acknowledgement, _: &Classifier) {}

    pub(crate) async fn leave_hot_keys(&self, _: &str) {}

    pub(crate) fn clear(&self) {}
}
