//! Who the cooperating members are, which of them is home to a key, and how it is asked.
//!
//! Peers are heard of from several sources. Each balancer names those that it knows, and each peer
//! whose URL was configured names itself when it is greeted. The peers in use are the union of the
//! sources' latest lists. Questions go to a peer's admin listener, with the cluster's token.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use calb_cache::__internals::{self, SharedKey, Sharing};
use calb_cache::Cache;
use calb_wire::client::AdminClient;
use calb_wire::placement::{self, Candidate, server_key};
use calb_wire::{Acknowledgement, Classifier, PEER_PATH};
use futures_util::future::BoxFuture;
use parking_lot::{Mutex, RwLock};
use tokio::time::sleep;
use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::mentioned::Mentioned;
use super::peer::Peer;

/// Finding a key's home takes one hash for each peer, so their number must be bounded.
const MAX_PEERS: usize = 1024;
/// A list that is not renewed in this many heartbeats is dropped. Otherwise a balancer that has
/// gone would keep its peers in use for ever.
const MISSED_HEARTBEATS: u32 = 3;

/// Once all lists have been overdue for this long, no peer is asked. A question carries the token,
/// and a peer's address may be somebody else's by now.
const MAX_OVERDUE: Duration = Duration::from_secs(20);

pub(super) struct Peers {
    own_id: u64,
    heartbeat: Duration,
    client: AdminClient,
    /// The latest list of each source, by the source's URL.
    lists: Mutex<BTreeMap<String, List>>,
    /// The peers that the lists name, without this member.
    known: RwLock<Vec<Arc<Peer>>>,
    /// The members that the balancers send requests to, with this one if it is among them.
    routed_to: RwLock<Vec<Candidate>>,
    mentioned: Mentioned,
}

struct List {
    peers: Vec<Listed>,
    /// Whether its source is a balancer that routes by entity.
    follows_entities: bool,
    heard_at: Instant,
}

struct Listed {
    name: String,
    /// The URL of its admin listener, without a path.
    address: String,
    /// This is 0 unless the source sends it requests.
    weight: u32,
}

impl Peers {
    pub(super) fn new(
        own_name: &str,
        cache: &Cache,
        client: AdminClient,
        heartbeat: Duration,
    ) -> Self {
        Self {
            own_id: server_key(own_name),
            heartbeat,
            client,
            lists: Mutex::default(),
            known: RwLock::default(),
            routed_to: RwLock::default(),
            mentioned: Mentioned::new(cache),
        }
    }

    pub(super) fn count(&self) -> usize {
        self.known.read().len()
    }

    pub(super) fn learn_from_balancer(
        &self,
        balancer: &str,
        answer: &Acknowledgement,
        classifier: &Classifier,
    ) {
        self.mentioned.set_pages(classifier, &answer.learnt_classes);
        let listed = answer.peers.iter().map(|peer| Listed {
            weight: peer.weight,
            name: peer.name.clone(),
            address: format!(
                "{}://{}",
                if peer.tls { "https" } else { "http" },
                peer.address
            ),
        });
        self.learn(balancer, listed.collect(), answer.follows_entities);
    }

    /// Asks the member at `address` for its name once per heartbeat, and never returns. That member
    /// counts as a peer only while it answers.
    pub(super) async fn keep_greeting(self: Arc<Self>, address: String, client: AdminClient) {
        let url = peer_url(&address);
        let mut was_failing = false;
        loop {
            match client.get::<String>(&url).await {
                Ok(name) => {
                    was_failing = false;
                    let itself = Listed {
                        name,
                        address: address.clone(),
                        weight: 0,
                    };
                    self.learn(&address, vec![itself], false);
                }
                Err(error) => {
                    if !was_failing {
                        tracing::warn!(%error, "cannot greet a peer; trying again");
                    }
                    was_failing = true;
                    self.learn(&address, Vec::new(), false);
                }
            }
            sleep(self.heartbeat).await;
        }
    }

    /// Replaces the list of `source`, and works out the known peers anew.
    ///
    /// Old lists are dropped only here, when a new one arrives. So if all sources fall silent, the
    /// members go on cooperating with the peers that they knew last, for [`MAX_OVERDUE`].
    fn learn(&self, source: &str, peers: Vec<Listed>, follows_entities: bool) {
        // This lock is held until `known` is written, so an older union cannot replace a newer one.
        let mut lists = self.lists.lock();

        let max_age = self.heartbeat * MISSED_HEARTBEATS;
        lists.retain(|_, list| list.heard_at.elapsed() < max_age);
        let list = List {
            peers,
            follows_entities,
            heard_at: Instant::now(),
        };
        lists.insert(source.to_owned(), list);

        let known = self.union_of(&lists);
        *self.known.write() = known;
        *self.routed_to.write() = routed_to(&lists);
        let any_follows_entities = lists.values().any(|list| list.follows_entities);
        self.mentioned.set_follows_entities(any_follows_entities);
    }

    fn has_recent_list(&self) -> bool {
        let max_age = self.heartbeat * MISSED_HEARTBEATS + MAX_OVERDUE;
        let lists = self.lists.lock();
        lists.values().any(|list| list.heard_at.elapsed() < max_age)
    }

    fn union_of(&self, lists: &BTreeMap<String, List>) -> Vec<Arc<Peer>> {
        let address_by_name: BTreeMap<_, _> = lists
            .values()
            .flat_map(|list| &list.peers)
            .map(|listed| (&listed.name, &listed.address))
            .collect();
        let earlier = self.known.read().clone();

        let mut union = Vec::new();
        for (name, address) in address_by_name.into_iter().take(MAX_PEERS) {
            let id = server_key(name);
            if id == self.own_id {
                continue;
            }
            let url = peer_url(address);
            // A peer that has not moved is kept, with its pause and its count of questions.
            match earlier.iter().find(|peer| peer.id == id && peer.url == url) {
                Some(unchanged) => union.push(unchanged.clone()),
                None => union.push(Arc::new(Peer::new(id, name, url))),
            }
        }
        union
    }

    /// Chooses by rendezvous hashing: each member scores the key, and the highest score wins.
    ///
    /// A score depends only on the key and the member's name. So members that know the same names
    /// agree on every home, and a member that comes or goes moves only the keys that it wins.
    fn home_by_hash(&self, hash: u64) -> Option<u64> {
        let known = self.known.read();
        let ids = known.iter().map(|peer| peer.id).chain([self.own_id]);
        ids.max_by_key(|&id| xxh3_64_with_seed(&hash.to_le_bytes(), id))
    }

    /// Chooses as the balancer does for the entity's own page.
    fn home_of_page(&self, key: &SharedKey<'_>) -> Option<u64> {
        let bucket = self.mentioned.anchor_of(key).bucket();
        let routed_to = self.routed_to.read();
        let candidates = routed_to.iter().map(|&member| (member.key, member));
        placement::preferred(bucket.into(), candidates)
    }
}

impl __internals::Peers for Peers {
    fn sharing(&self, region: usize) -> Sharing {
        self.mentioned.sharing(region)
    }

    fn home(&self, key: &SharedKey<'_>) -> Option<u64> {
        let home = match self.sharing(key.region) {
            Sharing::ByHash => self.home_by_hash(key.hash)?,
            Sharing::WithItsPage => self.home_of_page(key)?,
            Sharing::Local => self.own_id,
        };
        (home != self.own_id).then_some(home)
    }

    fn ask(&self, id: u64, question: Vec<u8>) -> BoxFuture<'_, Option<Vec<u8>>> {
        // The peer may have left since `home` chose it.
        let peer = self.known.read().iter().find(|peer| peer.id == id).cloned();
        let peer = peer.filter(|_| self.has_recent_list());
        Box::pin(async move { peer?.ask(&self.client, question).await })
    }
}

/// The members that get requests from a balancer that routes by entity.
fn routed_to(lists: &BTreeMap<String, List>) -> Vec<Candidate> {
    let mut weight_by_key = BTreeMap::new();
    for list in lists.values().filter(|list| list.follows_entities) {
        for listed in list.peers.iter().filter(|listed| listed.weight > 0) {
            weight_by_key.insert(server_key(&listed.name), listed.weight);
        }
    }
    weight_by_key
        .into_iter()
        .take(MAX_PEERS)
        .map(|(key, weight)| Candidate { key, weight })
        .collect()
}

fn peer_url(address: &str) -> String {
    format!("{address}{PEER_PATH}")
}
