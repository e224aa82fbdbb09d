//! What a request reads without a lock.

use std::sync::Arc;

use super::declarations::Declarations;
use crate::config::Settings;
use crate::policy::Reads;

/// The parts of the cluster's state that every request needs and that seldom change.
///
/// A view is never edited. A change publishes a new one, and a request in progress keeps the old.
/// So a request never sees half of a reload.
#[derive(Clone)]
pub(crate) struct View {
    pub(crate) settings: Arc<Settings>,
    pub(crate) declarations: Arc<Declarations>,
    /// What the running policy needs to know of a request.
    pub(crate) reads: Reads,
}
