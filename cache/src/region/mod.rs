//! A region: one entity class, natural key, collection, query or statement within the shared store.
//!
//! Most are made of the declarations when the cache is built. A statement gets one when a request
//! first sends it. Only a region's generation, cacheability and counters change afterwards.
//!
//! - `refresh_policy.rs`: the choice of which entries are renewed before they expire.
//! - `options.rs`: what the application can set for a region.
//! - `dependency.rs`: the changes that a query depends on, as the application declares them.
//! - `watch.rs`: the changes to one table that are reported under one id.
//! - `row_change.rs`: what the trigger of a named table says of a changed row.
//! - `derived.rs`: the changes that a statement depends on, as they are worked out from its SQL.
//! - `numbered.rs`: the statement for keys that only the database can match to their rows.
//! - `lookup.rs`: the statements that find a region's rows.
//! - `rows.rs`: the rows of a statement or a projection.
//! - `source.rs`: runs those statements, and turns rows into values.
//! - `declare.rs`: natural keys, collections and queries, as the application declares them.
//! - `projection.rs`: the same for counts and projections.
//! - `diagnosis.rs`: whether a region is cached, and if not, why.
//! - `cacheability.rs`: what the catalog allows for a region at present.
//! - `counters.rs`: what is counted for each region.
//! - `found.rs`: a statement that nobody has declared.
//! - this file: `Region`, which joins them.
//! - `regions.rs`: all regions of a cache.
//! - `full_size.rs`: what a region would occupy with its whole table in it.

mod cacheability;
mod counters;
mod declare;
mod dependency;
mod derived;
mod diagnosis;
mod found;
mod full_size;
mod lookup;
mod numbered;
mod options;
mod projection;
mod refresh_policy;
mod regions;
mod row_change;
mod rows;
mod source;
mod watch;

use std::sync::OnceLock;

use sqlx::SqlStr;

use self::cacheability::Cacheability;
use self::counters::Counters;
pub use self::counters::RegionStats;
pub use self::declare::{Collection, Declaration, Embedded, NaturalKey, Query};
pub use self::dependency::Dependency;
pub(crate) use self::derived::{
    Derived, Filter, JoinValues, MAX_TAGS_PER_SCAN, Probes, ScanDependency, Values,
};
pub use self::diagnosis::{Diagnosis, Finding};
pub(crate) use self::diagnosis::{HAS_EFFECT, NOT_ANALYSED_YET};
pub(crate) use self::found::{Found, Signature};
pub(crate) use self::full_size::estimate_all;
pub(crate) use self::lookup::{ColumnLookup, Lookup, QueryLookup};
pub(crate) use self::options::Consistency;
pub use self::options::RegionOptions;
pub use self::projection::{Count, Projection};
pub use self::refresh_policy::Refresh;
pub(crate) use self::regions::{MAX_FOUND, Regions};
pub(crate) use self::row_change::{LAYOUT_MARK, Layout, RowChange};
pub(crate) use self::rows::{Decoder, ReadRow, Rows};
pub(crate) use self::source::{Class, Fetched, Shape, Source, Version};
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
    /// For a query that follows the feed, one for each of its declared dependencies.
    query_watches: Vec<QueryWatch>,
    /// For one without any, that of its own table.
    table_watch: Option<Watch>,
    /// There is one if the region was not declared.
    pub(crate) found: Option<Found>,
    /// For an entity class with a version column, the statement of its conditional fetch.
    pub(crate) conditional_sql: Option<SqlStr>,
    /// Raising this invalidates all the region's entries at once, and all its loads under way.
    pub(crate) generation: AtomicU32,
    pub(crate) counters: Counters,
    /// For a query, every table and view that its statement reads, as SQL names them.
    pub(crate) tables_read: Vec<String>,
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
        let mut query_watches = Vec::new();
        let mut table_watch = None;
        if let Lookup::Query(query) = &source.lookup
            && let Some(table) = query.table
            && options.consistency == Consistency::Feed
        {
            let watch_of = |dependency| QueryWatch::of(dependency, query);
            if !query.dependencies.is_empty() {
                query_watches = query.dependencies.iter().map(watch_of).collect();
            } else if options.is_complete_as_declared {
                query_watches.push(watch_of(&Dependency::on(table)));
            } else {
                table_watch = Some(Watch::describing_rows(table));
            }
        }
        let conditional_sql = options
            .version_column
            .and_then(|column| source.conditional_sql(column));

        let cacheability = Cacheability::new(Diagnosis::healthy(source.name, None));
        cacheability.minds_role.set(!options.is_same_for_everyone);
        cacheability
            .minds_search_path
            .set(!options.has_same_search_path);
        Self {
            tables_read: Vec::new(),
            cacheability,
            source,
            options,
            elements,
            query_watches,
            table_watch,
            found: None,
            conditional_sql,
            generation: AtomicU32::new(0),
            counters: Counters::default(),
        }
    }

    /// The region of a statement. It is not cached at first, for this reason.
    pub(crate) fn of_statement(signature: Signature, reason: Finding) -> Self {
        let name = signature.region_name();
        let types = signature.key_types();
        let lookup = QueryLookup::of_sql(&signature.sql, types, signature.is_for_first_row);
        let source = Source::rows(name, lookup, OnceLock::new());

        let mut region = Self::new(source, RegionOptions::default(), None);
        let found = Found::new(signature);
        found.needs_analysis.set(reason.code == NOT_ANALYSED_YET);
        region.found = Some(found);
        region.cacheability = Cacheability::new(region.diagnosis_with(Some(reason)));
        region
    }

    /// A diagnosis of this region that has no warnings.
    pub(crate) fn diagnosis_with(&self, read_through: Option<Finding>) -> Diagnosis {
        let statement = self.found.as_ref().map(|found| found.shown.clone());
        Diagnosis {
            read_through,
            ..Diagnosis::healthy(self.source.name, statement)
        }
    }

    /// Loads all of `keys`, which must be distinct. A query takes exactly one.
    pub(crate) fn fetch<'a>(
        &'a self,
        reader: Reader<'a>,
        keys: &'a [KeyValue],
        derived: Option<&'a Derived>,
    ) -> impl Future<Output = Result<Fetched, Error>> + Send {
        let are_exact = self.cacheability.has_exact_keys.get();
        self.source.fetch(reader, keys, are_exact, derived)
    }

    pub(crate) fn follows_feed(&self) -> bool {
        self.options.consistency == Consistency::Feed
    }

    pub(crate) fn is_query(&self) -> bool {
        matches!(self.source.lookup, Lookup::Query(_))
    }

    /// Whether its dependencies are worked out from its statement.
    pub(crate) fn derives_dependencies(&self) -> bool {
        self.table_watch.is_some() || self.found.is_some()
    }

    /// The tables whose changes concern it at present, as they were declared.
    pub(crate) fn tables(&self) -> Vec<&'static str> {
        let mut tables: Vec<_> = self.watches().iter().map(|watch| watch.table).collect();
        if let Some(derived) = self.cacheability.derived() {
            tables.extend(derived.scans.iter().map(|scan| scan.table));
        }
        tables
    }

    /// The statement of a query, for its analysis.
    pub(crate) fn statement(&self) -> Option<Statement<'_>> {
        let Lookup::Query(query) = &self.source.lookup else {
            return None;
        };
        // A list of ids keeps none of the other columns. They go to the entities' own region.
        let mut unkept_outputs = Vec::new();
        let mut expiry_output = None;
        if let Shape::IdList(Class {
            columns,
            id_columns,
            ..
        }) = &self.source.shape
        {
            let is_unkept = |&position: &usize| !id_columns.contains(&columns[position]);
            unkept_outputs.extend((0..columns.len()).filter(is_unkept));
            expiry_output = query.expires.then_some(columns.len());
        }
        Some(Statement {
            sql: self.source.lookup.one_key_sql().as_str(),
            parameter_types: Vec::from_iter(query.parameter_types.iter().map(KeyType::sql_name)),
            unkept_outputs,
            expiry_output,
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
            Lookup::Query(_) => {
                let declared = self.query_watches.iter().map(|on| &on.watch);
                declared.chain(&self.table_watch).collect()
            }
        }
    }

    /// The tags of the dependencies that this query declares, for its result for `parameters`.
    pub(crate) fn declared_tags(&self, parameters: &KeyValue) -> impl Iterator<Item = String> {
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
