//! The first level: what one request has read.

use std::any::Any;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;

use crate::cache::Core;
use crate::key::{KeyCodec, KeyValue, StoreKey};
use crate::load::Route;
use crate::store::Entry;
use crate::value::Value;
use crate::{
    Collection, Commit, Embedded, Entity, Error, Key, NaturalKey, Params, Query, Transaction,
};

/// Reads for one request. Asking twice for the same thing gives the same answer, until the
/// session commits a transaction. Clones share that memory, so keep none beyond the request.
#[derive(Clone)]
pub struct Session(Arc<Inner>);

struct Inner {
    core: Arc<Core>,
    route: Route,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    seen: HashMap<StoreKey, Entry>,
    /// If asked for, those of `seen` that the second level lacked.
    missed: Option<Vec<StoreKey>>,
    last_commit: Option<Commit>,
}

impl Session {
    pub(crate) fn new(core: Arc<Core>, route: Route) -> Self {
        Self(Arc::new(Inner {
            core,
            route,
            state: Mutex::default(),
        }))
    }

    pub(crate) fn core(&self) -> &Core {
        &self.0.core
    }

    /// The entity with this id.
    pub async fn get<E: Entity>(&self, id: impl Into<E::Id>) -> Result<Option<Arc<E>>, Error> {
        Ok(self
            .resolve_one::<E>(E::REGION, id.into().to_value())
            .await?
            .object())
    }

    /// The entities with these ids, in their order, with one statement for all misses.
    pub async fn get_many<E: Entity>(&self, ids: &[E::Id]) -> Result<Vec<Option<Arc<E>>>, Error> {
        let ids: Vec<_> = ids.iter().map(KeyCodec::to_value).collect();
        Ok(self
            .resolve::<E>(E::REGION, &ids)
            .await?
            .into_iter()
            .map(Value::object)
            .collect())
    }

    /// The entity with this natural key.
    pub async fn find<E: Entity, K: Key>(
        &self,
        key: &NaturalKey<E, K>,
        value: impl Into<K>,
    ) -> Result<Option<Arc<E>>, Error> {
        let ids = self
            .resolve_one::<NaturalKey<E, K>>(key.name, value.into().to_value())
            .await?;
        Ok(self.members(&ids).await?.into_iter().next())
    }

    /// The entities that belong to `owner`.
    pub async fn collection<E: Entity, K: Key>(
        &self,
        collection: &Collection<E, K>,
        owner: impl Into<K>,
    ) -> Result<Vec<Arc<E>>, Error> {
        let ids = self
            .resolve_one::<Collection<E, K>>(collection.name, owner.into().to_value())
            .await?;
        self.members(&ids).await
    }

    /// The rows that belong to `owner`.
    pub async fn embedded<E: Entity, K: Key>(
        &self,
        collection: &Embedded<E, K>,
        owner: impl Into<K>,
    ) -> Result<Arc<Vec<E>>, Error> {
        let rows = self
            .resolve_one::<Embedded<E, K>>(collection.name, owner.into().to_value())
            .await?;
        Ok(rows.object().unwrap_or_default())
    }

    /// The rows of each of `owners`, in their order, with one statement for all misses.
    pub async fn embedded_many<E: Entity, K: Key>(
        &self,
        collection: &Embedded<E, K>,
        owners: &[K],
    ) -> Result<Vec<Arc<Vec<E>>>, Error> {
        let owners: Vec<_> = owners.iter().map(K::to_value).collect();
        let lists = self
            .resolve::<Embedded<E, K>>(collection.name, &owners)
            .await?;
        Ok(lists
            .into_iter()
            .map(|rows| rows.object().unwrap_or_default())
            .collect())
    }

    /// The entities that `query` finds.
    pub async fn query<E: Entity, P: Params>(
        &self,
        query: &Query<E, P>,
        parameters: P,
    ) -> Result<Vec<Arc<E>>, Error> {
        let ids = self
            .resolve_one::<Query<E, P>>(query.name, parameters.to_value())
            .await?;
        self.members(&ids).await
    }

    /// The ids that `query` finds, without looking up their entities.
    pub async fn query_ids<E: Entity, P: Params>(
        &self,
        query: &Query<E, P>,
        parameters: P,
    ) -> Result<Vec<E::Id>, Error> {
        let ids = self
            .resolve_one::<Query<E, P>>(query.name, parameters.to_value())
            .await?;
        Ok(ids.ids().iter().filter_map(E::Id::from_value).collect())
    }

    /// Starts a database transaction.
    pub async fn begin(&self) -> Result<Transaction, Error> {
        Transaction::begin(self.clone()).await
    }

    /// This session's latest write. Hand it to the client, for [`Cache::session_after`](crate::Cache::session_after).
    pub fn last_commit(&self) -> Option<Commit> {
        self.0.state.lock().last_commit
    }

    /// For calb's simulator: from now on, [`Read::was_missed`] tells the truth.
    pub(crate) fn note_misses(&self) {
        self.0.state.lock().missed.get_or_insert_default();
    }

    /// For `calb-member`: calls `visit` for everything read since the last commit, in no order.
    /// `visit` must not use the session.
    pub(crate) fn for_each_read(&self, mut visit: impl FnMut(Read<'_>)) {
        let State { seen, missed, .. } = &*self.0.state.lock();
        for (key, entry) in seen {
            visit(Read {
                key,
                entry,
                missed: missed.as_deref().unwrap_or_default(),
                core: &self.0.core,
            });
        }
    }

    pub(crate) fn take_seen(&self) -> HashMap<StoreKey, Entry> {
        std::mem::take(&mut self.0.state.lock().seen)
    }

    pub(crate) fn committed(&self, commit: Commit) {
        let State {
            seen,
            missed,
            last_commit,
        } = &mut *self.0.state.lock();
        seen.clear();
        missed.iter_mut().for_each(Vec::clear);
        *last_commit = Some(commit);
    }

    /// A member deleted since the ids were read is left out.
    async fn members<E: Entity>(&self, ids: &Value) -> Result<Vec<Arc<E>>, Error> {
        Ok(self
            .resolve::<E>(E::REGION, ids.ids())
            .await?
            .into_iter()
            .filter_map(Value::object)
            .collect())
    }

    async fn resolve_one<D: Any>(&self, name: &'static str, key: KeyValue) -> Result<Value, Error> {
        Ok(self
            .resolve::<D>(name, &[key])
            .await?
            .pop()
            .unwrap_or(Value::Nothing))
    }

    async fn resolve<D: Any>(
        &self,
        name: &'static str,
        keys: &[KeyValue],
    ) -> Result<Vec<Value>, Error> {
        self.resolve_in(self.0.core.region_of::<D>(name)?, keys)
            .await
    }

    pub(crate) async fn resolve_in(
        &self,
        region: usize,
        keys: &[KeyValue],
    ) -> Result<Vec<Value>, Error> {
        let core = &self.0.core;
        let uses_store = self.0.route != Route::Bypass && core.may_serve(region);
        let last_commit = self.last_commit();
        let (mut values, missed) = self.look_up(region, keys, uses_store);
        if missed.is_empty() {
            return Ok(values);
        }

        let distinct: HashSet<_> = missed.iter().map(|&position| &keys[position]).collect();
        let distinct: Vec<_> = distinct.into_iter().cloned().collect();
        core.store.regions[region]
            .counters
            .misses
            .fetch_add(distinct.len() as u64, Relaxed);
        let found = match uses_store {
            true => core.load(region, distinct, self.0.route).await?,
            false => core.load_uncached(region, distinct).await?,
        };
        // If the session has committed meanwhile, these may be from before: they are for this read alone.
        let (state, apart) = (&mut *self.0.state.lock(), &mut HashMap::default());
        let seen = if state.last_commit == last_commit {
            &mut state.seen
        } else {
            apart
        };
        for (key, entry) in found {
            seen.entry(key).or_insert(entry);
        }
        for position in missed {
            let key = StoreKey {
                region,
                value: keys[position].clone(),
            };
            if let Some(entry) = seen.get(&key) {
                values[position] = entry.value.clone();
                if let Some(noted) = &mut state.missed {
                    noted.push(key);
                }
            }
        }
        Ok(values)
    }

    /// What the two levels hold of `keys`, and the positions of those they lack.
    fn look_up(
        &self,
        region: usize,
        keys: &[KeyValue],
        uses_store: bool,
    ) -> (Vec<Value>, Vec<usize>) {
        let core = &self.0.core;
        let (mut values, mut missed, mut hits) = (Vec::with_capacity(keys.len()), Vec::new(), 0);
        let seen = &mut self.0.state.lock().seen;
        let cooperation = core
            .cooperation
            .get()
            .filter(|_| self.0.route == Route::Usual);
        seen.reserve(keys.len());
        for (position, value) in keys.iter().enumerate() {
            let key = StoreKey {
                region,
                value: value.clone(),
            };
            values.push(if let Some(entry) = seen.get(&key) {
                entry.value.clone()
            } else if let Some(entry) = uses_store.then(|| core.store.get(&key)).flatten() {
                hits += 1;
                core.audit.offer(&key);
                cooperation
                    .iter()
                    .filter(|_| !entry.is_copy())
                    .for_each(|peers| peers.count_own_read(&key));
                seen.entry(key).or_insert(entry).value.clone()
            } else {
                if !value.contains_nul() {
                    missed.push(position);
                }
                Value::Nothing
            });
        }
        core.store.regions[region]
            .counters
            .hits
            .fetch_add(hits, Relaxed);
        (values, missed)
    }
}

impl fmt::Debug for Session {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.debug_struct("Session").finish_non_exhaustive()
    }
}

/// One entry that a session read.
pub struct Read<'a> {
    key: &'a StoreKey,
    entry: &'a Entry,
    missed: &'a [StoreKey],
    core: &'a Core,
}

impl Read<'_> {
    /// The position of its region in [`Stats::regions`](crate::Stats::regions).
    pub fn region(&self) -> usize {
        self.key.region
    }

    /// Its key, as PostgreSQL prints it.
    pub fn key(&self) -> &impl fmt::Display {
        &self.key.value
    }

    /// A hash of its key that is the same on every server.
    pub fn key_hash(&self) -> u64 {
        self.key.value.stable_hash(0)
    }

    /// What it takes of the budget while cached.
    pub fn bytes(&self) -> u64 {
        self.entry.weight.into()
    }

    /// Whether the second level lacked it, if the session notes misses.
    pub fn was_missed(&self) -> bool {
        self.missed.contains(self.key)
    }

    /// The region whose entities a miss of this list brings along.
    pub fn member_region(&self) -> Option<usize> {
        self.core.store.regions[self.key.region].members
    }
}
