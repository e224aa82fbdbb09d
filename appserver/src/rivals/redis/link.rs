//! The connections to Redis: one for each thread, on which all of its requests are pipelined.
//!
//! If one of them fails, or Redis takes over [`TIMEOUT`] to answer, all are given up and the near
//! cache is emptied. Requests then go to the database at once, while a task connects again. The keys
//! that could not be removed meanwhile are removed before this server uses Redis again.

use std::mem;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use foldhash::HashSet;
use parking_lot::{Mutex, RwLock};
use redis::aio::MultiplexedConnection;
use redis::io::tcp::TcpSettings;
use redis::{
    AsyncConnectionConfig, Client, IntoConnectionInfo, Pipeline, ProtocolVersion, PushInfo,
    PushKind, RedisError, RedisResult, Value as Reply,
};
use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

use super::names;
use super::near::Near;
use crate::rivals::key::Key;

/// The longest wait for a connection, or for an answer.
const TIMEOUT: Duration = Duration::from_secs(1);
/// A connection can die without a sign, and a server that has only near hits would never notice.
/// With this and the timeout, it serves them for at most 2 s more.
const PING_INTERVAL: Duration = Duration::from_secs(1);
const RECONNECT_INTERVAL: Duration = Duration::from_millis(250);

/// Further keys that could not be removed are left to expire.
const MAX_OVERDUE_KEYS: usize = 10_000;

const MALFORMED_URL: &str = "the Redis URL is not of the form redis://HOST:PORT or \
    redis://USER:PASSWORD@HOST:PORT; within a part, write %2F for /, %3F for ?, %23 for # and \
    %40 for @";

static THREADS_SEEN: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static THREAD_NUMBER: usize = THREADS_SEEN.fetch_add(1, Relaxed);
}

pub(super) struct Link {
    client: Client,
    near: Option<&'static Near>,
    /// This is `None` while Redis is away.
    current: RwLock<Option<Arc<Connections>>>,
    /// The stale keys that may still be in Redis.
    overdue: Mutex<HashSet<Key>>,
    trips: AtomicU64,
}

struct Connections {
    /// The first one also gets the invalidations for the near cache.
    by_thread: Vec<MultiplexedConnection>,
    has_failed: Arc<Notify>,
}

impl Link {
    /// Fails if Redis cannot be reached now. An error never shows the URL, which may hold a password.
    pub(super) async fn open(url: &str, near: Option<&'static Near>) -> Result<&'static Self> {
        let link: &Self = Box::leak(Box::new(Self {
            client: client_for(url)?,
            near,
            current: RwLock::default(),
            overdue: Mutex::default(),
            trips: AtomicU64::new(0),
        }));
        let server = link.client.get_connection_info().addr();
        let connecting = link.connect().await.map_err(|error| anyhow!("{error}"));
        let connections = connecting.with_context(|| format!("cannot use Redis at {server}"))?;
        tokio::spawn(link.stay_connected(connections));
        Ok(link)
    }

    /// The round trips that were made for requests.
    pub(super) fn trips(&self) -> u64 {
        self.trips.load(Relaxed)
    }

    /// Sends `commands` in one round trip. Returns their replies, or `None` if that failed.
    pub(super) async fn send(&self, commands: &Pipeline) -> Option<Vec<Reply>> {
        let connections = self.current.read().clone()?;
        let position = THREAD_NUMBER.with(|number| number % connections.by_thread.len());
        let mut connection = connections.by_thread[position].clone();

        self.trips.fetch_add(1, Relaxed);
        let replies = connection.send_packed_commands(commands, 0, commands.len());
        match replies.await {
            Ok(replies) => Some(replies),
            Err(error) => {
                self.give_up(&connections, Some(error));
                None
            }
        }
    }

    /// Removes `keys` from Redis, now or as soon as it answers again.
    pub(super) async fn unlink(&self, keys: &[Key]) {
        let replies = self.send(redis::pipe().cmd("UNLINK").arg(keys)).await;
        if !matches!(replies.as_deref(), Some([Reply::Int(_)])) {
            self.note_overdue(keys);
        }
    }

    fn note_overdue(&self, keys: &[Key]) {
        let mut overdue = self.overdue.lock();
        let room = MAX_OVERDUE_KEYS.saturating_sub(overdue.len());
        overdue.extend(keys.iter().take(room).cloned());
    }

    async fn stay_connected(&self, mut connections: Arc<Connections>) {
        loop {
            let error = self.until_failure(&connections).await;
            self.give_up(&connections, error);
            connections = loop {
                sleep(RECONNECT_INTERVAL).await;
                if let Ok(connections) = self.connect().await {
                    break connections;
                }
            };
            tracing::info!("Redis answers again");
        }
    }

    async fn until_failure(&self, connections: &Connections) -> Option<RedisError> {
        loop {
            let failure = connections.has_failed.notified();
            if timeout(PING_INTERVAL, failure).await.is_ok() {
                return None;
            }
            if let Err(error) = self.ping_or_unlink_overdue(connections).await {
                return Some(error);
            }
        }
    }

    async fn ping_or_unlink_overdue(&self, connections: &Connections) -> RedisResult<()> {
        let mut connection = connections.by_thread[0].clone();
        let keys = Vec::from_iter(mem::take(&mut *self.overdue.lock()));
        if keys.is_empty() {
            return redis::cmd("PING").exec_async(&mut connection).await;
        }

        let mut unlink = redis::cmd("UNLINK");
        let result = unlink.arg(&keys).exec_async(&mut connection).await;
        result.inspect_err(|_| self.note_overdue(&keys))
    }

    /// Stops using the `failed` connections, unless that has happened already.
    fn give_up(&self, failed: &Arc<Connections>, error: Option<RedisError>) {
        let mut current = self.current.write();
        if current.take_if(|used| Arc::ptr_eq(used, failed)).is_none() {
            return;
        }
        if let Some(near) = self.near {
            near.suspend();
        }
        failed.has_failed.notify_one();
        let cause = error.map_or("a connection was closed".to_owned(), |e| e.to_string());
        tracing::warn!(cause, "Redis is away, so pages come from the database");
    }

    /// Opens new connections, and puts them to use.
    async fn connect(&self) -> RedisResult<Arc<Connections>> {
        let has_failed = Arc::new(Notify::new());
        let config = self.config(has_failed.clone());
        let mut by_thread = Vec::new();
        for _ in 0..Handle::current().metrics().num_workers() {
            let client = &self.client;
            let connecting = client.get_multiplexed_async_connection_with_config(&config);
            by_thread.push(connecting.await?);
        }

        // In broadcast mode, Redis tells of every key that changes. Otherwise it would have to note
        // who reads each key, in memory that it then lacks for values.
        if self.near.is_some() {
            let mut track = redis::cmd("CLIENT");
            track.arg("TRACKING").arg("ON").arg("BCAST");
            track.exec_async(&mut by_thread[0]).await?;
        }
        let connections = Arc::new(Connections {
            by_thread,
            has_failed,
        });
        self.ping_or_unlink_overdue(&connections).await?;

        let mut current = self.current.write();
        if let Some(near) = self.near {
            near.resume();
        }
        *current = Some(connections.clone());
        Ok(connections)
    }

    fn config(&self, has_failed: Arc<Notify>) -> AsyncConnectionConfig {
        let near = self.near;
        let on_push = move |push: PushInfo| {
            match (push.kind, near) {
                (PushKind::Invalidate, Some(near)) => invalidate(near, &push.data),
                (PushKind::Disconnection, _) => has_failed.notify_one(),
                _ => {}
            }
            Ok::<(), ()>(())
        };
        AsyncConnectionConfig::new()
            .set_connection_timeout(Some(TIMEOUT))
            .set_response_timeout(Some(TIMEOUT))
            .set_push_sender(on_push)
    }
}

/// An invalidation has a list of names. After a FLUSHALL it has none.
fn invalidate(near: &Near, message: &[Reply]) {
    let [Reply::Array(changed)] = message else {
        return near.invalidate_all();
    };
    for name in changed {
        if let Reply::BulkString(name) = name
            && let Some(key) = names::parse(name)
        {
            near.invalidate(&key);
        }
    }
}

fn client_for(url: &str) -> Result<Client> {
    let after_scheme = url.strip_prefix("redis://").context(MALFORMED_URL)?;
    // One of these in the password would turn a part of it into the host's name, which errors show.
    let mut after_host = after_scheme.split(['/', '?', '#']).skip(1);
    ensure!(!after_host.any(|part| part.contains('@')), MALFORMED_URL);
    let server = url.into_connection_info().ok().context(MALFORMED_URL)?;

    // Only RESP3 can have invalidations between the replies.
    let settings = server.redis_settings().clone();
    let server = server
        .set_redis_settings(settings.set_protocol(ProtocolVersion::RESP3))
        .set_tcp_settings(TcpSettings::default().set_nodelay(true));
    Client::open(server).ok().context(MALFORMED_URL)
}
