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
use crate::database::Purpose;
use crate::key::{KeyValue, StoreKey};
use crate::store::{Entry, Ticket};

/// Beyond this many keys in flight, a new load is refused rather than queued.
const MAX_KEYS_IN_FLIGHT: usize = 100_000;

pub(crate) type Found = Vec<(StoreKey, Entry)>;

/// One statement's result: an entry per key, then the entities behind any ids.
struct Loaded {
    wanted: Found,
    members: Found,
}

struct Tickets {
    wanted: Ticket,
    members: Option<Ticket>,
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
    pub(crate) async fn load(self: &Arc<Self>, region: usize, keys: Vec<KeyValue>) -> Result<Found, Error> {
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
                let result = landing.fetch_and_store().await;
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
        let loaded = self.fetch(region, &keys, &self.tickets(region, &keys)).await?;
        Ok(loaded.wanted.into_iter().chain(loaded.members).collect())
    }

    fn tickets(&self, region: usize, keys: &[KeyValue]) -> Tickets {
        let members = self.store.regions[region].members.map(|members| self.store.ticket(members, None));
        Tickets { wanted: self.store.ticket(region, keys.first()), members }
    }

    async fn fetch(&self, region: usize, keys: &[KeyValue], tickets: &Tickets) -> Result<Loaded, Error> {
        let declared = &self.store.regions[region];
        let fetched = declared.source.fetch(&self.database, keys, Purpose::Request).await?;
        let keyed = |region, (value, loaded), ticket, valid_for| {
            let key = StoreKey { region, value };
            let entry = self.store.entry(&key, loaded, ticket, valid_for);
            (key, entry)
        };
        let wanted = keys.iter().cloned().zip(fetched.values);
        let wanted = wanted.map(|pair| keyed(region, pair, &tickets.wanted, fetched.valid_for)).collect();
        let members = match (declared.members, &tickets.members) {
            (Some(region), Some(ticket)) => {
                fetched.members.into_iter().map(|pair| keyed(region, pair, ticket, None)).collect()
            }
            _ => Found::new(),
        };
        Ok(Loaded { wanted, members })
    }
}

impl Landing {
    async fn fetch_and_store(&self) -> Result<Loaded, Error> {
        let (store, tickets) = (&self.core.store, &self.flight.tickets);
        let loaded = self.core.fetch(self.region, &self.keys, tickets).await?;
        // Members first, so that whoever finds the ids finds the entities too.
        if let Some(ticket) = &tickets.members {
            loaded.members.iter().for_each(|(key, entry)| store.put(key, entry, ticket));
        }
        loaded.wanted.iter().for_each(|(key, entry)| store.put(key, entry, &tickets.wanted));
        Ok(loaded)
    }
}
