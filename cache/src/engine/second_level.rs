//! The second level: the parts that all requests of one server share, and the loads that fill it.
//!
//! `load/mod.rs` explains the steps of a load, and why they are safe.

use std::any::Any;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{mem, slice};

use tracing::Instrument;

use super::load::{
    Batch, BatchStart, DatabaseLoad, KeyedEntries, Loaded, NewLoad, PendingLoad, PendingLoads,
    Reason, ValueReader, ask_home,
};
use super::sampling_checker::SamplingChecker;
use super::statement_list::StatementList;
use crate::cooperation::{Cooperation, Peers};
use crate::db::Database;
use crate::error::Error;
use crate::feed::Feed;
use crate::region::{Diagnosis, Fetched, Region};
use crate::row::{KeyValue, Value, Weighed};
use crate::schema::findings;
use crate::store::Store;
use crate::sync;

/// Where a reader's misses go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Route {
    /// To the store, then to any peer that is home to the key, then to the database.
    Usual,
    /// To the store, then to the database. A peer's question is never passed on to another peer.
    ForPeer,
    /// To the database alone, since the store may be behind this client's own write.
    Bypass,
}

/// `D` is the real database everywhere but in the tests of `races/`.
pub(crate) struct SecondLevel<D = Database> {
    pub(crate) store: Store,
    pub(crate) database: D,
    /// There is none if no region follows it.
    pub(crate) feed: Option<Feed>,
    staleness_bound: Duration,
    /// Whether no change may stay unseen at all.
    pub(crate) polls_for_each_read: bool,
    pub(crate) statements: StatementList,
    pub(crate) pending: PendingLoads,
    pub(crate) checker: SamplingChecker,
    pub(crate) cooperation: OnceLock<Cooperation>,
}

impl<D: ValueReader> SecondLevel<D> {
    pub(crate) fn new(store: Store, database: D, staleness_bound: Duration) -> Self {
        let needs_feed = store.regions.iter().any(Region::follows_feed);
        let polls_for_each_read = staleness_bound.is_zero();
        // Each read then waits for a poll of its own, so the age of the last one does not matter.
        let freshness = if polls_for_each_read {
            Duration::MAX
        } else {
            staleness_bound
        };
        Self {
            statements: StatementList::new(&store.regions),
            store,
            database,
            feed: needs_feed.then(|| Feed::new(freshness)),
            staleness_bound,
            polls_for_each_read,
            pending: PendingLoads::default(),
            checker: SamplingChecker::default(),
            cooperation: OnceLock::new(),
        }
    }

    /// From now on, misses go to their homes among `peers`. Only the first call counts.
    pub(crate) fn cooperate(&self, peers: Arc<dyn Peers>) {
        self.cooperation
            .get_or_init(|| Cooperation::new(peers, &self.store.regions.declared));
    }

    /// The region of the entity class or declaration of type `T` that has this `name`.
    pub(crate) fn region_of<T: Any>(&self, name: &'static str) -> Result<usize, Error> {
        let mut regions = self.store.regions.declared.iter();
        let position = regions.position(|region| region.source.is_declared_as::<T>(name));
        position.ok_or(Error::Undeclared(name))
    }

    /// Whether reads of `region` may use the store now.
    pub(crate) fn may_serve(&self, region: usize) -> bool {
        let region = &self.store.regions[region];
        if self.store.budget == 0 || !region.cacheability.is_cached.get() {
            return false;
        }
        if !region.follows_feed() {
            return true;
        }
        self.feed.as_ref().is_some_and(Feed::is_fresh)
    }

    /// What the catalog says of `region`, or else what keeps the whole cache from serving it.
    pub(crate) fn diagnosis_of(&self, region: &Region) -> Diagnosis {
        let mut diagnosis = region.cacheability.diagnosis();
        diagnosis.hits = region.counters.hits.get();
        diagnosis.misses = region.counters.misses.get();
        if diagnosis.read_through.is_some() {
            return diagnosis;
        }
        if self.store.budget == 0 {
            diagnosis.read_through = Some(findings::no_budget());
        } else if let Some(feed) = &self.feed
            && region.follows_feed()
            && !feed.is_fresh()
        {
            diagnosis.read_through = Some(findings::feed_is_late(feed.failure()));
        }
        diagnosis
    }

    /// Invalidates all entries and loads, and frees the entries.
    pub(crate) fn clear(&self) {
        self.store.invalidate_all();
        self.store.free_invalid();
    }

    /// Loads distinct `keys` of one region into the store, and joins loads that are under way.
    /// Returns an entry for each key, and any entities that its own loads brought along.
    pub(crate) async fn load(
        self: &Arc<Self>,
        region: usize,
        keys: Vec<KeyValue>,
        route: Route,
    ) -> Result<KeyedEntries, Error> {
        let (mut found, unanswered) = self.load_once(region, keys, route, true).await?;
        if !unanswered.is_empty() {
            // Any load that this joins has begun after the reader did, so it will do.
            let (rest, _) = Box::pin(self.load_once(region, unanswered, route, false)).await?;
            found.extend(rest);
        }
        Ok(found)
    }

    /// If it `may_leave_keys`, it also returns those whose joined load has turned out not to do: it
    /// may have been overtaken by a late tag, or a row did not fit its type, perhaps another key's.
    async fn load_once(
        self: &Arc<Self>,
        region: usize,
        keys: Vec<KeyValue>,
        route: Route,
        may_leave_keys: bool,
    ) -> Result<(KeyedEntries, Vec<KeyValue>), Error> {
        let may_ask_peers = self.may_ask_peers(region, route);
        let homes = self.homes(region, &keys, may_ask_peers);
        let plan = self
            .pending
            .plan(&self.store, region, keys, homes, may_ask_peers)?;

        let coalesced = plan.joined.len() + plan.stored.len();
        let counters = &self.store.regions[region].counters;
        counters.coalesced.add(coalesced as u64);

        // All are spawned before the first await. Their keys are listed already, and only their
        // tasks unlist them. If this reader failed or were cancelled before it had spawned one,
        // those keys would stay listed.
        let mut own_loads = Vec::with_capacity(plan.new_loads.len());
        for new_load in plan.new_loads {
            own_loads.push(self.spawn_load(region, new_load));
        }

        let mut found = plan.stored;
        for load in own_loads {
            let loaded = load.result().await?;
            found.extend_from_slice(&loaded.wanted);
            found.extend_from_slice(&loaded.elements);
        }
        let mut unanswered = Vec::new();
        for (key, joined) in plan.joined {
            let has_late_tags = joined.load.start.has_late_tags();
            // A load that fails gets no late tags, so nothing shows whether a write has mended it.
            let may_be_outdated =
                |error: &Error| has_late_tags && matches!(error, Error::Database(_));
            let loaded = match joined.load.result().await {
                Err(error)
                    if may_leave_keys && (error.is_about_one_row() || may_be_outdated(&error)) =>
                {
                    unanswered.push(key);
                    continue;
                }
                result => result?,
            };
            // The elements are left out. They may have changed between the start of that load and
            // our joining it.
            let Some(wanted @ (_, entry)) = loaded.wanted.get(joined.position) else {
                continue;
            };
            if may_leave_keys && has_late_tags && !entry.has_intact_tags() {
                unanswered.push(key);
            } else {
                found.push(wanted.clone());
            }
        }
        Ok((found, unanswered))
    }

    /// Loads distinct `keys` for one reader alone. It neither reads the store nor writes it.
    pub(crate) async fn load_uncached(
        &self,
        region: usize,
        keys: Vec<KeyValue>,
    ) -> Result<KeyedEntries, Error> {
        let batch = Batch {
            region,
            keys: &keys,
            start: &BatchStart::now(&self.store, region, &keys),
        };
        let loaded = self.ask_database(&batch, Reason::Bypass).await?;

        let mut found = loaded.wanted;
        found.extend(loaded.elements);
        Ok(found)
    }

    /// Loads distinct `keys` into the store before any reader misses them. No reader waits for this
    /// load, so it is not listed as pending.
    pub(crate) async fn load_ahead(
        &self,
        region: usize,
        keys: &[KeyValue],
        reason: Reason,
    ) -> Result<(), Error> {
        let batch = Batch {
            region,
            keys,
            start: &BatchStart::now(&self.store, region, keys),
        };
        let loaded = self.ask_database(&batch, reason).await?;
        loaded.put_into(&self.store, batch.start);
        Ok(())
    }

    /// Loads the list with this `key` anew, and returns the entities that came with it. It is stored
    /// only if `is_shared`.
    pub(crate) async fn load_elements(
        &self,
        region: usize,
        key: &KeyValue,
        is_shared: bool,
    ) -> Result<Vec<(KeyValue, Weighed)>, Error> {
        let keys = slice::from_ref(key);
        let batch = Batch {
            region,
            keys,
            start: &BatchStart::now(&self.store, region, keys),
        };
        let reason = match self.homes(region, keys, is_shared)[..] {
            [Some(_peer)] => Reason::HomeFailed,
            _ if is_shared => Reason::Miss,
            _ => Reason::Bypass,
        };
        let mut load = DatabaseLoad::new(&self.store, &batch, reason);
        let fetched = load.read(&self.database).await?;

        let elements = fetched.elements.clone();
        if is_shared {
            let loaded = self.finish(&mut load, &batch, fetched);
            loaded.put_into(&self.store, batch.start);
        }
        Ok(elements)
    }

    fn may_ask_peers(&self, region: usize, route: Route) -> bool {
        if route != Route::Usual {
            return false;
        }
        // A peer's list brings its entities along from that peer's store. They are only as recent
        // as our position in the feed, so that must be fresh enough for their region too.
        match self.store.regions[region].elements {
            Some(elements) => self.may_serve(elements),
            None => true,
        }
    }

    /// For each of `keys`, the peer to ask, or `None` for the database.
    fn homes(&self, region: usize, keys: &[KeyValue], may_ask_peers: bool) -> Vec<Option<u64>> {
        if may_ask_peers && let Some(cooperation) = self.cooperation.get() {
            let home = |key| cooperation.home(region, key);
            return keys.iter().map(home).collect();
        }
        vec![None; keys.len()]
    }

    /// Runs a load in a task of its own. So it goes on if the reader that began it is cancelled,
    /// and those who have joined it still get their result.
    fn spawn_load(self: &Arc<Self>, region: usize, new_load: NewLoad) -> Arc<PendingLoad> {
        let NewLoad { load, keys, sender } = new_load;
        // Made outside the task, so that the keys are unlisted even if the task never runs.
        let guard = PendingLoadGuard {
            second_level: self.clone(),
            region,
            keys,
            load: load.clone(),
        };
        let task = async move {
            let result = guard.fetch_and_store().await;
            // Unlisted first, so that a reader who tries again after an error starts a new load.
            drop(guard);
            // This fails only if nobody waits any more.
            let _ = sender.send(result.map(Arc::new));
        };
        // So its statement is logged as a part of the request that has missed.
        sync::spawn(task.in_current_span());
        load
    }

    /// Gets `batch` from its `home`, or else from the database.
    async fn ask_home_or_database(
        &self,
        cooperation: &Cooperation,
        home: u64,
        batch: &Batch<'_>,
    ) -> Result<Loaded, Error> {
        cooperation.calls.add(1);
        let feed = self.feed.as_ref();
        if let Some(loaded) = ask_home(cooperation, &self.store, feed, home, batch).await {
            let counters = &self.store.regions[batch.region].counters;
            let answered = batch.keys.len() as u64;
            counters.from_peers.add(answered);
            return Ok(loaded);
        }
        cooperation.failures.add(1);
        self.ask_database(batch, Reason::HomeFailed).await
    }

    async fn ask_database(&self, batch: &Batch<'_>, reason: Reason) -> Result<Loaded, Error> {
        let mut load = DatabaseLoad::new(&self.store, batch, reason);
        let fetched = load.read(&self.database).await?;
        Ok(self.finish(&mut load, batch, fetched))
    }

    fn finish(
        &self,
        load: &mut DatabaseLoad<'_>,
        batch: &Batch<'_>,
        mut fetched: Fetched,
    ) -> Loaded {
        // An empty result has no row that could tell when the clock will give it one.
        let is_empty = matches!(
            fetched.values[..],
            [Weighed {
                value: Value::Nothing,
                ..
            }]
        );
        if is_empty
            && !self.store.regions[batch.region]
                .cacheability
                .stays_empty
                .get()
        {
            fetched.valid_for = Some(self.staleness_bound);
        }
        load.finish(fetched, self.cooperation.get())
    }
}

/// A pending load, as its task owns it. Dropping it unlists the load's keys, so that happens
/// however the task ends: with a result, by a panic, or because the runtime shuts down.
struct PendingLoadGuard<D> {
    second_level: Arc<SecondLevel<D>>,
    region: usize,
    keys: Vec<KeyValue>,
    load: Arc<PendingLoad>,
}

impl<D: ValueReader> PendingLoadGuard<D> {
    async fn fetch_and_store(&self) -> Result<Loaded, Error> {
        let second_level = &*self.second_level;
        let batch = Batch {
            region: self.region,
            keys: &self.keys,
            start: &self.load.start,
        };
        let loaded = if let Some(home) = self.load.home
            && let Some(cooperation) = second_level.cooperation.get()
        {
            // Boxed, so that this larger future does not add to the task of every other load.
            Box::pin(second_level.ask_home_or_database(cooperation, home, &batch)).await?
        } else {
            second_level.ask_database(&batch, Reason::Miss).await?
        };
        loaded.put_into(&second_level.store, batch.start);
        Ok(loaded)
    }
}

impl<D> Drop for PendingLoadGuard<D> {
    fn drop(&mut self) {
        let keys = mem::take(&mut self.keys);
        let pending = &self.second_level.pending;
        pending.unlist(self.region, keys, &self.load);
    }
}
