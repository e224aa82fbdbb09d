//! Lists a cache's hottest keys, and loads such a list into the cache of a later process.
//!
//! Only keys are handed on. Values could be stale, and another release might not be able to read
//! them. The keys are loaded from the database by the usual steps of a load, so the promises hold
//! whatever the list says. What it saves is statements: one loads a thousand keys.
//!
//! A list is a sequence of batches, the hottest first. Each is encoded by itself and names its
//! region, so a release that lacks a region or has changed its key skips only those batches.
//!
//! A statement's batch has the statement too. It is analysed like any other before it is run, so
//! whatever a list says, it can only cause reads of the named tables.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use futures_util::stream::{self, StreamExt};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use tokio::time::{sleep, timeout};

use crate::cooperation::{decode, encode};
use crate::engine::{Reason, SecondLevel};
use crate::error::Error;
use crate::region::{NOT_ANALYSED_YET, Region, Regions, Signature};
use crate::row::{KeyValue, NotShared, StoreKey};
use crate::store::Store;

const MAX_KEYS: usize = 1 << 18;
/// The keys are cut into rounds of this many by their heat, and each round into a batch for each
/// region. Larger rounds would take fewer statements, but each would hold a connection for longer.
const KEYS_PER_ROUND: usize = 2048;
/// Room for the bytes that frame a batch within the list.
const FRAMING_BYTES: usize = 16;
/// The database is serving the other servers meanwhile.
const STATEMENTS_AT_ONCE: usize = 2;
/// Loading ends when this share of the budget is in use, since further keys would evict hotter ones.
const FULL: f64 = 0.98;
/// A statement that is not analysed by then is left out. The pause is between looks at them.
const MAX_WAIT_FOR_ANALYSES: Duration = Duration::from_secs(3);
const PAUSE: Duration = Duration::from_millis(5);

/// The order of the fields is a format, which two releases must agree on.
#[derive(Serialize, Deserialize)]
struct KeyBatch {
    region: String,
    keys: Vec<KeyValue>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    statement: Option<Signature>,
}

/// What a warm start has done so far.
#[derive(Debug, Default)]
pub struct WarmStart {
    /// The keys that it has loaded, without the entities that lists brought along.
    pub keys: u64,
    /// The statements that this took.
    pub statements: u64,
}

/// The encoded list of the hottest keys, as far as they fit into `max_bytes`. This takes a pass
/// over all entries, and halves their heat.
pub(crate) fn list_hot_keys(store: &Store, max_bytes: usize) -> Vec<u8> {
    let mut batches = Vec::new();
    let mut bytes = FRAMING_BYTES;
    for round in hottest_keys(store).chunks(KEYS_PER_ROUND) {
        let mut keys_by_region = BTreeMap::<_, Vec<_>>::new();
        for key in round {
            let keys = keys_by_region.entry(key.region).or_default();
            keys.push(key.value.clone());
        }

        for (region, keys) in keys_by_region {
            let region = &store.regions[region];
            let batch = encode(&KeyBatch {
                region: region.source.name.to_owned(),
                keys,
                statement: region.found.as_ref().map(|found| found.signature.clone()),
            });
            if bytes + FRAMING_BYTES + batch.len() <= max_bytes {
                bytes += FRAMING_BYTES + batch.len();
                batches.push(ByteBuf::from(batch));
            }
        }
    }
    encode(&batches)
}

/// The hottest first. Copies are left out, since their homes still have them.
fn hottest_keys(store: &Store) -> Vec<StoreKey> {
    let keep_hottest = |keys: &mut Vec<(u8, StoreKey)>| {
        // The store yields its keys shard by shard. Loading them in that order would overfill one
        // shard of a smaller store while the others were empty, so the hash mixes those of one heat.
        keys.sort_by_cached_key(|(heat, key)| (Reverse(*heat), key.hashed().hash));
        keys.truncate(MAX_KEYS);
    };

    let may_leave = may_leave_server(&store.regions);
    let mut keys = Vec::new();
    for slot in store.slots() {
        if may_leave.get(slot.key.region) == Some(&true) && !slot.entry.is_copy() {
            keys.push((slot.halve_heat(), slot.key.clone()));
        }
        if keys.len() == 2 * MAX_KEYS {
            keep_hottest(&mut keys);
        }
    }
    keep_hottest(&mut keys);
    keys.into_iter().map(|(_, key)| key).collect()
}

/// For each region, whether its keys may. Those of a private class may be secrets too, and so may the
/// arguments of any statement on its table.
fn may_leave_server(regions: &Regions) -> Vec<bool> {
    let is_private = |region: &Region| matches!(region.source.packer, Err(NotShared::Private));
    let without_schema = |table: &'static str| table.rsplit('.').next();
    let private_regions = regions.iter().filter(|region| is_private(region));
    let private_tables = private_regions.filter_map(|region| region.source.lookup.table());
    let private_tables: Vec<_> = private_tables.map(without_schema).collect();

    let may_leave = |region: &Region| {
        let mut tables = region.tables().into_iter().map(without_schema);
        let has_entities = region.source.class().is_some();
        !is_private(region) && (has_entities || !tables.any(|own| private_tables.contains(&own)))
    };
    regions.iter().map(may_leave).collect()
}

/// Loads the keys of an encoded `list`, and counts them in `done`. It ends at the first error
/// that other keys would meet too.
pub(crate) async fn load_hot_keys(
    second_level: &SecondLevel,
    list: &[u8],
    done: &mut WarmStart,
) -> Result<(), Error> {
    let loads = plan_loads(second_level, list);
    let _unless_late = timeout(MAX_WAIT_FOR_ANALYSES, analyse_statements(second_level)).await;
    let mut results = stream::iter(loads)
        .map(|(region, keys)| load(second_level, region, keys))
        .buffer_unordered(STATEMENTS_AT_ONCE);
    while let Some(result) = results.next().await {
        let loaded = match result {
            Err(error) if is_about_its_keys(&error) => 0,
            result => result?,
        };
        if loaded > 0 {
            done.keys += loaded as u64;
            done.statements += 1;
        }
    }
    Ok(())
}

/// The region and the keys of each statement. What does not fit this release is left out.
fn plan_loads(second_level: &SecondLevel, list: &[u8]) -> Vec<(usize, Vec<KeyValue>)> {
    let store = &second_level.store;
    let mut loads = Vec::new();
    for encoded in decode::<Vec<ByteBuf>>(list).unwrap_or_default() {
        let Some(batch) = decode::<KeyBatch>(&encoded) else {
            continue;
        };
        let is_its_region =
            |region: &Region| region.source.name == batch.region && !region.source.is_named_table();
        let position = match batch.statement {
            Some(signature) => second_level.statements.add(signature, None, &store.regions),
            None => store.regions.declared.iter().position(is_its_region),
        };
        let Some(position) = position else {
            continue;
        };

        let region = &store.regions[position];
        let keys_per_statement = if region.is_query() { 1 } else { KEYS_PER_ROUND };
        for keys in batch.keys.chunks(keys_per_statement) {
            if region.source.lookup.accepts(keys) && !keys.iter().any(KeyValue::contains_nul) {
                loads.push((position, keys.to_vec()));
            }
        }
    }
    loads
}

/// Returns once every statement has been analysed.
async fn analyse_statements(second_level: &SecondLevel) {
    let Some(feed) = &second_level.feed else {
        return;
    };
    for (position, region) in second_level.store.regions.iter().enumerate() {
        if region
            .found
            .as_ref()
            .is_some_and(|found| found.needs_analysis.take())
        {
            feed.analyses.want(position);
        }
    }
    let is_waiting = |region: &Region| {
        let finding = region.cacheability.diagnosis().read_through;
        finding.is_some_and(|finding| finding.code == NOT_ANALYSED_YET)
    };
    while second_level.store.regions.iter().any(is_waiting) {
        sleep(PAUSE).await;
    }
}

/// The SQLSTATE codes that start with 22 are about a value, as in a division by zero.
fn is_about_its_keys(error: &Error) -> bool {
    let Error::Database(cause) = error else {
        return error.is_about_one_row();
    };
    let code = cause.as_database_error().and_then(|refusal| refusal.code());
    error.is_about_one_row() || code.is_some_and(|code| code.starts_with("22"))
}

/// A store is divided into shards, which fill unevenly. So it may begin to evict before it is full.
/// The evictions of a region with a cap show only that this region is full.
fn is_full(store: &Store) -> bool {
    let has_lacked_room =
        |region: &Region| region.options.cap.is_none() && region.counters.evictions.get() > 0;
    store.fullness() >= FULL || store.regions.iter().any(has_lacked_room)
}

/// Returns how many of `keys` it has loaded.
async fn load(
    second_level: &SecondLevel,
    region: usize,
    keys: Vec<KeyValue>,
) -> Result<usize, Error> {
    let store = &second_level.store;
    if !second_level.may_serve(region) || is_full(store) {
        return Ok(0);
    }

    // A hotter list may have brought some of them along.
    let is_missing = |key: &KeyValue| store.peek(&StoreKey::new(region, key.clone())).is_none();
    let missing: foldhash::HashSet<_> = keys.into_iter().filter(is_missing).collect();
    let missing: Vec<_> = missing.into_iter().collect();
    if !missing.is_empty() {
        let loading = second_level.load_ahead(region, &missing, Reason::WarmStart);
        loading.await?;
    }
    Ok(missing.len())
}
