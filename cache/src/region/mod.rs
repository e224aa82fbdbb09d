//! A region: one entity class, natural key, collection or query within the shared store.
//!
//! Everything here is worked out from the declarations when the cache is built. Only the
//! generation, the cacheability and the counters change afterwards.
//!
//! - `refresh_policy.rs`: the choice of which entries are renewed before they expire.
//! - `options.rs`: what the application can set for a region.
//! - `dependency.rs`: the changes that a query depends on, as the application declares them.
//! - `watch.rs`: the changes to one table that are reported under one id.
//! - `numbered.rs`: the statement for keys that only the database can match to their rows.
//! - `lookup.rs`: the statements that find a region's rows.
//! - `projected.rs`: the rows of a projection.
//! - `source.rs`: runs those statements, and turns rows into values.
//! - `declare.rs`: natural keys, collections and queries, as the application declares them.
//! - `projection.rs`: the same for counts and projections.
//! - `diagnosis.rs`: whether a region is cached, and if not, why.
//! - `cacheability.rs`: what the catalog allows for a region at present.
//! - `counters.rs`: what is counted for each region.
//! - this file: `Region`, which joins them.
//! - `full_size.rs`: what a region would occupy with its whole table in it.

mod cacheability;
mod counters;
mod declare;
mod dependency;
mod diagnosis;
mod full_size;
mod lookup;
mod numbered;
mod options;
mod projected;
mod projection;
mod refresh_policy;
mod source;
mod watch;

use sqlx::SqlStr;

use self::cacheability::Cacheability;
use self::counters::Counters;
pub use self::counters::RegionStats;
pub use self::declare::{Collection, Declaration, Embedded, NaturalKey, Query};
pub use self::dependency::Dependency;
pub use self::diagnosis::{Diagnosis, Finding};
pub(crate) use self::full_size::estimate_all;
pub(crate) use self::lookup::{ColumnLookup, Lookup, QueryLookup};
pub(crate) use self::options::Consistency;
pub use self::options::RegionOptions;
pub(crate) use self::projected::Projected;
pub use self::projection::{Count, Projection};
pub use self::refresh_policy::Refresh;
pub(crate) use self::source::{Fetched, Shape, Source, Version};
pub(crate) use self::watch::{KeyColumn, Spelling, Watch, id_of_definition};
use crate::db::Reader;
use crate::error::Error;
use crate::row::{KeyType, KeyValue};
use crate::statement::Statement;
use crate::sync::AtomicU32;

pub(crate) struct Region {
    pub(crate) source: Source,
    pub(crate) options: RegionOptions,
    /// For a list of ids, the region that holds the entities. They are called the list's elements.
    pub(crate) elements: Option<usize>,
    /// For a query that follows the feed, one for each of its dependencies.
    query_watches: Vec<QueryWatch>,
    /// For an entity class with a version column, the statement of its conditional fetch.
    pub(crate) conditional_sql: Option<SqlStr>,
    /// Raising this invalidates all the region's entries at once, and all its loads under way.
    pub(crate) generation: AtomicU32,
    pub(crate) counters: Counters,
    /// For a query, every table and view that its statement reads, as SQL names them.
    pub(crate) tables_read: Vec<String>,
    /// Whether its statement means the same under any search path.
    pub(crate) is_qualified: bool,
    pub(crate) cacheability: Cacheability,
}

/// One dependency of a query, as the feed reports it.
struct QueryWatch {
    watch: Watch,
    /// The position, from 0, of the query's parameter that the watch's key column must equal.
    parameter: Option<usize>,
}

impl QueryWatch {
    /// The builder has checked that `query` has the parameter which `dependency` names.
    fn of(dependency: &Dependency, query: &QueryLookup) -> Self {
        let key = match dependency.key {
            Some((column, number)) => {
                KeyColumn::all(&[column], &query.parameter_types[number - 1..])
            }
            None => Vec::new(),
        };
        let watch = Watch::new(
            dependency.table,
            key,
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
            .and_then(|position| parameters.parts().get(position));
        self.watch.tag(key)
    }
}

impl Region {
    pub(crate) fn new(source: Source, options: RegionOptions, elements: Option<usize>) -> Self {
        let query_watches = match &source.lookup {
            Lookup::Query(query) if options.consistency == Consistency::Feed => {
                let watch_of = |dependency| QueryWatch::of(dependency, query);
                query.dependencies.iter().map(watch_of).collect()
            }
            _ => Vec::new(),
        };
        let conditional_sql = options
            .version_column
            .and_then(|column| source.conditional_sql(column));
        Self {
            tables_read: Vec::new(),
            is_qualified: false,
            cacheability: Cacheability::healthy(source.name),
            source,
            options,
            elements,
            query_watches,
            conditional_sql,
            generation: AtomicU32::new(0),
            counters: Counters::default(),
        }
    }

    /// Loads all of `keys`, which must be distinct. A query takes exactly one.
    pub(crate) fn fetch(
        &self,
        reader: Reader<'_>,
        keys: &[KeyValue],
    ) -> impl Future<Output = Result<Fetched, Error>> + Send {
        let are_exact = self.cacheability.has_exact_keys.get();
        self.source.fetch(reader, keys, are_exact)
    }

    pub(crate) fn follows_feed(&self) -> bool {
        self.options.consistency == Consistency::Feed
    }

    pub(crate) fn is_query(&self) -> bool {
        matches!(self.source.lookup, Lookup::Query(_))
    }

    /// Whether another search path could give its statement other tables.
    pub(crate) fn minds_search_path(&self) -> bool {
        !self.is_qualified && !self.options.has_same_search_path
    }

    /// The statement of a query, for its analysis.
    pub(crate) fn statement(&self) -> Option<Statement<'_>> {
        let Lookup::Query(query) = &self.source.lookup else {
            return None;
        };
        let Source {
            columns,
            id_columns,
            ..
        } = &self.source;
        // A list of ids keeps none of the other columns. They go to the entities' own region.
        let mut unkept_outputs = Vec::new();
        if self.elements.is_some() {
            let is_unkept = |&position: &usize| !id_columns.contains(&columns[position]);
            unkept_outputs.extend((0..columns.len()).filter(is_unkept));
        }
        Some(Statement {
            sql: self.source.lookup.one_key_sql().as_str(),
            parameter_types: Vec::from_iter(query.parameter_types.iter().map(KeyType::sql_name)),
            unkept_outputs,
            expiry_output: query.expires.then_some(columns.len()),
        })
    }

    /// Its watches. A query's that have a key come with the number of its parameter, from 1.
    pub(crate) fn keyed_watches(&self) -> Vec<(&Watch, Option<usize>)> {
        if !self.is_query() {
            return self.watches().into_iter().map(|own| (own, None)).collect();
        }
        let watches = self.query_watches.iter();
        let numbered = watches.map(|on| (&on.watch, on.parameter.map(|position| position + 1)));
        numbered.collect()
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
