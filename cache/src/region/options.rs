//! What the application can set for a region.

use std::time::Duration;

use super::refresh_policy::Refresh;
use crate::error::Error;

/// How one region differs from the default: no cap, no TTL, kept coherent by the change feed.
///
/// Pass it to [`Builder::region`](crate::Builder::region) or
/// [`Builder::other_regions`](crate::Builder::other_regions).
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct RegionOptions {
    pub(crate) cap: Option<u64>,
    pub(crate) ttl: Option<Duration>,
    pub(crate) consistency: Consistency,
    pub(crate) version_column: Option<&'static str>,
    pub(crate) refresh: Option<Refresh>,
    pub(crate) is_same_for_everyone: bool,
    pub(crate) has_same_search_path: bool,
    pub(crate) is_complete_as_declared: bool,
}

/// How a region learns that a row has changed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Consistency {
    /// From the change feed.
    #[default]
    Feed,
    /// By loading it again after its TTL, or from a write through this cache's entity calls.
    TtlOnly,
    /// It does not, since the application promises that rows never change.
    ReadOnly,
}

impl RegionOptions {
    /// Returns the default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the most that this region may take of the budget. Beyond it, the region's least
    /// recently used entries go. A cap reserves nothing: what the region leaves is free for others.
    pub fn cap(mut self, bytes: u64) -> Self {
        self.cap = Some(bytes);
        self
    }

    /// Makes entries expire this long after their load began. The region still follows the feed.
    pub fn ttl(mut self, ttl: Duration) -> Self {
        self.ttl = Some(ttl);
        self
    }

    /// Takes the region off the change feed, so that it needs no triggers. A change then goes
    /// unseen for up to `ttl`.
    pub fn ttl_only(mut self, ttl: Duration) -> Self {
        self.consistency = Consistency::TtlOnly;
        self.ttl(ttl)
    }

    /// Declares that rows never change, so that the region needs no triggers. "Not found" is not
    /// cached, so entities may still be added.
    pub fn read_only(mut self) -> Self {
        self.consistency = Consistency::ReadOnly;
        self
    }

    /// Names a column that changes with every change to the row, such as PostgreSQL's own `xmin`.
    /// The database then sends an expired entity again only if it has changed.
    ///
    /// The region must be that of an entity class, and have a TTL.
    pub fn version_column(mut self, column: &'static str) -> Self {
        self.version_column = Some(column);
        self
    }

    /// Loads entries again just before they expire, while `policy` gives them credit.
    ///
    /// The region must have a TTL.
    pub fn refresh(mut self, policy: Refresh) -> Self {
        self.refresh = Some(policy);
        self
    }

    /// Vouches that every session gets the same rows, whatever its role, search path and settings.
    ///
    /// Without this, a region is not cached where the cache sees that they could differ: by row-level
    /// security, by a table of the same name in another schema, by a role that lacks a right, or by a
    /// function such as `current_setting`. With it, one session is served what another has loaded.
    pub fn same_for_everyone(mut self) -> Self {
        self.is_same_for_everyone = true;
        self.same_search_path()
    }

    /// Vouches that the names of tables mean the same to every session, though they lack a schema.
    ///
    /// That is a part of [`same_for_everyone`](Self::same_for_everyone), and leaves its other checks
    /// in force.
    pub fn same_search_path(mut self) -> Self {
        self.has_same_search_path = true;
        self
    }

    /// Vouches that nothing changes the rows but what the region declares: the changes that its
    /// [`Dependency`](crate::Dependency) list names, and the time that it expires by.
    ///
    /// Without this, the list is held against the statement, and a region is not cached if it calls a
    /// function of yours. With it, the list is taken as it stands, and such a function is taken to
    /// read neither the session, nor the clock, nor any table that is not listed.
    pub fn complete_as_declared(mut self) -> Self {
        self.is_complete_as_declared = true;
        self
    }

    /// Those that count for the named table `name`. Any other is an error if it `was_given` for that
    /// table itself.
    pub(crate) fn for_named_table(self, name: &str, was_given: bool) -> Result<Self, Error> {
        let vouches = Self {
            is_same_for_everyone: self.is_same_for_everyone,
            has_same_search_path: self.has_same_search_path,
            ..Self::default()
        };
        if was_given && vouches != self {
            return Err(Error::Configuration(format!(
                "`{name}` is a named table, whose only options are same_for_everyone and same_search_path"
            )));
        }
        Ok(vouches)
    }

    /// Whether entries are revalidated or refreshed, and so carry state from load to load.
    pub(crate) fn renews_entries(&self) -> bool {
        self.refresh.is_some() || self.version_column.is_some()
    }
}
