//! Asks the peer that is home to a batch, and makes entries of its answer.

use super::batch::{Batch, Loaded};
use crate::cooperation::{Answer, Cooperation, MAX_KEYS, Question, SentEntry};
use crate::feed::Feed;
use crate::region::JoinValues;
use crate::row::{KeyValue, StoreKey};
use crate::store::{Entry, EntryOptions, LoadStart, Role, Store};

/// Gets `batch` from `home`. It stores nothing.
///
/// Returns `None` if the batch is too large, or the home declines, fails or gives an answer that
/// cannot be read. The caller then asks the database.
pub(crate) async fn ask_home(
    cooperation: &Cooperation,
    store: &Store,
    feed: Option<&Feed>,
    home: u64,
    batch: &Batch<'_>,
) -> Option<Loaded> {
    if batch.keys.len() > MAX_KEYS {
        return None;
    }
    let question = Question::Load {
        region: cooperation.fingerprint(batch.region)?,
        // This is read after the batch's start. So a change is either within this position, or its
        // invalidation comes after the start and overtakes the load.
        after: feed.and_then(Feed::received_position),
        keys: batch.keys.to_vec(),
    };
    match cooperation.ask(home, &question).await? {
        Answer::Loaded {
            mut wanted,
            elements,
        } => {
            if cooperation.keeps_cold_copies(batch.region, store) {
                for entry in &mut wanted {
                    entry.is_hot = true;
                }
            }
            receive(store, batch, wanted, elements)
        }
        Answer::Heat(_) | Answer::Declined => None,
    }
}

fn receive(
    store: &Store,
    batch: &Batch<'_>,
    wanted: Vec<SentEntry>,
    elements: Vec<(KeyValue, SentEntry)>,
) -> Option<Loaded> {
    if wanted.len() < batch.keys.len() {
        return None;
    }
    let mut loaded = Loaded {
        wanted: Vec::with_capacity(batch.keys.len()),
        elements: Vec::with_capacity(elements.len()),
    };

    for (value, sent) in batch.keys.iter().zip(wanted) {
        let key = StoreKey::new(batch.region, value.clone());
        let entry = receive_entry(store, &key, sent, &batch.start.wanted)?;
        loaded.wanted.push((key, entry));
    }
    for (id, sent) in elements {
        let element_region = store.regions[batch.region].elements?;
        let start = batch.start.elements.as_ref()?;
        let key = StoreKey::new(element_region, id);
        let entry = receive_entry(store, &key, sent, start)?;
        loaded.elements.push((key, entry));
    }
    Some(loaded)
}

fn receive_entry(
    store: &Store,
    key: &StoreKey,
    sent: SentEntry,
    start: &LoadStart,
) -> Option<Entry> {
    let packer = store.regions[key.region].source.packer.ok()?;
    let value = sent.value.unpack(packer)?;
    let role = if sent.is_hot {
        Role::Copy
    } else {
        Role::Transient
    };
    let options = EntryOptions {
        valid_for: sent.valid_for,
        role,
        renewal: None,
        // The home does not send them, so the entry depends on all rows of the tables that it joins.
        joins: &JoinValues::default(),
    };
    Some(store.new_entry(key, value, start, options))
}
