//! The reads of one request.
//!
//! A read looks at what the request has got already, then in the near cache and in Redis if there
//! are any, and last in the database.

use std::any::Any;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;

use calb_cache::Error;
use foldhash::HashSet;
use parking_lot::Mutex;

use super::key::{Key, ListingKey};
use super::loads::{Detail, Users, load, load_listing};
use super::redis::Redis;
use super::rival::Rival;
use super::value::{Entries, Listing, Value};
use crate::entities::CookieKey;

/// A read is boxed. Otherwise its size would add to the future of every page, also with our cache.
type Read<'a, T> = Pin<Box<dyn Future<Output = Result<T, Error>> + Send + 'a>>;

pub(crate) struct Session {
    pub(crate) rival: &'static Rival,
    /// What the request's loads have found, and what Redis had for the keys that were expected.
    known: Mutex<Entries>,
    /// The keys that go along with the next round trip to Redis.
    expected: Mutex<Vec<Key>>,
}

impl Session {
    pub(crate) fn new(rival: &'static Rival) -> Self {
        Self {
            rival,
            known: Mutex::default(),
            expected: Mutex::default(),
        }
    }

    pub(crate) fn cookie_key(&self) -> Option<Arc<CookieKey>> {
        self.rival.cookie_key.clone()
    }

    /// Notes that `key` is about to be read, so that it needs no round trip of its own to Redis.
    pub(crate) fn expect(&self, key: Key) {
        if self.rival.redis.is_some() {
            self.expected.lock().push(key);
        }
    }

    pub(crate) fn one<T: Any + Send + Sync>(&self, key: Key) -> Read<'_, Option<Arc<T>>> {
        self.read_one(key, Users::LeftOut)
    }

    /// The same for a page that goes on to read the users whom the rows refer to. With Redis, those
    /// are likely to be cached. Without, a join saves a statement.
    pub(crate) fn with_users<T: Any + Send + Sync>(&self, key: Key) -> Read<'_, Option<Arc<T>>> {
        match self.rival.redis {
            Some(_) => self.read_one(key, Users::LeftOut),
            None => self.read_one(key, Users::Joined),
        }
    }

    /// The value of `key_of` each of the `ids`, in their order.
    pub(crate) fn many<T: Any + Send + Sync>(
        &self,
        key_of: fn(i32) -> Key,
        ids: &[i32],
    ) -> Read<'_, Vec<Option<Arc<T>>>> {
        let keys: Vec<_> = ids.iter().copied().map(key_of).collect();
        Box::pin(async move {
            let values = self.read(&keys, Users::LeftOut).await?;
            Ok(values.into_iter().map(Value::object).collect())
        })
    }

    pub(crate) fn listing(&self, key: ListingKey) -> Read<'_, Vec<i32>> {
        Box::pin(async move {
            let listing = match self.rival.redis {
                Some(redis) => self.cached_listing(redis, key).await?,
                None => {
                    let loading = load_listing(&self.rival.database, key, Detail::Page, 0);
                    self.take_listing(key, loading.await?)
                }
            };
            Ok(listing.ids.clone())
        })
    }

    fn read_one<T: Any + Send + Sync>(&self, key: Key, users: Users) -> Read<'_, Option<Arc<T>>> {
        Box::pin(async move {
            let mut values = self.read(&[key], users).await?;
            Ok(values.pop().and_then(Value::object))
        })
    }

    async fn read(&self, keys: &[Key], users: Users) -> Result<Vec<Value>, Error> {
        let mut found = self.look_up(keys).await;
        let missing: HashSet<_> = unanswered(keys, &found).cloned().collect();
        if let Some(redis) = self.rival.redis {
            redis.count(keys.len() - missing.len(), missing.len());
        }

        if !missing.is_empty() {
            // Boxed, so that a hit does not pay for the size of a load.
            let loading = Box::pin(self.load(missing.into_iter().collect(), users));
            let loaded = loading.await?;
            self.known.lock().extend(loaded);
            self.answer_from_known(keys, &mut found);
        }
        let or_nothing = |value: Option<Value>| value.unwrap_or(Value::NOTHING);
        Ok(found.into_iter().map(or_nothing).collect())
    }

    async fn load(&self, keys: Vec<Key>, users: Users) -> Result<Entries, Error> {
        let database = &self.rival.database;
        let from_database = |keys: Vec<Key>| async move { load(database, &keys, users).await };
        match self.rival.redis {
            Some(redis) => redis.load_and_fill(keys, from_database).await,
            None => from_database(keys).await,
        }
    }

    /// A listing and its category's generation come in one round trip, and are compared here.
    async fn cached_listing(
        &self,
        redis: &'static Redis,
        key: ListingKey,
    ) -> Result<Arc<Listing>, Error> {
        let keys = [Key::Listing(key), Key::Generation(key.category)];
        let mut found = self.look_up(&keys).await.into_iter();
        let cached = found.next().flatten().and_then(Value::object::<Listing>);
        let generation = found.next().flatten().and_then(Value::object::<u64>);
        let generation = generation.as_deref().copied();

        let detail = match cached {
            Some(listing) if generation.is_some_and(|current| listing.is_valid_in(current)) => {
                redis.count(1, 0);
                return Ok(listing);
            }
            Some(_) => Detail::Ids,
            None => Detail::Items,
        };
        redis.count(0, 1);
        Box::pin(self.reload_listing(redis, key, detail, generation)).await
    }

    async fn reload_listing(
        &self,
        redis: &'static Redis,
        key: ListingKey,
        detail: Detail,
        generation: Option<u64>,
    ) -> Result<Arc<Listing>, Error> {
        let generation = match generation {
            Some(generation) => generation,
            None => redis.begin_generation(key.category).await,
        };
        let from_database = |_| load_listing(&self.rival.database, key, detail, generation);
        let keys = vec![Key::Listing(key)];
        let loaded = redis.load_and_fill(keys, from_database).await?;
        let listing = self.take_listing(key, loaded);
        if listing.generation == generation {
            return Ok(listing);
        }

        // The load was another request's, and may be from before a write that this one has to show.
        let loading = load_listing(&self.rival.database, key, detail, generation);
        Ok(self.take_listing(key, loading.await?))
    }

    /// Returns the listing among what was `loaded`, and keeps the rest.
    fn take_listing(&self, key: ListingKey, mut loaded: Entries) -> Arc<Listing> {
        let listing = loaded.remove(&Key::Listing(key));
        self.known.lock().extend(loaded);
        listing.and_then(Value::object).unwrap_or_default()
    }

    /// The value of each key, as far as it can be had without the database.
    async fn look_up(&self, keys: &[Key]) -> Vec<Option<Value>> {
        let mut found = vec![None; keys.len()];
        self.answer_from_known(keys, &mut found);
        if let Some(redis) = self.rival.redis {
            redis.answer_from_near(keys, &mut found);
            if found.iter().any(Option::is_none) {
                Box::pin(self.answer_from_redis(redis, keys, &mut found)).await;
            }
        }
        found
    }

    fn answer_from_known(&self, keys: &[Key], found: &mut [Option<Value>]) {
        let known = self.known.lock();
        for (key, value) in keys.iter().zip(found) {
            if value.is_none() {
                *value = known.get(key).cloned();
            }
        }
    }

    async fn answer_from_redis(&self, redis: &Redis, keys: &[Key], found: &mut [Option<Value>]) {
        let mut expected = mem::take(&mut *self.expected.lock());
        expected.retain(|key| !keys.contains(key) && !redis.is_near(key));
        let asked: Vec<_> = unanswered(keys, found).chain(&expected).collect();
        let mut values = redis.get(&asked).await.into_iter();

        for gap in found.iter_mut().filter(|value| value.is_none()) {
            *gap = values.next().flatten();
        }
        for (key, value) in expected.into_iter().zip(values) {
            if let Some(value) = value {
                self.known.lock().insert(key, value);
            }
        }
    }
}

fn unanswered<'a>(keys: &'a [Key], found: &[Option<Value>]) -> impl Iterator<Item = &'a Key> {
    let pairs = keys.iter().zip(found);
    pairs.filter_map(|(key, value)| value.is_none().then_some(key))
}
