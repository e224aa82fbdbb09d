//! The loads under way, and who may join them.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use futures_util::FutureExt;
use futures_util::future::Shared;
use tokio::sync::oneshot;

use super::batch::{BatchStart, KeyedEntries, Loaded};
use crate::error::Error;
use crate::row::{KeyValue, StoreKey};
use crate::store::Store;
use crate::sync::Mutex;

/// With this many keys pending, a new load is refused. Otherwise a database that has stopped
/// answering would let them fill the memory.
const MAX_PENDING_KEYS: usize = 100_000;

type LoadResult = Result<Arc<Loaded>, Error>;

/// A load that is under way. Any number of readers can wait for its result.
pub(crate) struct PendingLoad {
    /// The peer that is asked, or `None` for the database.
    pub(crate) home: Option<u64>,
    pub(crate) start: BatchStart,
    result: Shared<oneshot::Receiver<LoadResult>>,
}

impl PendingLoad {
    pub(crate) async fn result(&self) -> LoadResult {
        match self.result.clone().await {
            Ok(result) => result,
            // The load's task was dropped, and the sender with it.
            Err(_closed) => Err(Error::Interrupted),
        }
    }
}

/// One key of a pending load.
#[derive(Clone)]
pub(crate) struct PendingKey {
    pub(crate) load: Arc<PendingLoad>,
    /// The key's position in the load's batch, and so in its result.
    pub(crate) position: usize,
}

/// A load whose keys are listed, and which has yet to be run. Whoever gets one must see to it that
/// the keys are [unlisted](PendingLoads::unlist) again, or later readers would join it in vain.
pub(crate) struct NewLoad {
    pub(crate) load: Arc<PendingLoad>,
    pub(crate) keys: Vec<KeyValue>,
    pub(crate) sender: oneshot::Sender<LoadResult>,
}

/// Where each of a reader's keys will come from.
#[derive(Default)]
pub(crate) struct Plan {
    /// Those that another load has stored since the reader missed them.
    pub(crate) stored: KeyedEntries,
    /// Those that another load is getting.
    pub(crate) joined: Vec<(KeyValue, PendingKey)>,
    /// The rest.
    pub(crate) new_loads: Vec<NewLoad>,
}

/// For each key that is being loaded, its latest load.
#[derive(Default)]
pub(crate) struct PendingLoads {
    listed: Mutex<HashMap<StoreKey, PendingKey>>,
}

impl PendingLoads {
    /// Decides where each of `keys` comes from, and lists the new loads that this takes. `homes`
    /// has the peer to ask for each key, if any.
    ///
    /// It all happens under one lock, so of two readers that miss a key together, one lists it and
    /// the other finds it listed.
    ///
    /// A reader that answers a peer must not itself wait for one, or two servers could wait for
    /// each other. It passes `may_wait_for_peer` as `false`, and joins only loads from the database.
    pub(crate) fn plan(
        &self,
        store: &Store,
        region: usize,
        keys: Vec<KeyValue>,
        homes: Vec<Option<u64>>,
        may_wait_for_peer: bool,
    ) -> Result<Plan, Error> {
        let mut plan = Plan::default();
        let mut unlisted_by_home = BTreeMap::<Option<u64>, Vec<KeyValue>>::new();
        let mut listed = self.listed.lock();

        for (value, home) in keys.into_iter().zip(homes) {
            let key = StoreKey { region, value };
            if let Some(pending) = listed.get(&key)
                && (may_wait_for_peer || pending.load.home.is_none())
                && !store.is_overtaken(&key, &pending.load.start.wanted)
            {
                plan.joined.push((key.value, pending.clone()));
            } else if let Some(entry) = store.peek(&key) {
                // A load stores its entries before it unlists them, so one that has just ended is
                // found here, and its statement is not sent again.
                plan.stored.push((key, entry));
            } else {
                unlisted_by_home.entry(home).or_default().push(key.value);
            }
        }

        if !unlisted_by_home.is_empty() && listed.len() >= MAX_PENDING_KEYS {
            return Err(Error::Overloaded(listed.len()));
        }
        for (home, keys) in unlisted_by_home {
            let new_load = NewLoad::start(store, region, keys, home);
            for (position, value) in new_load.keys.iter().enumerate() {
                let key = StoreKey::new(region, value.clone());
                let load = new_load.load.clone();
                listed.insert(key, PendingKey { load, position });
            }
            plan.new_loads.push(new_load);
        }
        Ok(plan)
    }

    /// Takes the `keys` of `load` off the list.
    pub(crate) fn unlist(&self, region: usize, keys: Vec<KeyValue>, load: &Arc<PendingLoad>) {
        let mut listed = self.listed.lock();
        for value in keys {
            let key = StoreKey { region, value };
            // A reader that could not join this load has listed its own instead, which must stay.
            if let Some(pending) = listed.get(&key)
                && Arc::ptr_eq(&pending.load, load)
            {
                listed.remove(&key);
            }
        }
    }

    #[cfg(test)]
    pub(crate) fn is_empty(&self) -> bool {
        self.listed.lock().is_empty()
    }
}

impl NewLoad {
    fn start(store: &Store, region: usize, keys: Vec<KeyValue>, home: Option<u64>) -> Self {
        let (sender, receiver) = oneshot::channel();
        let load = Arc::new(PendingLoad {
            home,
            start: BatchStart::now(store, region, &keys),
            result: receiver.shared(),
        });
        Self { load, keys, sender }
    }
}
