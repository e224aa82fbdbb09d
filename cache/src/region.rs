//! A region: one entity class, collection or query within the shared store.

use std::sync::atomic::{AtomicI64, AtomicU32, AtomicU64};
use std::time::Duration;

use sqlx::SqlStr;

use crate::feed::Watch;
use crate::key::KeyValue;
use crate::refresh::{Refresh, conditional};
use crate::source::{Lookup, Source};

/// How one region differs from the default: no cap, no TTL, kept coherent by the change feed.
#[derive(Debug, Clone, Copy, Default)]
pub struct RegionOptions {
    pub(crate) cap: Option<u64>,
    pub(crate) ttl: Option<Duration>,
    pub(crate) consistency: Consistency,
    pub(crate) version_column: Option<&'static str>,
    pub(crate) refresh: Option<Refresh>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Consistency {
    #[default]
    Feed,
    TtlOnly,
    ReadOnly,
}

impl RegionOptions {
    /// The default options.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most this region may take of the budget. What it leaves is free for the others.
    pub fn cap(mut self, bytes: u64) -> Self {
        self.cap = Some(bytes);
        self
    }

    /// Entries expire this long after their load began.
    pub fn ttl(mut self, ttl: Duration) -> Self {
        self.ttl = Some(ttl);
        self
    }

    /// Needs no triggers: a change goes unseen for up to `ttl`.
    pub fn ttl_only(mut self, ttl: Duration) -> Self {
        self.consistency = Consistency::TtlOnly;
        self.ttl(ttl)
    }

    /// Needs no triggers: rows never change. "Not found" is not cached, so entities may be added.
    pub fn read_only(mut self) -> Self {
        self.consistency = Consistency::ReadOnly;
        self
    }

    /// For an entity class with a TTL: a column that changes with every change to the row, such as
    /// PostgreSQL's own `xmin`. An expired entity is then sent again only if it has changed.
    pub fn version_column(mut self, column: &'static str) -> Self {
        self.version_column = Some(column);
        self
    }

    /// For a region with a TTL: loads entries again just before they expire, while they have credit.
    pub fn refresh(mut self, policy: Refresh) -> Self {
        self.refresh = Some(policy);
        self
    }
}

pub(crate) struct Region {
    pub(crate) source: Source,
    pub(crate) options: RegionOptions,
    /// For a list of ids, the region that holds the entities.
    pub(crate) members: Option<usize>,
    /// For a query, each dependency's watch and the position of the parameter that keys it.
    pub(crate) dependencies: Vec<(Watch, Option<usize>)>,
    /// For an entity class with a version column.
    pub(crate) conditional_sql: Option<SqlStr>,
    /// Entries of an earlier generation are void.
    pub(crate) generation: AtomicU32,
    pub(crate) counters: Counters,
}

#[derive(Default)]
pub(crate) struct Counters {
    pub(crate) hits: AtomicU64,
    pub(crate) misses: AtomicU64,
    pub(crate) coalesced: AtomicU64,
    pub(crate) from_peers: AtomicU64,
    pub(crate) freshness_misses: AtomicU64,
    pub(crate) refreshed: AtomicU64,
    pub(crate) revalidated: AtomicU64,
    pub(crate) puts: AtomicU64,
    pub(crate) evictions: AtomicU64,
    pub(crate) invalidations: AtomicU64,
    pub(crate) entries: AtomicI64,
    pub(crate) bytes: AtomicI64,
    pub(crate) full_bytes: AtomicU64,
}

impl Region {
    pub(crate) fn new(source: Source, options: RegionOptions, members: Option<usize>) -> Self {
        let dependencies = match &source.lookup {
            Lookup::Query { dependencies, .. } if options.consistency == Consistency::Feed => {
                dependencies
                    .iter()
                    .map(|on| {
                        let column = on.key.map(|(column, _)| column);
                        let watch =
                            Watch::new(on.table, column, on.columns.to_vec(), on.updates_only);
                        (watch, on.key.map(|(_, parameter)| parameter - 1))
                    })
                    .collect()
            }
            _ => Vec::new(),
        };
        let conditional_sql = options
            .version_column
            .and_then(|version| conditional::sql(&source, version));
        Self {
            source,
            options,
            members,
            dependencies,
            conditional_sql,
            generation: 0.into(),
            counters: Counters::default(),
        }
    }

    pub(crate) fn follows_feed(&self) -> bool {
        self.options.consistency == Consistency::Feed
    }

    /// The triggers this region needs.
    pub(crate) fn watches(&self) -> Vec<&Watch> {
        match &self.source.lookup {
            Lookup::Column { watch, .. } if self.follows_feed() => vec![watch],
            _ => self.dependencies.iter().map(|(watch, _)| watch).collect(),
        }
    }

    /// The tags whose appearance in the feed voids this query's result for `parameters`.
    pub(crate) fn tags(&self, parameters: &KeyValue) -> impl Iterator<Item = String> {
        self.dependencies
            .iter()
            .map(|(watch, position)| watch.tag(position.and_then(|at| parameters.part(at))))
    }
}
