//! Loading what the store lacks, once however many sessions want it.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;
use futures_util::FutureExt;
use futures_util::future::Shared;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use crate::Error;
use crate::cache::Core;
use crate::fetch::{Found, Loaded, Reason, Tickets};
use crate::key::{KeyValue, StoreKey};

/// Beyond this many keys in flight, a new load is refused rather than queued.
const MAX_KEYS_IN_FLIGHT: usize = 100_000;

/// Where a session's reads go.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Route {
    /// The store, then any peers, then the database.
    Usual,
    /// The store, then the database: a question is never passed on.
    ForPeer,
    /// The database alone, since the store may be behind this client's own write.
    Bypass,
}

struct Flight {
    tickets: Tickets,
    result: Shared<oneshot::Receiver<Result<Arc<Loaded>, Error>>>,
}

impl Flight {
    async fn outcome(&self) -> Result<Arc<Loaded>, Error> {
        self.result.clone().await.unwrap_or(Err(Error::Interrupted))
    }
}

/// For each key being loaded, the flight and the key's position in it.
#[derive(Default)]
pub(crate) struct Flights(Mutex<HashMap<StoreKey, (Arc<Flight>, usize)>>);

/// Takes a flight's keys off the list when its task ends, however it ends.
struct Landing {
    core: Arc<Core>,
    region: usize,
    keys: Vec<KeyValue>,
    flight: Arc<Flight>,
}

impl Drop for Landing {
    fn drop(&mut self) {
        let mut flights = self.core.flights.0.lock();
        for value in self.keys.drain(..) {
            let key = StoreKey { region: self.region, value };
            if flights.get(&key).is_some_and(|(listed, _)| Arc::ptr_eq(listed, &self.flight)) {
                flights.remove(&key);
            }
        }
    }
}

impl Core {
    /// Loads distinct `keys` of one region into the store, joining loads already under way.
    pub(crate) async fn load(
        self: &Arc<Self>,
        region: usize,
        keys: Vec<KeyValue>,
        route: Route,
    ) -> Result<Found, Error> {
        let (mut found, mut joined, mut unclaimed) = (Found::new(), Vec::new(), Vec::new());
        let own = {
            let mut flights = self.flights.0.lock();
            for value in keys {
                let key = StoreKey { region, value };
                match flights.get(&key) {
                    Some((flight, position)) if self.store.is_unchanged(&key, &flight.tickets.wanted) => {
                        joined.push((flight.clone(), *position));
                    }
                    // A flight may have landed since the caller missed.
                    _ => match self.store.peek(&key) {
                        Some(entry) => found.push((key, entry)),
                        None => unclaimed.push(key.value),
                    },
                }
            }
            if unclaimed.is_empty() {
                None
            } else if flights.len() >= MAX_KEYS_IN_FLIGHT {
                return Err(Error::Overloaded(flights.len()));
            } else {
                let (sender, result) = oneshot::channel();
                let tickets = self.tickets(region, &unclaimed);
                let flight = Arc::new(Flight { tickets, result: result.shared() });
                for (position, value) in unclaimed.iter().enumerate() {
                    flights.insert(StoreKey { region, value: value.clone() }, (flight.clone(), position));
                }
                Some((flight, sender))
            }
        };
        let coalesced = (joined.len() + found.len()) as u64;
        self.store.regions[region].counters.coalesced.fetch_add(coalesced, Relaxed);

        if let Some((flight, sender)) = own {
            let landing = Landing { core: self.clone(), region, keys: unclaimed, flight: flight.clone() };
            // A task of its own, so that a cancelled caller does not strand those who joined.
            tokio::spawn(async move {
                let result = landing.fetch_and_store(route).await;
                drop(landing);
                drop(sender.send(result.map(Arc::new)));
            });
            let loaded = flight.outcome().await?;
            found.extend(loaded.wanted.iter().chain(&loaded.members).cloned());
        }
        // Not the members: they may have changed between the flight's start and our joining it.
        for (flight, position) in joined {
            found.extend(flight.outcome().await?.wanted.get(position).cloned());
        }
        Ok(found)
    }

    /// Loads `keys` for one session alone, past the store.
    pub(crate) async fn load_uncached(&self, region: usize, keys: Vec<KeyValue>) -> Result<Found, Error> {
        let loaded = self.fetch(region, &keys, &self.tickets(region, &keys), Reason::Bypass).await?;
        Ok(loaded.wanted.into_iter().chain(loaded.members).collect())
    }
}

impl Landing {
    async fn fetch_and_store(&self, route: Route) -> Result<Loaded, Error> {
        let Self { core, region, keys, flight } = self;
        let cooperation =
            core.cooperation.get().filter(|peers| route == Route::Usual && peers.shares(*region));
        let loaded = match cooperation {
            Some(cooperation) => Box::pin(cooperation.fetch(core, *region, keys, &flight.tickets)).await?,
            None => core.fetch(*region, keys, &flight.tickets, Reason::Miss).await?,
        };
        core.keep(&loaded, &flight.tickets);
        Ok(loaded)
    }
}
