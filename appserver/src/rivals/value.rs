//! What a page gets for a key.

use std::any::Any;
use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use time::OffsetDateTime;

use super::key::Key;

/// What a load has found: the keys that it was asked for, and perhaps others.
pub(super) type Entries = HashMap<Key, Value>;

/// A row or a list. The kind of its key decides its type.
#[derive(Clone)]
pub(super) struct Value(pub(super) Option<Arc<dyn Any + Send + Sync>>);

impl Value {
    /// There is no such row.
    pub(super) const NOTHING: Self = Self(None);

    pub(super) fn new(object: impl Any + Send + Sync) -> Self {
        Self(Some(Arc::new(object)))
    }

    pub(super) fn object<T: Any + Send + Sync>(self) -> Option<Arc<T>> {
        self.0?.downcast().ok()
    }
}

/// The value of a [`Key::Listing`].
#[derive(Default, Serialize, Deserialize)]
pub(super) struct Listing {
    pub(super) ids: Vec<i32>,
    /// Its category's generation from before it was loaded.
    pub(super) generation: u64,
    /// When the next auction ends, which shifts every page.
    pub(super) valid_until: Option<OffsetDateTime>,
}

impl Listing {
    pub(super) fn is_valid_in(&self, generation: u64) -> bool {
        let has_time_left = |end| OffsetDateTime::now_utc() <= end;
        self.generation == generation && self.valid_until.is_none_or(has_time_left)
    }
}
