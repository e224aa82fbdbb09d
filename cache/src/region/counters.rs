//! What is counted for each region. To count something new, add a line to the list at the end.

use serde::Serialize;

use super::diagnosis::{Diagnosis, Finding};
use crate::figure::{Counter, Figure, FigureKind};

/// Makes of one list the counters, the public statistics, and the metrics.
macro_rules! region_figures {
    ($(#[doc = $help:literal] $field:ident: $kind:ident,)*) => {
        #[derive(Default)]
        pub(crate) struct Counters {
            $(pub(crate) $field: Counter,)*
        }

        /// One region at one moment. Reads that the first level answers are not counted.
        #[derive(Debug, Clone, Serialize)]
        #[non_exhaustive]
        pub struct RegionStats {
            /// The region's name.
            pub name: &'static str,
            $(#[doc = $help] pub $field: u64,)*
            /// Why all its reads go to the database now, or `None` if it is cached.
            pub read_through: Option<Finding>,
            /// As [`Diagnosis::statement`].
            pub statement: Option<String>,
            /// As [`Diagnosis::depends_on`].
            pub depends_on: Vec<String>,
        }

        impl RegionStats {
            pub(crate) fn new(diagnosis: Diagnosis, counters: &Counters) -> Self {
                Self {
                    name: diagnosis.region,
                    $($field: counters.$field.get(),)*
                    read_through: diagnosis.read_through,
                    statement: diagnosis.statement,
                    depends_on: diagnosis.depends_on,
                }
            }

            #[doc(hidden)]
            pub fn figures(&self) -> Vec<Figure> {
                vec![$(Figure {
                    name: concat!("cache_", stringify!($field)),
                    help: $help,
                    kind: FigureKind::$kind,
                    value: self.$field,
                }),*]
            }
        }
    };
}

region_figures! {
    /// Reads that the second level answered.
    hits: Total,
    /// Reads that the second level did not answer.
    misses: Total,
    /// Misses that shared another session's load.
    coalesced: Total,
    /// Misses that a cooperating peer answered.
    from_peers: Total,
    /// Loads of an entry that was there, but past its TTL.
    freshness_misses: Total,
    /// Entries loaded again before they expired.
    refreshed: Total,
    /// The part of `freshness_misses` and `refreshed` whose version showed no change.
    revalidated: Total,
    /// Entries stored.
    puts: Total,
    /// Entries dropped for the budget or the region's cap.
    evictions: Total,
    /// Changes that dropped an entry, a tag's results or the whole region.
    invalidations: Total,
    /// Entries held.
    entries: Level,
    /// What the entries take of the budget.
    bytes: Level,
    /// What the region would take with the whole table in it. Zero for a query.
    full_bytes: Level,
}
