//! Hands the cache's hottest keys from one process of a member to the next, by way of the balancers.
//!
//! A member leaves its keys when it drains. It also does so once a minute, since it may be killed.
//! Its successor of the same name loads them before it first reports, and so before it gets requests.

use std::time::{Duration, Instant};

use bytes::Bytes;
use calb_cache::__internals::{WarmStart, list_hot_keys, load_hot_keys};
use calb_cache::Cache;
use calb_wire::client::{AdminClient, CallError};
use calb_wire::{FETCH_KEYS_PATH, LEAVE_KEYS_PATH, MAX_KEYS_BYTES, Report};
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::Mutex as AsyncMutex;
use tokio::task::spawn_blocking;
use tokio::time::timeout;

/// Listing the keys takes a pass over the cache, so one list serves all balancers for this long.
const LIST_LIFETIME: Duration = Duration::from_secs(1);

pub(super) struct HotKeys {
    cache: Cache,
    client: AdminClient,
    /// The query that names this member.
    query: String,
    /// The last list, and when it was made.
    last_list: AsyncMutex<Option<(Bytes, Instant)>>,
}

impl HotKeys {
    pub(super) fn new(cache: Cache, client: AdminClient, identity: &Report) -> Self {
        Self {
            cache,
            client,
            query: identity.query_for_keys(),
            last_list: AsyncMutex::default(),
        }
    }

    /// Loads the keys that any of the `balancers` has for this member, for at most `time_limit`.
    /// Whatever goes wrong, the member merely starts colder.
    pub(super) async fn load(&self, balancers: &[String], time_limit: Duration) {
        let began = Instant::now();
        let mut done = WarmStart::default();
        let loading = async {
            let list = self.fetch_from_any(balancers).await;
            load_hot_keys(&self.cache, &list, &mut done).await
        };
        let outcome = timeout(time_limit, loading).await;

        let WarmStart { keys, statements } = done;
        let milliseconds = began.elapsed().as_millis() as u64;
        match outcome {
            Ok(Ok(())) if keys == 0 => {}
            Ok(Ok(())) => tracing::info!(keys, statements, milliseconds, "warmed the cache"),
            Ok(Err(error)) => tracing::warn!(keys, %error, "warming the cache failed"),
            Err(_) => tracing::info!(keys, statements, "warming the cache ran out of time"),
        }
    }

    /// The first list to arrive that is not empty.
    async fn fetch_from_any(&self, balancers: &[String]) -> Bytes {
        let mut answers = FuturesUnordered::new();
        for balancer in balancers {
            answers.push(self.call(balancer, FETCH_KEYS_PATH, Vec::new()));
        }
        while let Some(answer) = answers.next().await {
            match answer {
                Ok(list) if !list.is_empty() => return list,
                Ok(_) => {}
                // The heartbeat warns of a balancer that cannot be reached.
                Err(error) => tracing::debug!(%error, "cannot fetch the hottest keys"),
            }
        }
        Bytes::new()
    }

    pub(super) async fn leave_at(&self, balancer: &str) {
        let Some(list) = self.list().await else {
            return;
        };
        if let Err(error) = self.call(balancer, LEAVE_KEYS_PATH, list.into()).await {
            tracing::debug!(%error, "cannot leave the hottest keys");
        }
    }

    /// Returns `None` if the runtime is shutting down.
    async fn list(&self) -> Option<Bytes> {
        let mut last_list = self.last_list.lock().await;
        if let Some((list, made_at)) = &*last_list
            && made_at.elapsed() < LIST_LIFETIME
        {
            return Some(list.clone());
        }

        let cache = self.cache.clone();
        let listing = spawn_blocking(move || list_hot_keys(&cache, MAX_KEYS_BYTES));
        let list = Bytes::from(listing.await.ok()?);
        *last_list = Some((list.clone(), Instant::now()));
        Some(list)
    }

    async fn call(&self, balancer: &str, path: &str, body: Vec<u8>) -> Result<Bytes, CallError> {
        let url = format!("{balancer}{path}?{}", self.query);
        self.client.post_bytes(&url, body).await
    }
}
