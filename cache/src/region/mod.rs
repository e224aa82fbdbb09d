//! A region: one entity class, natural key, collection or query within the shared store.
//!
//! Everything here is worked out from the declarations when the cache is built. Only the
//! generation and the counters change afterwards.
//!
//! - `refresh_policy.rs`: the choice of which entries are renewed before they expire.
//! - `options.rs`: what the application can set for a region.
//! - `dependency.rs`: the changes that a query depends on, as the application declares them.
//! - `watch.rs`: the changes to one table that one pair of triggers reports.
//! - `lookup.rs`: the statements that find a region's rows.
//! - `source.rs`: runs those statements, and turns rows into values.
//! - `counters.rs`: what is counted for each region.
//! - this file: `Region`, which joins them.

mod counters;
mod dependency;
mod lookup;
mod options;
mod refresh_policy;
mod source;
mod watch;

use sqlx::SqlStr;

use self::counters::Counters;
pub use self::dependency::Dependency;
pub(crate) use self::lookup::{ColumnLookup, Lookup, QueryLookup};
pub(crate) use self::options::Consistency;
pub use self::options::RegionOptions;
pub use self::refresh_policy::Refresh;
pub(crate) use self::source::{Fetched, Shape, Source, Version};
pub(crate) use self::watch::Watch;
use crate::key::KeyValue;
use crate::sync::AtomicU32;

pub(crate) struct Region {
    pub(crate) source: Source,
    pub(crate) options: RegionOptions,
    /// For a list of ids, the region that holds the entities. They are called the list's members.
    pub(crate) members: Option<usize>,
    /// For a query that follows the feed, one for each of its dependencies.
    query_watches: Vec<QueryWatch>,
    /// For an entity class with a version column, the statement of its conditional fetch.
    pub(crate) conditional_sql: Option<SqlStr>,
    /// Raising this invalidates all the region's entries at once, and all its loads under way.
    pub(crate) generation: AtomicU32,
    pub(crate) counters: Counters,
}

/// One dependency of a query, as the feed reports it.
struct QueryWatch {
    watch: Watch,
    /// The position, from 0, of the query's parameter that the watch's key column must equal.
    parameter: Option<usize>,
}

impl QueryWatch {
    fn of(dependency: &Dependency) -> Self {
        let watch = Watch::new(
            dependency.table,
            dependency.key.map(|(column, _)| column),
            dependency.columns.to_vec(),
            dependency.updates_only,
        );
        Self {
            watch,
            parameter: dependency.parameter_number().map(|number| number - 1),
        }
    }

    fn tag(&self, parameters: &KeyValue) -> String {
        let key = self
            .parameter
            .and_then(|position| parameters.part(position));
        self.watch.tag(key)
    }
}

impl Region {
    pub(crate) fn new(source: Source, options: RegionOptions, members: Option<usize>) -> Self {
        let query_watches = match &source.lookup {
            Lookup::Query(query) if options.consistency == Consistency::Feed => {
                query.dependencies.iter().map(QueryWatch::of).collect()
            }
            _ => Vec::new(),
        };
        let conditional_sql = options
            .version_column
            .and_then(|column| source.conditional_sql(column));
        Self {
            source,
            options,
            members,
            query_watches,
            conditional_sql,
            generation: AtomicU32::new(0),
            counters: Counters::default(),
        }
    }

    pub(crate) fn follows_feed(&self) -> bool {
        self.options.consistency == Consistency::Feed
    }

    pub(crate) fn is_query(&self) -> bool {
        matches!(self.source.lookup, Lookup::Query(_))
    }

    /// The watches whose triggers this region needs. It has none unless it follows the feed.
    pub(crate) fn watches(&self) -> Vec<&Watch> {
        if !self.follows_feed() {
            return Vec::new();
        }
        match &self.source.lookup {
            Lookup::Column(lookup) => vec![&lookup.watch],
            Lookup::Query(_) => self.query_watches.iter().map(|on| &on.watch).collect(),
        }
    }

    /// The tags whose appearance in the feed invalidates this query's result for `parameters`.
    /// Other kinds of region have none.
    pub(crate) fn tags(&self, parameters: &KeyValue) -> impl Iterator<Item = String> {
        self.query_watches.iter().map(|on| on.tag(parameters))
    }
}

/// The watches of all `regions`, each once, in the order of their ids.
pub(crate) fn distinct_watches(regions: &[Region]) -> Vec<Watch> {
    let mut watches: Vec<_> = regions.iter().flat_map(Region::watches).cloned().collect();
    watches.sort_by(|left, right| left.id.cmp(&right.id));
    watches.dedup_by(|left, right| left.id == right.id);
    watches
}
