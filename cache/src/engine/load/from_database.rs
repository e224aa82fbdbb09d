//! Loads a batch from the database, and makes entries of the values that come back.

use std::mem;
use std::time::Duration;

use super::batch::{Batch, KeyedEntries, Loaded};
use super::reader::{ValueReader, Wanted};
use crate::cooperation::Cooperation;
use crate::db::Purpose;
use crate::error::Error;
use crate::region::{Fetched, JoinValues, Region, Version};
use crate::row::{KeyValue, StoreKey, Weighed};
use crate::store::{Entry, EntryOptions, LoadStart, Renewal, Role, Store};

/// Why the database is asked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reason {
    /// A read has missed.
    Miss,
    /// A read has missed, and the peer that is home to the keys has not answered.
    HomeFailed,
    /// The entries are about to expire.
    Refresh,
    /// An earlier process of this server had the entries.
    WarmStart,
    /// The session may not use the store.
    Bypass,
}

impl Reason {
    fn purpose(self) -> Purpose {
        match self {
            Self::Refresh => Purpose::Refresh,
            Self::WarmStart => Purpose::WarmStart,
            Self::Miss | Self::HomeFailed | Self::Bypass => Purpose::Request,
        }
    }

    fn role(self) -> Role {
        match self {
            Self::HomeFailed => Role::Copy,
            Self::Miss | Self::Refresh | Self::WarmStart | Self::Bypass => Role::Own,
        }
    }
}

/// One statement's load of a batch.
pub(crate) struct DatabaseLoad<'a> {
    store: &'a Store,
    batch: &'a Batch<'a>,
    reason: Reason,
    keys: Vec<StoreKey>,
    /// For each key, its entry in a region with a TTL, expired or not. The new entry inherits its
    /// credits, and also its value if the version is unchanged.
    earlier: Vec<Option<Entry>>,
    /// Whether the rows are for this load's readers alone.
    is_unchecked: bool,
}

impl<'a> DatabaseLoad<'a> {
    pub(crate) fn new(store: &'a Store, batch: &'a Batch<'a>, reason: Reason) -> Self {
        let keys: Vec<_> = batch
            .keys
            .iter()
            .map(|value| StoreKey::new(batch.region, value.clone()))
            .collect();

        let has_ttl = store.regions[batch.region].options.ttl.is_some();
        let earlier = if has_ttl && reason != Reason::Bypass {
            keys.iter().map(|key| store.peek_at_any_age(key)).collect()
        } else {
            vec![None; keys.len()]
        };
        Self {
            store,
            batch,
            reason,
            keys,
            earlier,
            is_unchecked: false,
        }
    }

    /// Sends the statement, after its probes if it has any. `mod.rs` says why they come first.
    pub(crate) async fn read(&self, database: &impl ValueReader) -> Result<Fetched, Error> {
        let is_shared = self.reason != Reason::Bypass;
        let derived = self
            .batch
            .start
            .wanted
            .derived
            .as_deref()
            .filter(|_| is_shared);
        let wanted = Wanted {
            region: self.region(),
            keys: self.batch.keys,
            earlier: &self.earlier,
            purpose: self.reason.purpose(),
            is_shared,
            derived,
        };

        let mut probed = Vec::new();
        if let Some(probes) = derived.and_then(|derived| derived.probes.as_ref()) {
            // Boxed, so that this does not add to the task of every other load.
            match Box::pin(database.read_probes(wanted, probes)).await {
                Ok(values) => probed = values,
                // Without the values, the result depends on all rows of the tables that it joins.
                Err(Error::Database(refusal)) if refusal.as_database_error().is_some() => {}
                Err(error) => return Err(error),
            }
        }
        let mut fetched = database.read_values(wanted).await?;
        fetched.joins.probed = probed;
        Ok(fetched)
    }

    /// Makes entries of what [`read`](Self::read) returned. It stores nothing.
    pub(crate) fn finish(&mut self, fetched: Fetched, cooperation: Option<&Cooperation>) -> Loaded {
        self.count_renewed();
        self.is_unchecked = fetched.is_unchecked;
        Loaded {
            wanted: self.wanted_entries(
                fetched.values,
                fetched.versions,
                fetched.valid_for,
                &fetched.joins,
            ),
            elements: self.element_entries(fetched.elements, cooperation),
        }
    }

    fn region(&self) -> &'a Region {
        &self.store.regions[self.batch.region]
    }

    fn new_entry(
        &self,
        key: &StoreKey,
        value: Weighed,
        start: &LoadStart,
        mut options: EntryOptions<'_>,
    ) -> Entry {
        // It is not stored here, and has expired for any peer that gets it.
        if self.is_unchecked {
            options.role = Role::Transient;
            options.valid_for = Some(Duration::ZERO);
        }
        self.store.new_entry(key, value, start, options)
    }

    fn count_renewed(&self) {
        let counters = &self.region().counters;
        let renewed = self.earlier.iter().filter(|entry| entry.is_some()).count() as u64;
        if self.reason == Reason::Refresh {
            counters.refreshed.add(renewed);
        } else {
            counters.freshness_misses.add(renewed);
        }
    }

    fn wanted_entries(
        &mut self,
        values: Vec<Weighed>,
        versions: Vec<Version>,
        valid_for: Option<Duration>,
        joins: &JoinValues,
    ) -> KeyedEntries {
        let region_options = &self.region().options;
        let start = &self.batch.start.wanted;
        let was_missed = !matches!(self.reason, Reason::Refresh | Reason::WarmStart);
        let mut versions = versions.into_iter();

        let mut entries = Vec::with_capacity(values.len());
        let keys = mem::take(&mut self.keys).into_iter();
        for ((key, value), earlier) in keys.zip(values).zip(&self.earlier) {
            let earlier = earlier.as_ref().and_then(Entry::renewal);
            let version = versions.next().flatten();
            let options = EntryOptions {
                valid_for,
                role: self.reason.role(),
                renewal: Renewal::next(region_options, earlier, was_missed, version, value.bytes),
                joins,
            };
            let entry = self.new_entry(&key, value, start, options);
            entries.push((key, entry));
        }
        entries
    }

    fn element_entries(
        &self,
        elements: Vec<(KeyValue, Weighed)>,
        cooperation: Option<&Cooperation>,
    ) -> KeyedEntries {
        let Some(region) = self.region().elements else {
            return Vec::new();
        };
        let Some(start) = &self.batch.start.elements else {
            return Vec::new();
        };
        // Another list may have another row with the same id. A load by id will find that out.
        if !self.store.regions[region]
            .cacheability
            .has_unique_keys
            .get()
        {
            return Vec::new();
        }

        let mut entries = Vec::with_capacity(elements.len());
        for (id, entity) in elements {
            let key = StoreKey::new(region, id);
            let options = EntryOptions {
                valid_for: None,
                role: self.element_role(&key, cooperation),
                renewal: self.element_renewal(&key, entity.bytes),
                joins: &JoinValues::default(),
            };
            let entry = self.new_entry(&key, entity, start, options);
            entries.push((key, entry));
        }
        entries
    }

    /// A collection's entities live where the collection does. A query's have homes of their own.
    fn element_role(&self, key: &StoreKey, cooperation: Option<&Cooperation>) -> Role {
        if let Some(cooperation) = cooperation
            && self.region().is_query()
        {
            return match cooperation.home(key.region, &key.value) {
                Some(_peer) => Role::Transient,
                None => Role::Own,
            };
        }
        self.reason.role()
    }

    /// An entity that only came along with a list keeps the credit that it had, and earns none. Its
    /// version is unknown, since a list's statement does not select it.
    fn element_renewal(&self, key: &StoreKey, value_bytes: usize) -> Option<Box<Renewal>> {
        let options = &self.store.regions[key.region].options;
        let earlier_entry = if options.refresh.is_some() {
            self.store.peek_at_any_age(key)
        } else {
            None
        };
        let earlier = earlier_entry.as_ref().and_then(Entry::renewal);
        let was_missed = false;
        Renewal::next(options, earlier, was_missed, None, value_bytes)
    }
}
