//! The transport between cooperating caches: HTTP to each other's admin listeners, with the token.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use calb_wire::Token;
use calb_wire::client::AdminClient;
use calb_wire::{PEER_PATH, PeerAddress};
use futures_util::future::BoxFuture;
use http::Uri;
use parking_lot::{Mutex, RwLock};
use tokio::sync::Semaphore;
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

/// The longest a request waits for a peer before it goes to the database.
const PATIENCE: Duration = Duration::from_millis(250);
/// A peer that failed is left alone for this long, and then tried by one question.
const REST: Duration = Duration::from_secs(1);
/// Questions under way to one peer. More go to the database.
const MAX_QUESTIONS: usize = 256;
const MAX_PEERS: usize = 1024;
/// A list that is not renewed in this many heartbeats is dropped, unless no other is left.
const MISSED_HEARTBEATS: u32 = 3;

struct Peer {
    id: u64,
    name: String,
    url: Uri,
    questions: Semaphore,
    resting_until: Mutex<Option<Instant>>,
}

/// Each peer's name and `host:port`, and when that was heard.
type List = (Vec<(String, String)>, Instant);

pub(crate) struct Peers {
    own_id: u64,
    heartbeat: Duration,
    client: AdminClient,
    /// By who gave it: a balancer, or a peer that named itself.
    lists: Mutex<BTreeMap<String, List>>,
    known: RwLock<Vec<Arc<Peer>>>,
}

impl Peers {
    pub(crate) fn new(own_name: &str, token: Token, heartbeat: Duration) -> Self {
        let (own_id, client) = (
            xxh3_64(own_name.as_bytes()),
            AdminClient::new(token, PATIENCE),
        );
        Self {
            own_id,
            heartbeat,
            client,
            lists: Mutex::default(),
            known: RwLock::default(),
        }
    }

    pub(crate) fn learn_from_balancer(&self, balancer: &str, peers: &[PeerAddress]) {
        self.learn(
            balancer,
            peers
                .iter()
                .map(|peer| (peer.name.clone(), peer.address.to_string()))
                .collect(),
        );
    }

    /// Asks `address` for its name, for ever. While it does not answer, it is no peer.
    pub(crate) async fn greet(self: Arc<Self>, address: String, client: AdminClient) {
        let mut was_failing = false;
        loop {
            let name = client
                .get::<String>(&format!("http://{address}{PEER_PATH}"))
                .await;
            if let (Err(error), false) = (&name, was_failing) {
                tracing::warn!(%error, "cannot greet a peer; trying again");
            }
            was_failing = name.is_err();
            self.learn(
                &address,
                name.into_iter()
                    .map(|name| (name, address.clone()))
                    .collect(),
            );
            tokio::time::sleep(self.heartbeat).await;
        }
    }

    fn learn(&self, source: &str, list: Vec<(String, String)>) {
        let mut lists = self.lists.lock();
        lists.retain(|_, (_, heard)| heard.elapsed() < self.heartbeat * MISSED_HEARTBEATS);
        lists.insert(source.to_owned(), (list, Instant::now()));
        let named: BTreeMap<_, _> = lists.values().flat_map(|(list, _)| list).cloned().collect();
        let earlier = self.known.read().clone();
        let peers = named
            .into_iter()
            .take(MAX_PEERS)
            .filter_map(|(name, address)| {
                let id = Some(xxh3_64(name.as_bytes())).filter(|id| *id != self.own_id)?;
                let url: Uri = format!("http://{address}{PEER_PATH}").parse().ok()?;
                let same = earlier
                    .iter()
                    .find(|peer| peer.id == id && peer.url == url)
                    .cloned();
                let questions = Semaphore::new(MAX_QUESTIONS);
                Some(same.unwrap_or_else(|| {
                    Arc::new(Peer {
                        id,
                        name,
                        url,
                        questions,
                        resting_until: None.into(),
                    })
                }))
            });
        *self.known.write() = peers.collect();
    }

    pub(crate) fn count(&self) -> usize {
        self.known.read().len()
    }
}

impl Peer {
    /// After its rest, the first to ask starts the next, so that a frozen peer holds up one request.
    fn may_be_asked(&self) -> bool {
        let mut resting_until = self.resting_until.lock();
        resting_until.as_mut().is_none_or(|until| {
            let now = Instant::now();
            let has_rested = now >= *until;
            *until = if has_rested { now + REST } else { *until };
            has_rested
        })
    }
}

impl calb_cache::__internals::Peers for Peers {
    /// By rendezvous hash over the names.
    fn home(&self, hash: u64) -> Option<u64> {
        let known = self.known.read();
        let ids = known.iter().map(|peer| peer.id).chain([self.own_id]);
        ids.max_by_key(|id| xxh3_64_with_seed(&hash.to_le_bytes(), *id))
            .filter(|id| *id != self.own_id)
    }

    fn ask(&self, id: u64, question: Vec<u8>) -> BoxFuture<'_, Option<Vec<u8>>> {
        let peer = self.known.read().iter().find(|peer| peer.id == id).cloned();
        Box::pin(async move {
            let peer = peer.filter(|peer| peer.may_be_asked())?;
            let _under_way = peer.questions.try_acquire().ok()?;
            let answer = self.client.post_bytes(&peer.url, question).await;
            let rest = answer.is_err().then(|| Instant::now() + REST);
            let was_resting = std::mem::replace(&mut *peer.resting_until.lock(), rest).is_some();
            match &answer {
                Err(error) if !was_resting => {
                    tracing::warn!(peer = peer.name, %error, "doing without a peer")
                }
                Ok(_) if was_resting => tracing::info!(peer = peer.name, "a peer answers again"),
                _ => {}
            }
            answer.ok().map(Vec::from)
        })
    }
}
