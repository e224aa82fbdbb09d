//! How a row was when the application read it, so that a write can tell whether it would undo a
//! change that the application has not seen.
//!
//! An update writes every field. An entity from the cache may be a moment behind the database, and
//! so may any that was read without a lock. Written back, it would bring the old values with it.

use std::any::TypeId;

use foldhash::HashMap;

use super::first_level::FirstLevel;
use crate::row::{Digest, Entity, KeyCodec, KeyValue, StoreKey, Value, entities_in};

/// Where to look for an earlier read, beside the transaction itself.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reach {
    Session,
    /// In the session, and then in the store, from which another session may have got the entity.
    Store,
}

/// A row as it was read.
pub(crate) enum AsRead {
    Entity(Digest),
    /// Within this embedded list, which has no digests.
    InList(Value),
}

impl AsRead {
    /// `digest` is that of `current`.
    pub(crate) fn is_same_as<E: Entity>(&self, current: &E, digest: Digest) -> bool {
        match self {
            Self::Entity(as_read) => *as_read == digest,
            Self::InList(list) => rows_of::<E>(list).iter().any(|row| row.same_as(current)),
        }
    }
}

/// What one transaction knows of a row.
enum Known {
    Read(Digest),
    /// It has locked or written the row, so nobody else can have changed it since.
    Held,
}

/// The rows that one transaction has met, by their class and id.
#[derive(Default)]
pub(crate) struct EarlierReads(HashMap<(TypeId, KeyValue), Known>);

impl EarlierReads {
    pub(crate) fn note_read<E: Entity>(
        &mut self,
        entity: &E,
        digest: Digest,
    ) -> Result<(), sqlx::Error> {
        let key = key_of::<E>(entity.id())?;
        if !matches!(self.0.get(&key), Some(Known::Held)) {
            self.0.insert(key, Known::Read(digest));
        }
        Ok(())
    }

    pub(crate) fn note_held<E: Entity>(&mut self, id: &E::Id) -> Result<(), sqlx::Error> {
        self.0.insert(key_of::<E>(id)?, Known::Held);
        Ok(())
    }

    /// How the row with this `id` was read, unless it was not, or cannot have changed since.
    pub(crate) fn find<E: Entity>(
        &self,
        first_level: &FirstLevel,
        id: &E::Id,
        reach: Reach,
    ) -> Result<Option<AsRead>, sqlx::Error> {
        let key = key_of::<E>(id)?;
        match self.0.get(&key) {
            Some(Known::Held) => return Ok(None),
            Some(Known::Read(digest)) => return Ok(Some(AsRead::Entity(*digest))),
            None => {}
        }

        let (_, id) = key;
        let mut value = seen_with::<E>(first_level, &id).pop().map(|(_, own)| own);
        if value.is_none() && reach == Reach::Store {
            value = stored::<E>(first_level, id);
        }
        Ok(match value {
            Some(Value::Object(object, digest)) if object.is::<E>() => Some(AsRead::Entity(digest)),
            Some(list @ Value::Object(..)) => Some(AsRead::InList(list)),
            _ => None,
        })
    }

    /// Drops the row with this `id` from the transaction, the session and the store.
    pub(crate) fn forget<E: Entity>(
        &mut self,
        first_level: &FirstLevel,
        id: &E::Id,
    ) -> Result<(), sqlx::Error> {
        let key = key_of::<E>(id)?;
        self.0.remove(&key);

        let (_, id) = key;
        let store = &first_level.second_level.store;
        for holder in holders_of::<E>(first_level, &id) {
            first_level.forget(&holder);
            store.invalidate(&holder);
        }
        if let Ok(region) = first_level.region_of::<E>(E::REGION) {
            store.invalidate(&StoreKey::new(region, id));
        }
        Ok(())
    }
}

fn key_of<E: Entity>(id: &E::Id) -> Result<(TypeId, KeyValue), sqlx::Error> {
    Ok((TypeId::of::<E>(), id.to_value()?))
}

/// The keys under which the session has read the entity with this `id`.
pub(crate) fn holders_of<E: Entity>(first_level: &FirstLevel, id: &KeyValue) -> Vec<StoreKey> {
    let entries = seen_with::<E>(first_level, id).into_iter();
    entries.map(|(key, _)| key).collect()
}

/// The entries that the session has read and that hold the entity with this `id`.
fn seen_with<E: Entity>(first_level: &FirstLevel, id: &KeyValue) -> Vec<(StoreKey, Value)> {
    let mut entries = Vec::new();
    for (position, region) in first_level
        .second_level
        .store
        .regions
        .declared
        .iter()
        .enumerate()
    {
        if region.source.holds_rows_of::<E>() {
            // It may have been asked for by another spelling of its id.
            let is_under_id =
                region.source.is_entity_class() && region.cacheability.has_exact_keys.get();
            entries.extend(first_level.values_seen(position, is_under_id.then_some(id)));
        }
    }
    let has_id = |row: &E| row.id().to_value().is_ok_and(|own| own == *id);
    entries.retain(|(_, value)| rows_of::<E>(value).iter().any(has_id));
    entries
}

fn stored<E: Entity>(first_level: &FirstLevel, id: KeyValue) -> Option<Value> {
    let region = first_level.region_of::<E>(E::REGION).ok()?;
    let store = &first_level.second_level.store;
    Some(store.peek(&StoreKey::new(region, id))?.value)
}

fn rows_of<E: Entity>(value: &Value) -> &[E] {
    match value {
        Value::Object(object, _) => entities_in::<E>(&**object),
        _ => &[],
    }
}
