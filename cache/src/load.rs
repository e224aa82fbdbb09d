//! Loading what the store lacks, once however many sessions want it.

use std::collections::BTreeMap;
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
    /// The peer that is asked. None for the database.
    home: Option<u64>,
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
            let key = StoreKey {
                region: self.region,
                value,
            };
            if flights
                .get(&key)
                .is_some_and(|(listed, _)| Arc::ptr_eq(listed, &self.flight))
            {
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
        // A list brings its entities along, so those must be as trustworthy as the list.
        let may_ask = route == Route::Usual
            && self.store.regions[region]
                .members
                .is_none_or(|members| self.may_serve(members));
        let cooperation = self.cooperation.get().filter(|_| may_ask);
        let homes: Vec<_> = keys
            .iter()
            .map(|key| cooperation?.home(region, key))
            .collect();
        let (mut found, mut joined, mut own) = (Found::new(), Vec::new(), Vec::new());
        {
            let (mut flights, mut by_home) = (self.flights.0.lock(), BTreeMap::<_, Vec<_>>::new());
            for (value, home) in keys.into_iter().zip(homes) {
                let key = StoreKey { region, value };
                // Whoever answers a peer must not wait for one, or two could wait for each other.
                let may_join = |flight: &Flight| {
                    (may_ask || flight.home.is_none())
                        && self.store.is_unchanged(&key, &flight.tickets.wanted)
                };
                match flights.get(&key) {
                    Some((flight, position)) if may_join(flight) => {
                        joined.push((flight.clone(), *position))
                    }
                    // A flight may have landed since the caller missed.
                    _ => match self.store.peek(&key) {
                        Some(entry) => found.push((key, entry)),
                        None => by_home.entry(home).or_default().push(key.value),
                    },
                }
            }
            if !by_home.is_empty() && flights.len() >= MAX_KEYS_IN_FLIGHT {
                return Err(Error::Overloaded(flights.len()));
            }
            for (home, keys) in by_home {
                let (sender, result) = oneshot::channel();
                let flight = Arc::new(Flight {
                    home,
                    tickets: self.tickets(region, &keys),
                    result: result.shared(),
                });
                for (position, value) in keys.iter().enumerate() {
                    flights.insert(
                        StoreKey {
                            region,
                            value: value.clone(),
                        },
                        (flight.clone(), position),
                    );
                }
                own.push((flight, keys, sender));
            }
        }
        let coalesced = (joined.len() + found.len()) as u64;
        self.store.regions[region]
            .counters
            .coalesced
            .fetch_add(coalesced, Relaxed);

        let take_off = |(flight, keys, sender): (Arc<Flight>, _, oneshot::Sender<_>)| {
            let landing = Landing {
                core: self.clone(),
                region,
                keys,
                flight: flight.clone(),
            };
            // A task of its own, so that a cancelled caller does not strand those who joined.
            tokio::spawn(async move {
                let result = landing.fetch_and_store().await;
                drop(landing);
                drop(sender.send(result.map(Arc::new)));
            });
            flight
        };
        for flight in own.into_iter().map(take_off).collect::<Vec<_>>() {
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
    pub(crate) async fn load_uncached(
        &self,
        region: usize,
        keys: Vec<KeyValue>,
    ) -> Result<Found, Error> {
        let loaded = self
            .fetch(region, &keys, &self.tickets(region, &keys), Reason::Bypass)
            .await?;
        Ok(loaded.wanted.into_iter().chain(loaded.members).collect())
    }
}

impl Landing {
    async fn fetch_and_store(&self) -> Result<Loaded, Error> {
        let Self {
            core,
            region,
            keys,
            flight,
        } = self;
        let loaded = match core.cooperation.get().zip(flight.home) {
            Some((peers, home)) => {
                Box::pin(peers.fetch(core, home, *region, keys, &flight.tickets)).await?
            }
            None => {
                core.fetch(*region, keys, &flight.tickets, Reason::Miss)
                    .await?
            }
        };
        core.keep(&loaded, &flight.tickets);
        Ok(loaded)
    }
}
