//! Answers a peer's question, as the home of the entries that it asks about.

use std::sync::Arc;

use foldhash::HashMap;

use super::first_level::FirstLevel;
use super::load::ValueReader;
use super::second_level::{Route, SecondLevel};
use crate::cooperation::{
    Answer, Cooperation, MAX_KEYS, Packed, Question, SentEntry, decode, encode,
};
use crate::feed::{Feed, Position};
use crate::row::{KeyValue, StoreKey, Value};
use crate::store::{Entry, Store};

/// The encoded answer to an encoded `question`. Whatever goes wrong, the answer is to decline.
pub(crate) async fn answer_peer(
    second_level: &Arc<SecondLevel<impl ValueReader>>,
    question: &[u8],
) -> Vec<u8> {
    let Some(cooperation) = second_level.cooperation.get() else {
        return encode(&Answer::Declined);
    };
    let answer = match decode(question) {
        Some(Question::Load {
            region,
            after,
            keys,
        }) => answer_load(second_level, cooperation, region, after, keys).await,
        Some(Question::Counts(counts)) => Some(answer_counts(cooperation, counts)),
        None => None,
    };
    encode(&answer.unwrap_or(Answer::Declined))
}

fn answer_counts(cooperation: &Cooperation, counts: Vec<(u64, u32)>) -> Answer {
    let mut are_hot = Vec::with_capacity(counts.len());
    for (hash, reads) in counts {
        are_hot.push(cooperation.count_reads(hash, reads));
    }
    Answer::Heat(are_hot)
}

async fn answer_load(
    second_level: &Arc<SecondLevel<impl ValueReader>>,
    cooperation: &Cooperation,
    fingerprint: u64,
    after: Option<Position>,
    keys: Vec<KeyValue>,
) -> Option<Answer> {
    let store = &second_level.store;
    let position = cooperation.region_with(fingerprint)?;
    let region = &store.regions[position];
    if !catch_up(second_level.feed.as_ref(), after.as_ref()).await {
        return None;
    }
    let are_keys_valid = keys.len() <= MAX_KEYS && region.source.lookup.accepts(&keys);
    if !are_keys_valid || !second_level.may_serve(position) {
        return None;
    }

    let first_level = FirstLevel::new(second_level.clone(), Route::ForPeer);
    let values = first_level.read(position, &keys).await.ok()?;
    // A collection's entities live at its home, so they are all sent. A query's have homes of
    // their own, and are sent only if its statement has just brought them along.
    if let Some(elements) = region.elements
        && !region.is_query()
    {
        let ids: Vec<_> = values.iter().flat_map(Value::ids).cloned().collect();
        first_level.read(elements, &ids).await.ok()?;
    }
    pack_answer(
        store,
        cooperation,
        position,
        keys,
        first_level.entries_seen(),
    )
}

/// Returns whether our store reflects all that the asker's does, after one poll if need be.
async fn catch_up(feed: Option<&Feed>, asker: Option<&Position>) -> bool {
    match (feed, asker) {
        (Some(feed), Some(position)) => feed.catch_up_with_peer(position).await,
        (None, None) => true,
        (Some(_), None) | (None, Some(_)) => false,
    }
}

/// Packs the entries of `keys`, and counts their reads. All other `entries` go along as elements.
fn pack_answer(
    store: &Store,
    cooperation: &Cooperation,
    region: usize,
    keys: Vec<KeyValue>,
    mut entries: HashMap<StoreKey, Entry>,
) -> Option<Answer> {
    let mut wanted = Vec::with_capacity(keys.len());
    for value in keys {
        let hash = cooperation.hash(region, &value)?;
        let is_hot = cooperation.count_reads(hash, 1);
        let entry = entries.remove(&StoreKey { region, value })?;
        wanted.push(pack_entry(store, region, &entry, is_hot)?);
    }

    let mut elements = Vec::with_capacity(entries.len());
    for (key, entry) in entries {
        let is_hot = false;
        let sent = pack_entry(store, key.region, &entry, is_hot)?;
        elements.push((key.value, sent));
    }
    Some(Answer::Loaded { wanted, elements })
}

fn pack_entry(store: &Store, region: usize, entry: &Entry, is_hot: bool) -> Option<SentEntry> {
    let packer = store.regions[region].source.packer.ok()?;
    Some(SentEntry {
        value: Packed::of(&entry.value, packer)?,
        valid_for: entry.time_left(),
        is_hot,
    })
}
