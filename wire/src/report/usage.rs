//! The counters that a member publishes about itself and its cache.
//!
//! Counts run from the start of the process. A field that is missing from the JSON reads as its
//! default, so that different releases understand each other.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// What a member's admin listener serves at `/usage`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Usage {
    /// The requests that have begun.
    pub requests: u64,
    /// The CPU time of the whole process.
    pub cpu_seconds: f64,
    /// The latest load, from 0 for an idle member to 100.
    pub load: f64,
    /// This is `None` for a member without a cache.
    pub cache: Option<CacheUsage>,
    /// The application's own counters, by name.
    pub counters: BTreeMap<String, u64>,
}

/// The figures of a member's cache as a whole. A member fills them by name from `calb_cache::Stats`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct CacheUsage {
    /// The bytes that all regions share.
    pub budget: u64,
    /// The statements that were sent for sessions, for peers and to refresh entries.
    pub statements: u64,
    /// Every statement that was sent, the feed's and the upkeep's included. Older members lack it.
    pub all_statements: Option<u64>,
    /// Those of the `statements` that renewed entries before they expired.
    pub refresh_statements: u64,
    /// The reads that are at the database or waiting for it at this moment.
    pub database_queue: u64,
    /// The number of peers that the member knows, or `None` if it does not cooperate.
    pub peers: Option<u64>,
    /// The batches of misses whose home was a peer.
    pub peer_calls: u64,
    /// Those of the `peer_calls` that went to the database after all.
    pub peer_failures: u64,
    /// The bytes taken by copies of entries whose home is a peer.
    pub copy_bytes: u64,
    /// The rows that statements returned.
    pub rows: u64,
    /// The polls of the change feed.
    pub feed_polls: u64,
    /// All other statements, such as those that estimate sizes and prune the feed.
    pub upkeep_statements: u64,
    /// Whether the cache serves no hits at this moment, because its change feed is late.
    pub bypassing: bool,
    /// How often a gap in the change feed emptied the cache.
    pub resets: u64,
    /// The entries that were compared with the database.
    pub checked: u64,
    /// Those of the `checked` entries that were wrong.
    pub mismatches: u64,
    /// The figures of each region.
    pub regions: Vec<RegionUsage>,
}

/// The figures of one cache region, from `calb_cache::RegionStats`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RegionUsage {
    /// The name of the entity class, collection, query, table or statement.
    pub name: String,
    /// The reads that the shared cache answered.
    pub hits: u64,
    /// The reads that the shared cache could not answer.
    pub misses: u64,
    /// The misses that a peer answered.
    pub from_peers: u64,
    /// The loads of an entry that had expired.
    pub freshness_misses: u64,
    /// The entries that were renewed before they expired.
    pub refreshed: u64,
    /// The entries that their version showed to be unchanged.
    pub revalidated: u64,
    /// The entries that were dropped for space.
    pub evictions: u64,
    /// The changes that dropped something.
    pub invalidations: u64,
    /// The entries held at this moment.
    pub entries: u64,
    /// What those entries take of the budget.
    pub bytes: u64,
    /// An estimate of what the region would take with its whole table in it, or 0 for a query.
    pub full_bytes: u64,
    /// Why all its reads go to the database. There is none while it is cached.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub read_through: Option<Finding>,
    /// For a statement, the start of its SQL.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub statement: Option<String>,
    /// The changes that drop its entries, if the cache has worked them out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub depends_on: Vec<String>,
}

/// What is amiss with a region, from `calb_cache::Finding`.
#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(default)]
pub struct Finding {
    /// A fixed name for its kind, such as `row-security`.
    pub code: String,
    /// What is amiss.
    pub cause: String,
    /// What to do about it.
    pub remedy: String,
}

impl CacheUsage {
    /// The sum of one figure over all regions. It saturates, because the figures come from another
    /// process and may be anything.
    pub fn total(&self, figure: impl Fn(&RegionUsage) -> u64) -> u64 {
        self.regions.iter().map(figure).fold(0, u64::saturating_add)
    }
}
