//! Reads from Redis, fills it and invalidates it. Nothing here fails if Redis does: a read then
//! finds nothing.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use calb_cache::Error;
use redis::Value as Reply;
use tokio::sync::Semaphore;

use super::encoding::{Decoded, decode, encode};
use super::link::Link;
use super::near::{LIFETIME, Near};
use super::shared_loads::SharedLoads;
use crate::rivals::key::Key;
use crate::rivals::value::{Entries, Value};

/// While so many fills are on their way, further ones are left out.
const MAX_FILLS: usize = 1024;

pub(crate) struct Redis {
    link: &'static Link,
    near: Option<&'static Near>,
    loads: SharedLoads,
    fills: Semaphore,
    hits: AtomicU64,
    misses: AtomicU64,
}

impl Redis {
    /// With `near_bytes`, there is a near cache of that size. A process connects once, and stays
    /// connected until it ends.
    pub(crate) async fn connect(
        url: &str,
        near_bytes: Option<u64>,
    ) -> anyhow::Result<&'static Self> {
        let near = near_bytes.map(|bytes| &*Box::leak(Box::new(Near::new(bytes))));
        let link = Link::open(url, near).await?;
        Ok(Box::leak(Box::new(Self {
            link,
            near,
            loads: SharedLoads::default(),
            fills: Semaphore::new(MAX_FILLS),
            hits: AtomicU64::new(0),
            misses: AtomicU64::new(0),
        })))
    }

    pub(in crate::rivals) fn counters(&self) -> [(&'static str, u64); 4] {
        [
            ("cache_hits", self.hits.load(Relaxed)),
            ("cache_misses", self.misses.load(Relaxed)),
            ("redis_trips", self.link.trips()),
            ("near_bytes", self.near.map_or(0, Near::bytes)),
        ]
    }

    /// Counts keys that a page has read. The `misses` are those that had to be loaded.
    pub(in crate::rivals) fn count(&self, hits: usize, misses: usize) {
        self.hits.fetch_add(hits as u64, Relaxed);
        self.misses.fetch_add(misses as u64, Relaxed);
    }

    pub(in crate::rivals) fn is_near(&self, key: &Key) -> bool {
        let value = self.near.and_then(|near| near.get(key, Instant::now()));
        value.is_some()
    }

    /// Fills the gaps in `found`, which has a place for each key, from the near cache.
    pub(in crate::rivals) fn answer_from_near(&self, keys: &[Key], found: &mut [Option<Value>]) {
        let Some(near) = self.near else {
            return;
        };
        let now = Instant::now();
        for (key, value) in keys.iter().zip(found) {
            if value.is_none() {
                *value = near.get(key, now);
            }
        }
    }

    /// What Redis has for each key, by one MGET. The list is empty if Redis is away.
    pub(in crate::rivals) async fn get(&self, keys: &[&Key]) -> Vec<Option<Value>> {
        let near = self.near.map(|near| (near, near.start_read()));
        let replies = self.link.send(redis::pipe().cmd("MGET").arg(keys)).await;
        let Some([Reply::Array(replies)]) = replies.as_deref() else {
            return Vec::new();
        };

        let value_of = |(key, reply): (&&Key, &Reply)| {
            let decoded = decode_reply(key, reply)?;
            if let Some((near, start)) = near {
                near.keep(key, &decoded, start);
            }
            Some(decoded.value)
        };
        keys.iter().zip(replies).map(value_of).collect()
    }

    /// Gets `keys` from `load`, or from another request that is loading them already.
    pub(in crate::rivals) async fn load_and_fill<F: Future<Output = Result<Entries, Error>>>(
        &'static self,
        keys: Vec<Key>,
        load: impl Fn(Vec<Key>) -> F,
    ) -> Result<Entries, Error> {
        let load_and_fill = |keys| {
            let loading = load(keys);
            async move { loading.await.inspect(|entries| self.fill(entries)) }
        };
        self.loads.load(keys, load_and_fill).await
    }

    /// Stores `entries` by one pipeline, which the page does not wait for.
    fn fill(&'static self, entries: &Entries) {
        let Ok(permit) = self.fills.try_acquire() else {
            return;
        };
        let mut commands = redis::Pipeline::with_capacity(entries.len());
        for (key, value) in entries {
            let Some(encoded) = encode(key, value) else {
                continue;
            };
            commands.cmd("SET").arg(key).arg(encoded);
            commands.arg("EX").arg(LIFETIME.as_secs());
            // Replacing a value would drop its near copies. Only a listing is still there when it
            // has become invalid.
            if !matches!(key, Key::Listing(_)) {
                commands.arg("NX");
            }
        }
        tokio::spawn(async move {
            self.link.send(&commands).await;
            drop(permit);
        });
    }

    /// Gives `category` a generation unless it has one by now, and returns the one that it has.
    ///
    /// A write ends a generation by removing its key. The next one is a random number, because a
    /// counter would start again if Redis evicted it, and make old listings valid. If Redis is away,
    /// the result is 0, which stands for no generation.
    pub(in crate::rivals) async fn begin_generation(&self, category: i32) -> u64 {
        let generation = self.set_generation(&Key::Generation(category)).await;
        generation.unwrap_or(0)
    }

    async fn set_generation(&self, key: &Key) -> Option<u64> {
        let proposed = encode(key, &Value::new(rand::random::<u64>()))?;
        let mut commands = redis::pipe();
        commands.cmd("SET").arg(key).arg(proposed).arg("NX");
        commands.cmd("GET").arg(key);
        let replies = self.link.send(&commands).await?;
        let decoded = decode_reply(key, replies.last()?)?;
        decoded.value.object().as_deref().copied()
    }

    /// Removes `keys` by one UNLINK.
    pub(in crate::rivals) async fn invalidate(&self, keys: &[Key]) {
        self.loads.forget(keys);
        self.link.unlink(keys).await;

        // Redis tells this server too, but perhaps only after the writer's next request.
        if let Some(near) = self.near {
            for key in keys {
                near.invalidate(key);
            }
        }
    }
}

fn decode_reply(key: &Key, reply: &Reply) -> Option<Decoded> {
    match reply {
        Reply::BulkString(encoded) => decode(key, encoded),
        _ => None,
    }
}
