//! From the database's rows to the store's entries.

use std::sync::atomic::Ordering::Relaxed;

use crate::Error;
use crate::cache::Core;
use crate::database::Purpose;
use crate::key::{KeyValue, StoreKey};
use crate::refresh::{Renewal, conditional};
use crate::source::Lookup;
use crate::store::{Entry, Role, Terms, Ticket};

pub(crate) type Found = Vec<(StoreKey, Entry)>;

/// An entry per key, and the entities behind any ids.
pub(crate) struct Loaded {
    pub(crate) wanted: Found,
    pub(crate) members: Found,
}

pub(crate) struct Tickets {
    pub(crate) wanted: Ticket,
    pub(crate) members: Option<Ticket>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    Miss,
    /// A miss that belongs to a peer.
    HomeFailed,
    /// The entries are about to expire.
    Refresh,
    /// The session may not use the store.
    Bypass,
}

impl Core {
    pub(crate) fn tickets(&self, region: usize, keys: &[KeyValue]) -> Tickets {
        let members = self.store.regions[region]
            .members
            .map(|members| self.store.ticket(members, None));
        Tickets {
            wanted: self.store.ticket(region, keys.first()),
            members,
        }
    }

    /// Runs one statement for distinct `keys`.
    pub(crate) async fn fetch(
        &self,
        region: usize,
        keys: &[KeyValue],
        tickets: &Tickets,
        reason: Reason,
    ) -> Result<Loaded, Error> {
        let (store, declared) = (&self.store, &self.store.regions[region]);
        let wanted: Vec<_> = keys
            .iter()
            .map(|value| StoreKey {
                region,
                value: value.clone(),
            })
            .collect();
        let has_earlier = declared.options.ttl.is_some() && reason != Reason::Bypass;
        let earlier: Vec<_> = wanted
            .iter()
            .map(|key| has_earlier.then(|| store.peek_at_any_age(key))?)
            .collect();
        let purpose = if reason == Reason::Refresh {
            Purpose::Refresh
        } else {
            Purpose::Request
        };
        let (fetched, versions) = match &declared.conditional_sql {
            Some(sql) => {
                conditional::fetch(&self.database, declared, sql, keys, &earlier, purpose).await?
            }
            None => (
                declared.source.fetch(&self.database, keys, purpose).await?,
                Vec::new(),
            ),
        };
        let counter = match reason {
            Reason::Refresh => &declared.counters.refreshed,
            _ => &declared.counters.freshness_misses,
        };
        counter.fetch_add(earlier.iter().flatten().count() as u64, Relaxed);

        let role = if reason == Reason::HomeFailed {
            Role::Copy
        } else {
            Role::Own
        };
        let mut versions = versions.into_iter();
        let wanted =
            wanted
                .into_iter()
                .zip(fetched.values)
                .zip(&earlier)
                .map(|((key, loaded), earlier)| {
                    let earlier = earlier.as_ref().and_then(Entry::renewal);
                    let (version, was_asked_for) =
                        (versions.next().flatten(), reason != Reason::Refresh);
                    let renewal = Renewal::next(
                        &declared.options,
                        earlier,
                        was_asked_for,
                        version,
                        loaded.bytes,
                    );
                    let terms = Terms {
                        valid_for: fetched.valid_for,
                        role,
                        renewal,
                    };
                    let entry = store.entry(&key, loaded, &tickets.wanted, terms);
                    (key, entry)
                });
        let members = fetched.members.into_iter().filter_map(|(value, loaded)| {
            let (key, ticket) = (
                StoreKey {
                    region: declared.members?,
                    value,
                },
                tickets.members.as_ref()?,
            );
            // A collection's entities live with it. A query's have homes of their own.
            let is_query = matches!(declared.source.lookup, Lookup::Query { .. });
            let role = match self.cooperation.get().filter(|_| is_query) {
                Some(cooperation) if cooperation.home(key.region, &key.value).is_some() => {
                    Role::Passing
                }
                Some(_) => Role::Own,
                None => role,
            };
            let renewal = Renewal::brought(store, &key, loaded.bytes);
            let entry = store.entry(
                &key,
                loaded,
                ticket,
                Terms {
                    valid_for: None,
                    role,
                    renewal,
                },
            );
            Some((key, entry))
        });
        Ok(Loaded {
            wanted: wanted.collect(),
            members: members.collect(),
        })
    }

    /// Members first, so that whoever finds the ids finds the entities too.
    pub(crate) fn keep(&self, loaded: &Loaded, tickets: &Tickets) {
        if let Some(ticket) = &tickets.members {
            loaded
                .members
                .iter()
                .for_each(|(key, entry)| self.store.put(key, entry, ticket));
        }
        loaded
            .wanted
            .iter()
            .for_each(|(key, entry)| self.store.put(key, entry, &tickets.wanted));
    }
}
