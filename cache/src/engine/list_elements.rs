//! Reads a list of ids with the rows that belong to it.
//!
//! A list and its entities are entries of their own, so they can be from different moments. If one
//! update gives a row a new owner and a new text, the old owner's list may still be cached when the
//! new row is loaded. Together they would show that owner a text which was never theirs.
//!
//! So a list carries the digest of the rows that came with it. If the entities that a read finds
//! have that digest, the answer is one that the database has given, and nothing more is needed.
//!
//! If not, an element has changed, most often in a column that the list does not care about. We then
//! wait for a poll, and read the elements again. Rows that are the same before and after the poll
//! were current at its snapshot. If the list is still stored, it was current then too. So the two
//! belong together, and the list takes the new digest. Failing that, one statement reads both anew.

use std::slice;
use std::sync::Arc;

use super::first_level::FirstLevel;
use super::load::ValueReader;
use crate::error::Error;
use crate::row::{Digest, IdList, KeyValue, StoreKey, Value};

/// The entities of the list that `region` has for `key`, in its order.
pub(crate) async fn read_elements(
    first_level: &FirstLevel<impl ValueReader>,
    region: usize,
    key: KeyValue,
) -> Result<Vec<Value>, Error> {
    let mut lists = first_level.read(region, slice::from_ref(&key)).await?;
    let element_region = first_level.second_level.store.regions[region].elements;
    let (Some(Value::Ids(list)), Some(element_region)) = (lists.pop(), element_region) else {
        return Ok(Vec::new());
    };

    let elements = first_level.read(element_region, &list.ids).await?;
    if Digest::of_all(&elements) == list.elements() {
        first_level.handed_out().note_list(list, None);
        return Ok(elements);
    }

    let unconfirmed = UnconfirmedList {
        first_level,
        key: StoreKey::new(region, key),
        list,
        element_region,
    };
    // This is boxed, so that the future of a read that hits stays small.
    Box::pin(unconfirmed.confirm(elements)).await
}

/// A list whose elements are not known to be the rows that were found under its ids.
struct UnconfirmedList<'a, D> {
    first_level: &'a FirstLevel<D>,
    key: StoreKey,
    list: Arc<IdList>,
    element_region: usize,
}

impl<D: ValueReader> UnconfirmedList<'_, D> {
    async fn confirm(self, elements: Vec<Value>) -> Result<Vec<Value>, Error> {
        let first_level = self.first_level;
        if let Some(earlier) = first_level.handed_out().elements_of(&self.list, &elements) {
            return Ok(earlier);
        }

        let digest = Digest::of_all(&elements);
        if self.has_elements(digest).await? {
            self.list.set_elements(digest);
            first_level.handed_out().note_list(self.list, None);
            return Ok(elements);
        }

        let StoreKey { region, value } = &self.key;
        let cacheability = &first_level.second_level.store.regions[*region].cacheability;
        let is_shared =
            first_level.uses_store(*region) && cacheability.may_share(slice::from_ref(value));
        let loading = first_level
            .second_level
            .load_elements(*region, value, is_shared);
        let mut elements = Vec::new();
        for (id, entity) in loading.await? {
            let key = StoreKey::new(self.element_region, id);
            first_level
                .handed_out()
                .note_entity(key, entity.value.clone());
            elements.push(entity.value);
        }
        first_level
            .handed_out()
            .note_list(self.list, Some(elements.clone()));
        Ok(elements)
    }

    /// Whether a poll shows that the list holds, while its elements have `digest`.
    async fn has_elements(&self, digest: Digest) -> Result<bool, Error> {
        let second_level = &self.first_level.second_level;
        let store = &second_level.store;
        let is_watched = |region: usize| {
            store.regions[region].follows_feed() && self.first_level.uses_store(region)
        };
        let is_stored = || match store.peek(&self.key).map(|entry| entry.value) {
            Some(Value::Ids(stored)) => Arc::ptr_eq(&stored, &self.list),
            _ => false,
        };
        let Some(feed) = &second_level.feed else {
            return Ok(false);
        };
        if !is_watched(self.key.region) || !is_watched(self.element_region) || !is_stored() {
            return Ok(false);
        }
        if !feed.poll_now().await || !is_stored() {
            return Ok(false);
        }

        let after_poll = FirstLevel::new(second_level.clone(), self.first_level.route);
        let elements = after_poll.read(self.element_region, &self.list.ids).await?;
        Ok(Digest::of_all(&elements) == digest)
    }
}
